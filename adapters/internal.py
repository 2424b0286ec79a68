"""What the other packages of runless need from this one. It is not public, and may change."""

from .hosts._frames import FrameAdapter, Scores
from .hosts._sklearn import unwrap
from .reading._base import skips
from .reading._batch import NO_SEGMENTS, Batch, around_empty, read_batch, settled
from .reading._fingerprints import content_of, file_stamp
from .reading._registry import HostReading, given_options, read_host
from .reading._stream import Stream
