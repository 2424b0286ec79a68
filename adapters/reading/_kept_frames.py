"""A stream's undecided frames in the host's own form, for hosts whose scores are not reproducible.

Scores that round by the size of their batch would carry a trace of the chunks. So such a host
scores each window of the stream as a batch of its own.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from runless.inference.internal import Floats, FrameStore, column_names

from ._base import Adapter
from ._splitting import join_rows, take_rows


@dataclass(frozen=True)
class Parts:
    """Consecutive frames in parts of different forms, or in a table that never changes."""

    parts: list[Any]

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def __getitem__(self, frames: slice) -> Parts:
        start, stop, _ = frames.indices(len(self))
        firsts = zip(self.parts, accumulate(map(len, self.parts), initial=0), strict=False)
        cut = (part[max(start - first, 0) : max(stop - first, 0)] for part, first in firsts)
        return Parts(list(filter(len, cut)))

    def copy(self) -> Parts:
        return self


class KeptFrames(FrameStore):
    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter

    def copy(self, frames: Any, n_frames: int) -> Any:
        """A chunk that its caller may go on to change."""
        kept = self._adapter._unscored(frames, n_frames)
        if hasattr(type(kept), "schema"):  # polars and Arrow may be views of the caller's arrays
            return take_rows(kept, np.arange(n_frames))
        return copy.deepcopy(kept)

    def join(self, pieces: Sequence[Any]) -> Any:
        parts = [part for one in pieces for part in (one.parts if type(one) is Parts else [one])]
        joined = [join_rows(list(alike)) for _, alike in groupby(parts, _form)]
        return joined[0] if len(joined) == 1 and hasattr(joined[0], "copy") else Parts(joined)

    def emission(self, frames: Any) -> Floats:
        if isinstance(frames, Parts):
            return np.concatenate(list(map(self.emission, frames.parts)))
        return self._adapter.read_one(frames).emission


def _form(frames: Any) -> object:
    if isinstance(frames, np.ndarray):
        return frames.shape[1:], frames.dtype.kind in "fiub" or frames.dtype.kind
    schema = frames.schema if hasattr(type(frames), "schema") else None
    return type(frames), column_names(frames), schema
