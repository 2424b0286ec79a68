"""What the other packages of runless need from this one. It is not public, and may change."""

from .hosts._frames import FrameAdapter, Scores
from .hosts._sklearn import unwrap
from .reading._batch import NO_SEGMENTS, Batch, read_batch, renumbered, settled, warn_of_failures
from .reading._registry import adapter_options, read_host
from .reading._stream import STREAM, Stream
