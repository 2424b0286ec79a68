"""Arrays of log-scores: how they are read, and what they may hold."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import require_memory, shortlist, survey_rows

from ..errors import InputError
from ._arrays import as_numbers
from ._checks import sized

Floats = NDArray[np.float64]
Array = TypeVar("Array", bound=NDArray[Any])

# Sums of this many nats over any number of frames stay finite.
MAX_SCORE = 1e200


class ClassScores:
    """A classifier's rows as they were given, and what one pass over them has found.

    Attributes:
        frames: (T, M), C-contiguous float32 or float64. It is not copied.
        kind: "probabilities", "log_probabilities", or "logits", which are normalised by row.
        lowest, peak: (T,), the least and the greatest value of each row.
        total: (T,), the sum of each row's probabilities, or for the other kinds of
            exp(value - peak). It is not finite if the row holds NaN or +inf.
    """

    __slots__ = ("_block_peaks", "frames", "kind", "lowest", "peak", "shape", "total")

    def __init__(self, frames: NDArray[np.floating[Any]], kind: str) -> None:
        self.frames, self.kind, self.shape = frames, kind, frames.shape
        found, self._block_peaks = survey_rows(frames, kind != "probabilities")
        self.lowest, self.peak, self.total = found[0], found[1], found[2]

    def __len__(self) -> int:
        return len(self.frames)

    def log_partition(self) -> float:
        """The log of the sum over all paths, where each frame's best class scores 0."""
        totals = self.total / self.peak if self.kind == "probabilities" else self.total
        return math.fsum(np.log(totals).tolist())

    def shortlist(self, depth: float, ignored: list[int]) -> tuple[list[int], Floats] | None:
        """The ignored classes, then those that come within `depth` nats of some frame's best.

        With them come log-scores in which each frame's best is 0: a column for each, and one that
        bounds all the others. None if a frame allows no class.
        """
        holds_logs = self.kind != "probabilities"
        listed = shortlist(self.frames, self._block_peaks, holds_logs, depth, ignored)
        if listed is not None and not holds_logs:
            with np.errstate(divide="ignore"):
                np.log(listed[1], out=listed[1])
        return listed

    @sized
    def log_scores(self) -> Floats:
        """The emissions, as a new array."""
        require_memory(8.0 * self.frames.size)
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind == "probabilities":
                scores: Floats = np.log(self.frames, dtype=np.float64)
            else:
                scores = self.frames.astype(np.float64)
            if self.kind == "logits":  # a row that is all -inf stays so
                scores -= np.where(self.peak > -np.inf, self.peak, 0.0)[:, None]
                scores -= np.log(np.maximum(self.total, 1.0))[:, None]
        return frozen(scores)


def real_array(name: str, values: Any) -> NDArray[Any]:
    """The values as an array of real numbers, with no copy where there need be none."""
    array = as_numbers(values, name)
    if isinstance(array, np.ma.MaskedArray):
        raise InputError(f"{name} has masked entries; fill them with 0 (unobserved) or -inf")
    return array


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def check_scores(name: str, scores: NDArray[Any], *, by_frame: bool = False) -> None:
    """Refuse NaN, +inf and overflowing scores. With `by_frame`, axis 0 is the frame."""
    if scores.size == 0 or float(scores.max()) <= MAX_SCORE:
        return
    place = np.argwhere(~(scores.astype(np.float64, copy=False) <= MAX_SCORE))[0].tolist()
    raise bad_score(name, place, scores[tuple(place)], place[0] if by_frame else None)


def bad_score(name: str, place: list[int], score: float, frame: int | None = None) -> InputError:
    return InputError(
        f"{name}{place} is {score}; a log-potential must be -inf or a number up to {MAX_SCORE:g}",
        frame=frame,
    )
