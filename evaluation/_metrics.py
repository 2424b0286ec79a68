"""Exact and EDS: how near predicted orders of labels come to the true ones."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inference import Decoding, InputError
from ..inference._labelling import as_labels
from ..inference._orders import Order, edit_error

Orders = Iterable[Iterable[Hashable] | Decoding]


def exact_score(truths: Orders, predictions: Orders) -> float:
    """The percentage of sequences predicted without any error.

    Both arguments hold one order of labels a sequence, compared as they are: `compress` frame
    labels first. Labels may be of any hashable type, and a `Decoding` stands for its sequence.
    """
    return float(score_each(truths, predictions)["exact"].mean())


def edit_score(truths: Orders, predictions: Orders) -> float:
    """EDS: 100 (1 - mean(d / max(|truth|, |prediction|))), with d the Levenshtein distance.

    Two empty sequences have distance 0. The arguments are those of `exact_score`.
    """
    return float(score_each(truths, predictions)["eds"].mean())


def score_each(truths: Orders, predictions: Orders) -> dict[str, NDArray[np.float64]]:
    """Each sequence's "exact" and "eds" score, in percent."""
    true, predicted = read_orders("truths", truths), read_orders("predictions", predictions)
    check_counts(truths=true, predictions=predicted)
    errors = np.array(list(map(edit_error, true, predicted)))
    return {"exact": 100.0 * (errors == 0), "eds": 100.0 * (1 - errors)}


def read_list(name: str, values: Any) -> list[Any]:
    """The items of an argument that holds one item a sequence."""
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InputError(f"{name} must hold one item a sequence, not be a {type(values).__name__}")
    if hasattr(values, "columns") and hasattr(values, "to_numpy"):
        values = values.to_numpy()  # a data frame iterates over its column names
    return as_labels(name, values)


def read_orders(name: str, orders: Orders) -> list[Order]:
    return [_read_order(name, order, index) for index, order in enumerate(read_list(name, orders))]


def check_counts(**arguments: Sized) -> None:
    """Refuse arguments that are empty or differ in length."""
    (first_name, first), *others = arguments.items()
    for name, values in others:
        if len(values) != len(first):
            raise InputError(f"there are {len(first)} {first_name} but {len(values)} {name}")
    if len(first) == 0:
        raise InputError("there are no sequences to score")


def _read_order(name: str, order: Any, index: int) -> Order:
    if isinstance(order, Decoding):
        return order.sequence
    if isinstance(order, Mapping | Set) or not isinstance(order, Iterable):
        raise InputError(f"{name} must hold sequences of labels, not {order!r}", index)
    labels = tuple(as_labels(name, order))
    try:
        hash(labels)
    except TypeError as error:
        raise InputError(f"the labels in {name} must be hashable: {error}", index) from None
    if any(isinstance(label, float) and label != label for label in labels):
        raise InputError(f"{name} holds NaN, which equals no label", index)
    return labels
