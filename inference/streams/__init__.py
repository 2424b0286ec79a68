"""Decoding while the frames arrive."""

from ._options import STREAM_METHODS, read_stream_options
from ._streamer import FrameStore, Streamer, StreamState, stream_segments
