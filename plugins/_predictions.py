"""What `predict` returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .inference._orders import Order


class Predictions(list[Order]):
    """A list of orders that numpy can join with others, as `cross_val_predict` does with folds."""

    __slots__ = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        is_table = len(set(map(len, self))) < 2
        return np.array(list(self), dtype) if is_table else self._as_objects()

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.concatenate and all(isinstance(part, Predictions) for part in args[0]):
            return Predictions(order for part in args[0] for order in part)._as_objects()
        return function(*_plain(args), **dict(zip(kwargs, _plain(kwargs.values()), strict=True)))

    def _as_objects(self) -> Any:
        return np.fromiter(self, object, len(self))


def _plain(values: Any) -> list[Any]:
    """The arguments of a numpy function, with plain lists in place of predictions."""
    return [
        list(value)
        if isinstance(value, Predictions)
        else type(value)(_plain(value))
        if type(value) in (list, tuple)
        else value
        for value in values
    ]
