"""Decoding while the frames arrive."""

from ._options import OF_WHOLE_ORDERS, STREAM_METHODS, read_stream_options
from ._streamer import FrameStore, Streamer, StreamState, stream_segments
