"""Cuts a batch, in any of the layouts that hosts use, into single sequences."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import (
    Array,
    as_array,
    as_numbers,
    as_python,
    as_table,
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
            items = iter(as_python(X) if hasattr(X, "to_pylist") else X)  # not Arrow's scalars
        except TypeError:
            pass
        else:
            return list(items)
    raise InputError(f"{name} must be a sequence or a list of sequences, not {type(X).__name__}")


def cut(frames: Any, lengths: Any) -> list[Any]:
    """Undo a concatenation."""
    counts = read_lengths(lengths)
    if sum(counts) != (n_frames := count_rows(frames)):
        raise InputError(f"lengths add up to {sum(counts)}, but there are {n_frames} frames")
    return [frames[start:stop] for start, stop in pairwise(accumulate(counts, initial=0))]


def count_rows(frames: Any) -> int:
    return int(frames.shape[0]) if hasattr(frames, "toarray") else len(frames)


def take_rows(frames: Any, rows: Array) -> Any:
    if not hasattr(frames, "shape"):
        return list(map(list(frames).__getitem__, rows.tolist()))
    return (
        frames.take(rows)
        if hasattr(frames, "iloc") or hasattr(frames, "to_pylist")
        else frames[rows]
    )


def join_rows(parts: list[Any]) -> Any:
    """Lists, arrays or tables of one kind, end to end."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, list):
        return [frame for part in parts for frame in part]
    if hasattr(first, "iloc"):
        return sys.modules["pandas"].concat(parts, ignore_index=True)
    if hasattr(first, "column_names"):
        return sys.modules["pyarrow"].concat_tables(parts)
    if hasattr(first, "columns"):
        return sys.modules["polars"].concat(parts)
    arrays: Any = np if all(type(part) is np.ndarray for part in parts) else np.ma
    return arrays.concatenate(parts)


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


def only_sequence(sequences: list[Any]) -> Any:
    if not sequences:
        raise EmptySequenceError
    if len(sequences) > 1:
        raise InputError(f"x must be one sequence, but it is a batch of {len(sequences)}")
    return sequences[0]


class RowReader:
    """Finds the sequences in input whose frames are rows. The number of axes alone decides:

    - one or two: a single sequence, or with `lengths` several end to end;
    - three: a batch along `batch_axis`, where `lengths` tells the frames from the padding;
    - a list that holds anything of two axes: a list of sequences.

    Tables are brought into the order of `columns`, or else into that of the first of them.
    Where `columns` is None, the model takes any number, and they may be named p_0, p_1 and so on.
    """

    def __init__(self, columns: Sequence[Hashable] | None = (), batch_axis: int = 0) -> None:
        self.columns, self.batch_axis = columns, batch_axis

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        """Each sequence as a (frames, columns) array, or as a `Piece`."""
        if type(X) is not np.ndarray or X.dtype.hasobject:
            if isinstance(X, Piece):
                X = [X]
            elif not hasattr(X, "shape") or holds_sequences(X):
                X = as_list(X)
            if is_batch(X):
                if lengths is not None and (X or len(read_lengths(lengths))):
                    raise InputError("X is already a list of sequences, so it takes no lengths")
                return self.each(X, self._one)
            X = self.arrange(X)
        values = as_numbers(X, "X")
        if values.ndim == 3:
            return unpad(values, lengths, self.batch_axis)
        rows = _as_rows(values)
        return [rows] if lengths is None else cut(rows, lengths)

    def arrange(self, x: Any, first: Sequence[Hashable] = ()) -> Any:
        """A table with its columns in order, after one whose columns were `first`."""
        x = as_table(x)
        if type(x) is np.ndarray or not (own := column_names(x)):
            return x
        columns = range(len(first or own)) if self.columns is None else self.columns
        order = match_columns(own, columns) if columns else None
        if order is None and first and own != first:
            order = match_columns(own, first)
        return x if order in (None, list(range(len(own)))) else take_columns(x, order)

    def each(self, items: list[Any], read_one: Callable[[Any], Any]) -> list[Any]:
        """Each of a list of sequences as `read_one` has it, or its fault as a `Piece`."""
        first = first_columns(items)

        def read(item: Any) -> Any:
            try:
                return item if isinstance(item, Piece) else read_one(self.arrange(item, first))
            except InputError as fault:
                return Piece(fault=fault)

        return list(map(read, items))

    def _one(self, x: Any) -> Any:
        values = as_numbers(x, "X")
        if values.ndim == 3 and values.shape[self.batch_axis] == 1:
            values = values.squeeze(self.batch_axis)
        return _as_rows(values)


def is_batch(X: Any) -> bool:
    return isinstance(X, list) and (not X or any(depth(item) >= 2 for item in X))


def first_columns(items: Iterable[Any]) -> list[Hashable]:
    """The names of the columns of the first table among these, if there is one."""
    for item in items:
        if type(item) is not np.ndarray and (names := column_names(as_table(item))):
            return names
    return []


def padded_shape(X: Any, batch_axis: int) -> tuple[int, int] | None:
    """The numbers of sequences and of frames, if `X` is an array or a tensor of three axes."""
    shape = getattr(X, "shape", ())
    return (shape[batch_axis], shape[1 - batch_axis]) if len(shape) == 3 else None


def holds_sequences(X: Any) -> bool:
    """Whether `X` is an array or a Series whose items are the sequences of a ragged batch."""
    dtype = getattr(X, "dtype", None) if len(X.shape) == 1 else None
    is_ragged = getattr(dtype, "kind", "") == "O" or hasattr(dtype, "inner")  # polars' lists
    return is_ragged and any(depth(item) for item in X)


def depth(value: Any) -> int:
    """The number of axes of an array, or of nested lists judged by their first items."""
    axes = 0
    while isinstance(value, list | tuple) and axes < 4:
        axes += 1
        value = value[0] if value else None
    return axes + (2 if isinstance(value, Piece) else len(getattr(value, "shape", ())))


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
