"""Rows that go through steps, such as a pipeline's, on their way to a host."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import (
    Array,
    as_array,
    as_numbers,
    as_table,
    column_names,
    match_columns,
    take_columns,
    without_dictionaries,
)

from ._base import Adapter
from ._splitting import (
    Piece,
    RowReader,
    as_list,
    count_rows,
    cut,
    depth,
    holds_sequences,
    is_batch,
    only_sequence,
    padded_shape,
    take_rows,
    unpad,
)


class StepReader(RowReader):
    """The steps see X as the model's own `predict` would: all of it at once, and of its own type.

    Only a batch, which the `predict` of a host of rows does not take, goes through by sequence.

    Args:
        are_apart: whether the steps treat each frame by itself.
        skips: whether a frame that is all missing is unobserved, whatever the steps make of it.
    """

    def __init__(
        self,
        steps: Sequence[Callable[[Any], Any]],
        columns: Sequence[Hashable],
        host: Adapter,
        *,
        are_apart: bool,
        skips: bool,
    ) -> None:
        super().__init__(columns, host.batch_axis)
        self._steps, self._host, self._are_apart, self._skips = steps, host, are_apart, skips

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        X = list(X) if isinstance(X, Iterator) else X
        if not self._host.takes_rows:
            X = self.arrange(X) if lengths is None else cut(X, lengths)
            return self._host.split(self._onward(X, 0))
        if padded_shape(X, self.batch_axis):
            return self.each(unpad(X, lengths, self.batch_axis), self._one)
        is_listed = isinstance(X, list | tuple) or (hasattr(X, "shape") and holds_sequences(X))
        items = list(X) if is_listed and lengths is None else None
        if items is not None and is_batch(items):
            return self.each(items, self._one)
        X = self.arrange(X)
        try:
            return self._host.split(self._transform(X), lengths)
        except InputError as error:
            if lengths is not None and self._are_apart and depth(X):
                return self.each(cut(X, lengths), self._one)  # to tell which sequence is at fault
            if items and all(map(depth, items)):  # Sequences of dicts or of texts look like rows.
                sequences = self.each(items, self._one)
                if not all(isinstance(one, Piece) and one.fault for one in sequences):
                    return sequences
            raise self._placed(error, X) from error.__cause__

    def unscored(self, x: Any) -> Any:
        """One sequence as the steps are to see it: a table, an array or a list."""
        if padded_shape(x, self.batch_axis):
            x = only_sequence(unpad(x, None, self.batch_axis))
        x = self.arrange(x.toarray() if hasattr(x, "toarray") else x)
        if isinstance(x, np.ndarray) or hasattr(x, "iloc") or hasattr(x, "columns"):
            return x
        with suppress(InputError):
            if self._host.takes_rows and (values := as_array(x, "X")).dtype.kind in "fiub":
                return values
        return as_list(x)

    def arrange(self, x: Any, first: Sequence[Hashable] = ()) -> Any:
        x = x.tocsr() if hasattr(x, "tocsr") else without_dictionaries(as_table(x))  # to slice it
        if not self.columns or not (own := column_names(x)) or own == self.columns:
            return super().arrange(x, first)
        try:
            order = match_columns(own, self.columns)
        except InputError:  # Only the steps know whether they need the columns that it lacks.
            known = [own.index(name) for name in self.columns if name in own]
            return take_columns(x, known) if known else x
        return x if order is None else take_columns(x, order, self.columns)

    def _one(self, x: Any) -> Any:
        try:
            return only_sequence(self._host.split(self._transform(x)))
        except InputError as error:
            raise self._placed(error, x) from error.__cause__

    def _placed(self, error: InputError, x: Any) -> InputError:
        """The error with the first frame that the steps refuse, unless they refuse them all."""
        if self._are_apart and depth(x):
            start, stop = 0, count_rows(x)
            while (middle := (start + stop) // 2) > start:
                try:
                    self._host.split(self._transform(x[start:middle]))
                    start = middle
                except InputError:
                    stop = middle
            error.frame = start or error.frame
        return error

    def _transform(self, x: Any) -> Any:
        """A mask, which the steps would drop, goes through them as NaN and is put back."""
        first = x[0] if isinstance(x, list | tuple) and x else x
        has_mask = isinstance(first, np.ma.MaskedArray) or hasattr(first, "get_mask")
        if not has_mask or not np.ma.is_masked(values := as_array(x, "X")):
            return self._around_gaps(x, 0, skips=self._skips)
        masked = np.ma.getmaskarray(values).copy()
        if not (self._skips or getattr(self._host, "_scores_masked_values", False)):
            masked[masked.reshape(len(masked), -1).any(axis=1)] = True  # for the host to refuse
        data = np.asarray(values, None if values.dtype.kind in "fiub" else object)
        result = as_numbers(self._around_gaps(np.where(masked, np.nan, data), 0, skips=True), "X")
        return np.ma.MaskedArray(result, np.isnan(result))

    def _around_gaps(self, x: Any, step: int, *, skips: bool) -> Any:
        """Missing frames come out as NaN, for the host to skip or refuse by their place."""
        try:
            result = self._onward(x, step)
        except InputError:
            if not (gaps := _gaps(x)).any():
                raise
            width = getattr(self._host, "_n_columns", 0) or len(self._host.states) or 2
            rows = np.flatnonzero(~gaps)
            observed = self._onward(take_rows(x, rows), step) if len(rows) else np.empty((0, width))
            if len(observed) != len(rows):
                raise
        else:
            if not (skips and (gaps := _gaps(x)).any() and len(result) == len(gaps)):
                return result
            observed = take_rows(result, np.flatnonzero(~gaps))
        values = as_numbers((self._host._rows or RowReader()).arrange(observed), "X")
        whole = np.full((len(gaps), *values.shape[1:]), np.nan)
        whole[~gaps] = np.ma.filled(values, np.nan)
        return whole

    def _onward(self, x: Any, step: int) -> Any:
        function = self._steps[step]
        try:
            x = function(x)
        except MemoryError:
            raise
        except Exception as error:
            name = type(getattr(function, "__self__", function)).__name__
            raise InputError(f"the model's {name} cannot take it: {error}") from error
        if step + 1 == len(self._steps):
            return x.toarray() if hasattr(x, "toarray") else x
        if self._are_apart:  # Dropping a column, such as the time, may leave a frame empty.
            return self._around_gaps(x, step + 1, skips=self._skips)
        return self._onward(x, step + 1)


def _gaps(x: Any) -> Array:
    """Which frames hold only NaN or nulls; just False if `x` is no array or table."""
    with suppress(TypeError, ValueError, LookupError, OverflowError):
        if hasattr(x, "isna"):
            absent = np.asarray(x.isna())
        elif names := column_names(x):
            absent = np.column_stack([_gaps(x[name]) for name in names])
        else:
            values = as_array(x, "X")
            values = np.array(x, object) if values.dtype.kind in "US" else values
            absent = (values != values) | (values.dtype.hasobject and values == np.array(None))
        if absent.ndim and absent.size:
            return np.asarray(absent.reshape(len(absent), -1).all(axis=1))
    return np.asarray(False)
