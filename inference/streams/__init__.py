"""Decoding while the frames arrive."""

from ._options import StreamOptions
from ._streamer import Keeping, Place, Streamer, stream_segments

__all__ = ["Keeping", "Place", "StreamOptions", "Streamer", "stream_segments"]
