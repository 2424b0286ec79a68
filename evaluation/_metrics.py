"""Exact and EDS: how near predicted orders of labels come to the true ones."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized

import numpy as np
from numpy.typing import NDArray

from ..inference import Decoding, InputError
from ..inference._orders import Order, edit_error, read_list, read_order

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


def read_orders(name: str, orders: Orders) -> list[Order]:
    return [read_order(name, order, index) for index, order in enumerate(read_list(name, orders))]


def check_counts(**arguments: Sized) -> None:
    """Refuse arguments that are empty or differ in length."""
    (first_name, first), *others = arguments.items()
    for name, values in others:
        if len(values) != len(first):
            raise InputError(f"there are {len(first)} {first_name} but {len(values)} {name}")
    if len(first) == 0:
        raise InputError("there are no sequences to score")
