"""Cuts a batch, in any of the layouts that hosts use, into single sequences."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..inference import InputError
from ..inference._arrays import Array, as_array, as_numbers


@dataclass(frozen=True, eq=False)
class Piece:
    """A sequence with its share of the batch's per-frame options, or with why it is unusable."""

    frames: Any = ()
    priors: Any = None
    fault: InputError | None = None

    def __len__(self) -> int:
        return len(self.frames)


def frames_of(sequence: Any) -> Any:
    """The frames of an item of `split`, or its fault raised."""
    if not isinstance(sequence, Piece):
        return sequence
    if sequence.fault is not None:
        # A new error each time, since the caller writes its own index into it.
        raise InputError(sequence.fault.cause, frame=sequence.fault.frame)
    return sequence.frames


def is_split(X: Any) -> bool:
    """Whether `X` is a list of sequences that already carry their options."""
    if isinstance(X, Piece):
        return True
    return isinstance(X, list | tuple) and all(isinstance(item, Piece) for item in X)


def as_list(X: Any) -> list[Any]:
    if not isinstance(X, str | bytes | Mapping | set | frozenset):
        try:
            items = iter(X)
        except TypeError:
            pass
        else:
            return list(items)
    raise InputError(f"X must be a sequence or a list of sequences, not {type(X).__name__}")


def cut(frames: Any, lengths: Any) -> list[Any]:
    """Undo a concatenation."""
    counts = read_lengths(lengths)
    if sum(counts) != len(frames):
        raise InputError(f"lengths add up to {sum(counts)}, but there are {len(frames)} frames")
    return [frames[start:stop] for start, stop in pairwise(accumulate(counts, initial=0))]


def read_lengths(lengths: Any) -> list[int]:
    if type(lengths) is list and all(type(count) is int and count >= 0 for count in lengths):
        return lengths.copy()
    counts = as_numbers(list(lengths) if isinstance(lengths, Iterator) else lengths, "lengths")
    if counts.ndim != 1:
        raise InputError(f"lengths has shape {counts.shape}; it must hold one number a sequence")
    valid = counts >= 0
    if counts.dtype.kind == "f":
        valid &= np.isfinite(counts) & (counts == np.floor(counts))
    if not valid.all():
        index = int(valid.argmin())
        raise InputError(f"lengths holds {counts[index]}, which is not a count of frames", index)
    return [int(count) for count in counts.tolist()]


def split_rows(X: Any, lengths: Any, *, batch_axis: int = 0, name: str = "X") -> list[Any]:
    """The (frames, columns) arrays of numeric input. The number of axes alone decides:

    - one or two: a single sequence, or with `lengths` several end to end;
    - three: a batch along `batch_axis`, where `lengths` tells the frames from the padding;
    - a list that holds anything of two axes: a list of sequences.
    """
    if isinstance(X, Piece):
        X = [X]
    elif not hasattr(X, "shape") or holds_sequences(X):
        X = as_list(X)
    if isinstance(X, list) and (not X or any(depth(item) >= 2 for item in X)):
        if lengths is not None and (X or len(read_lengths(lengths))):
            raise InputError(f"{name} is already a list of sequences, so it takes no lengths")
        return [_as_sequence(item, batch_axis, name) for item in X]
    values = as_numbers(X, name)
    if values.ndim == 3:
        return _unpad(values.swapaxes(0, batch_axis), lengths)
    rows = _as_rows(values, name)
    return [rows] if lengths is None else cut(rows, lengths)


def holds_sequences(X: Any) -> bool:
    """Whether `X` is an array or a Series whose items are the sequences of a ragged batch."""
    is_ragged = len(X.shape) == 1 and getattr(getattr(X, "dtype", None), "kind", "") == "O"
    return is_ragged and any(depth(item) for item in X)


def depth(value: Any) -> int:
    """The number of axes of an array, or of nested lists judged by their first items."""
    axes = 0
    while isinstance(value, list | tuple) and axes < 4:
        axes += 1
        value = value[0] if value else None
    return axes + (2 if isinstance(value, Piece) else getattr(value, "ndim", 0))


def unmask(sequences: Iterable[Array], mask: Any, batch_axis: int) -> list[Piece]:
    """Drop from each sequence the padding that `mask` marks with 0."""
    sequences = list(sequences)
    flags = as_array(mask, "mask")
    flags = flags.swapaxes(0, batch_axis) if flags.ndim == 2 else flags[None]
    if flags.ndim != 2 or [len(row) for row in flags] != [len(item) for item in sequences]:
        raise InputError(f"mask has shape {np.shape(mask)}; it must hold one flag a frame of X")
    if flags.dtype.kind not in "biuf" or not ((flags == 0) | (flags == 1)).all():
        raise InputError("mask must hold only 0 and 1, or False and True")
    pieces = []
    for frames, row in zip(sequences, flags.astype(bool), strict=True):
        count = int(row.sum())
        if row[:count].all():
            pieces.append(Piece(frames_of(frames)[:count]))
        else:
            cause = "the mask is off here but on later; it may only mark padding at the end"
            pieces.append(Piece(fault=InputError(cause, frame=int(row.argmin()))))
    return pieces


def _as_sequence(item: Any, batch_axis: int, name: str) -> Array | Piece:
    if isinstance(item, Piece):
        return item
    try:
        values = as_numbers(item, name)
        if values.ndim == 3 and values.shape[batch_axis] == 1:
            values = values.squeeze(batch_axis)
        return _as_rows(values, name)
    except InputError as fault:
        return Piece(fault=fault)


def _as_rows(values: Array, name: str) -> Array:
    if values.ndim not in (1, 2):
        raise InputError(f"{name} has shape {values.shape}; a sequence is (frames, features)")
    return values if values.ndim == 2 else values[:, None]


def _unpad(batch: Array, lengths: Any) -> list[Array]:
    if lengths is None:
        return list(batch)
    counts = read_lengths(lengths)
    if len(counts) != len(batch):
        raise InputError(f"there are {len(counts)} lengths for {len(batch)} sequences")
    for index, count in enumerate(counts):
        if count > batch.shape[1]:
            raise InputError(f"its length is {count}, but there are {batch.shape[1]} frames", index)
    return [frames[:count] for frames, count in zip(batch, counts, strict=True)]
