"""A stream's undecided frames in the host's own form, for hosts whose scores are not reproducible.

Scores that round by the size of their batch would carry a trace of the chunks. So such a host
scores each window of the stream as a batch of its own.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import Floats, Keeping, Place, as_array

from ._base import Adapter, WrappingAdapter


class KeptFrames(Keeping):
    """Frames as an array, a list, or a table or series of pandas."""

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter

    def copy(self, frames: Any, n_frames: int, place: Place) -> Any:
        """A chunk that its caller may go on to change, in a form that joins the backlog."""
        if isinstance(self._adapter, WrappingAdapter):  # its `split` has begun to score
            kept = self._as_given(frames)
        else:
            kept = self._adapter.split(frames, [n_frames])[0]
        if place.backlog and (kind := _kind(kept)) != (first_kind := _kind(place.backlog[0])):
            raise InputError(
                f"this chunk is read as a {kind} and the first as a {first_kind}; for this model "
                f"they must all be alike",
                frame=place.n_frames,
            )
        return copy.deepcopy(kept)

    def join(self, pieces: Sequence[Any]) -> Any:
        if isinstance(pieces[0], list):
            return [frame for piece in pieces for frame in piece]
        if hasattr(pieces[0], "iloc"):
            return sys.modules["pandas"].concat(pieces, ignore_index=True)
        arrays: Any = np if all(type(piece) is np.ndarray for piece in pieces) else np.ma
        return arrays.concatenate(pieces)

    def emission(self, frames: Any) -> Floats:
        return self._adapter.read_one(frames).emission

    def _as_given(self, frames: Any) -> Any:
        if hasattr(frames, "iloc"):
            return frames
        if hasattr(frames, "toarray"):
            return frames.toarray()
        if not hasattr(frames, "shape"):
            frames = list(frames)
            if not self._adapter.takes_rows or isinstance(frames[0], str | dict):
                return frames
        array = as_array(frames, "frames")
        return array.squeeze(self._adapter.batch_axis) if array.ndim == 3 else array


def _kind(frames: Any) -> str:
    return "ndarray" if isinstance(frames, np.ndarray) else type(frames).__name__
