"""Decoding while the frames arrive."""

from ._options import OF_WHOLE_ORDERS, STREAM_METHODS, read_stream_options
from ._streamer import Keeping, Place, Streamer, stream_segments

__all__ = [
    "OF_WHOLE_ORDERS",
    "STREAM_METHODS",
    "Keeping",
    "Place",
    "Streamer",
    "read_stream_options",
    "stream_segments",
]
