"""Checks on the values of frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import require_memory
from runless.inference import InputError
from runless.inference.internal import Array, sized


@sized
def require_matrix(n_rows: int, n_columns: int) -> None:
    """Refuse, before it is allocated, a float64 matrix that would not fit in memory."""
    require_memory(8.0 * n_rows * n_columns)


def refuse(wrong: Array, frames: Array, requirement: str) -> None:
    """Raise for the first value of `frames` that `wrong` marks, if there is one."""
    if wrong.any():
        frame, column = divmod(int(wrong.argmax()), wrong.shape[1])
        subject = f"column {column}" if wrong.shape[1] > 1 else "the value"
        raise InputError(f"{subject} is {frames[frame, column]}; {requirement}", frame=frame)


def as_whole_numbers(frames: Array, noun: str, limit: int = 2**53) -> NDArray[np.int64]:
    """Symbols or counts, which must lie in 0..limit-1."""
    values = frames.astype(np.float64)
    wrong = (values < 0) | (values >= limit) | (values != np.floor(values))
    refuse(wrong, frames, f"a {noun} must be a whole number from 0 to {limit - 1:,}")
    return frames.astype(np.int64)
