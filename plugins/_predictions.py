"""What `predict` returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from runless.inference.internal import Order


class Predictions(list[Order]):
    """A list of orders that numpy can join with others, as `cross_val_predict` does with folds."""

    __slots__ = ()

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.concatenate and all(isinstance(part, Predictions) for part in args[0]):
            orders = [order for part in args[0] for order in part]
            return np.fromiter(orders, object, len(orders))
        return function(*_plain(args), **{name: _plain(value) for name, value in kwargs.items()})


def _plain(argument: Any) -> Any:
    """An argument of a numpy function, with plain lists in place of predictions."""
    if isinstance(argument, Predictions):
        return list(argument)
    return type(argument)(map(_plain, argument)) if type(argument) in (list, tuple) else argument
