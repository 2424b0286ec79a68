"""What the other packages of runless need from this one. It is not public, and may change."""

from ._base import skips
from ._batch import NO_SEGMENTS, Batch, around_empty, read_batch, settled
from ._fingerprints import content_of, file_stamp
from ._frames import FrameAdapter, Scores
from ._registry import HostReading, given_options, read_host
from ._sklearn import unwrap
from ._stream import Stream

__all__ = [
    "NO_SEGMENTS",
    "Batch",
    "FrameAdapter",
    "HostReading",
    "Scores",
    "Stream",
    "around_empty",
    "content_of",
    "file_stamp",
    "given_options",
    "read_batch",
    "read_host",
    "settled",
    "skips",
    "unwrap",
]
