"""Cuts a batch, in any of the layouts that hosts use, into single sequences."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import (
    Array,
    as_array,
    as_numbers,
    as_table,
    by_name,
    column_names,
    match_columns,
    take_columns,
)


class EmptySequenceError(InputError):
    """A sequence of no frames. It has no potentials, though some hosts accept it."""

    def __init__(self, cause: str = "the sequence is empty", *place: Any, **named: Any) -> None:
        super().__init__(cause, *place, **named)


@dataclass(frozen=True, eq=False)
class Piece:
    """A sequence that has been split off its batch, or why it is unusable."""

    frames: Any = ()
    fault: InputError | None = None

    def __len__(self) -> int:
        return len(self.frames)


def frames_of(sequence: Any) -> Any:
    """The frames of an item of `split`, or its fault raised."""
    while isinstance(sequence, Piece):
        if (fault := sequence.fault) is not None:
            # A new error each time, since the caller writes its own index into it.
            raise type(fault)(fault.cause, frame=fault.frame)
        sequence = sequence.frames
    return sequence


def as_list(X: Any, name: str = "X") -> list[Any]:
    if not isinstance(X, str | bytes | Mapping | set | frozenset):
        try:
            items = iter(X)
        except TypeError:
            pass
        else:
            return list(items)
    raise InputError(f"{name} must be a sequence or a list of sequences, not {type(X).__name__}")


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


def split_rows(
    X: Any, lengths: Any, *, batch_axis: int = 0, columns: Sequence[Hashable] = ()
) -> list[Any]:
    """The (frames, columns) arrays of numeric input. The number of axes alone decides:

    - one or two: a single sequence, or with `lengths` several end to end;
    - three: a batch along `batch_axis`, where `lengths` tells the frames from the padding;
    - a list that holds anything of two axes: a list of sequences.

    Tables are brought into the order of `columns`, or else into that of the first of them.
    """
    if type(X) is not np.ndarray or X.dtype.hasobject:
        if isinstance(X, Piece):
            X = [X]
        elif not hasattr(X, "shape") or holds_sequences(X):
            X = as_list(X)
        if isinstance(X, list) and (not X or any(depth(item) >= 2 for item in X)):
            if lengths is not None and (X or len(read_lengths(lengths))):
                raise InputError("X is already a list of sequences, so it takes no lengths")
            first = (column_names(X[0]) or ()) if X else ()
            return [_as_sequence(item, batch_axis, columns, first) for item in X]
        X = as_table(X) if isinstance(X, list) else X
        X = by_name(X, columns, (1,)) if columns else X
    values = as_numbers(X, "X")
    if values.ndim == 3:
        return unpad(values, lengths, batch_axis)
    rows = _as_rows(values)
    return [rows] if lengths is None else cut(rows, lengths)


def padded_shape(X: Any, batch_axis: int) -> tuple[int, int] | None:
    """The numbers of sequences and of frames, if `X` is an array or a tensor of three axes."""
    shape = getattr(X, "shape", ())
    return (shape[batch_axis], shape[1 - batch_axis]) if len(shape) == 3 else None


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
    return axes + (2 if isinstance(value, Piece) else len(getattr(value, "shape", ())))


def _as_sequence(
    item: Any, batch_axis: int, columns: Sequence[Hashable], first: Sequence[Hashable]
) -> Array | Piece:
    if isinstance(item, Piece):
        return item
    try:
        item = as_table(item) if isinstance(item, list) else item
        if type(item) is not np.ndarray and (own := column_names(item)):
            order = match_columns(own, columns) if columns else None
            if order is None and first and own != first:
                order = match_columns(own, first)
            item = item if order is None else take_columns(item, order)
        values = as_numbers(item, "X")
        if values.ndim == 3 and values.shape[batch_axis] == 1:
            values = values.squeeze(batch_axis)
        return _as_rows(values)
    except InputError as fault:
        return Piece(fault=fault)


def _as_rows(values: Array) -> Array:
    if values.ndim not in (1, 2):
        raise InputError(f"X has shape {values.shape}; a sequence is (frames, features)")
    return values if values.ndim == 2 else values[:, None]


def unpad(X: Any, lengths: Any, batch_axis: int) -> list[Array]:
    """The sequences of an array of three axes."""
    batch = as_array(X, "X").swapaxes(0, batch_axis)
    if lengths is None:
        return list(batch)
    counts = read_lengths(lengths)
    if len(counts) != len(batch):
        raise InputError(f"there are {len(counts)} lengths for {len(batch)} sequences")
    for index, count in enumerate(counts):
        if count > batch.shape[1]:
            raise InputError(f"its length is {count}, but there are {batch.shape[1]} frames", index)
    return [frames[:count] for frames, count in zip(batch, counts, strict=True)]
