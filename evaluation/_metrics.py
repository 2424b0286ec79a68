"""Exact and EDS: how near predicted orders of labels come to the true ones."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sized
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from runless.inference import Decoding, InputError
from runless.inference.internal import Order, edit_error, read_list, read_order

Orders = Iterable[Iterable[Hashable] | Decoding]


def exact_score(truths: Orders, predictions: Orders) -> float:
    """Exact: the percentage of orders that are predicted without any error.

    Args:
        truths: the true order of each sequence. Labels may be of any hashable type. Orders are
            compared as they are, so pass frame labels through `compress` first.
        predictions: the predicted order, or a `Decoding`, for each sequence.

    Returns:
        A percentage, from 0 to 100.

    Raises:
        InputError: if the two differ in length, or are empty.

    Example:
        >>> from runless.evaluation import exact_score
        >>> exact_score(["jake", "luke"], ["jake", "lake"])
        50.0
    """
    return exact_mean(score_each(truths, predictions)["exact"])


def edit_score(truths: Orders, predictions: Orders) -> float:
    """The edit score (EDS), which gives credit for orders that are nearly right.

    It is `100 * (1 - mean(d / n))`, where d is the Levenshtein distance between the true and the
    predicted order, and n is the length of the longer. Two empty orders have distance 0.

    Args:
        truths: the true order of each sequence. Labels may be of any hashable type. Orders are
            compared as they are, so pass frame labels through `compress` first.
        predictions: the predicted order, or a `Decoding`, for each sequence.

    Returns:
        A percentage, from 0 to 100. Higher is better.

    Raises:
        InputError: if the two differ in length, or are empty.

    Example:
        One wrong label in four scores 75, and a right order 100:

        >>> from runless.evaluation import edit_score
        >>> edit_score(["luke", "jake"], ["lake", "jake"])
        87.5
    """
    return exact_mean(score_each(truths, predictions)["eds"])


def score_each(truths: Orders, predictions: Orders) -> dict[str, NDArray[np.float64]]:
    """Each sequence's "exact" and "eds" score, in percent."""
    true, predicted = read_orders("truths", truths), read_orders("predictions", predictions)
    check_counts(truths=true, predictions=predicted)
    errors = np.array(list(map(edit_error, true, predicted)))
    return {"exact": 100.0 * (errors == 0), "eds": 100.0 * (1 - errors)}


def exact_mean(values: NDArray[np.float64], counts: NDArray[np.intp] | None = None) -> float:
    """The mean, to the last bit whatever the order. Each value may stand for `counts` of them."""
    times = [1] * len(values) if counts is None else counts.tolist()
    return math.fsum(chain.from_iterable(map(repeat, values.tolist(), times))) / sum(times)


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
