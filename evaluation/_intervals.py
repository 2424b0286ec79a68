"""Bootstrap intervals, over sequences or over groups of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..inference import InputError
from ..inference._orders import read_list
from ._metrics import Orders, check_counts, read_orders, score_each

RESAMPLES = 2000
_MOST_DRAWS_AT_ONCE = 1_000_000


class Interval(NamedTuple):
    """An estimate with the ends of its confidence interval."""

    value: float
    low: float
    high: float


def paired_interval(
    truths: Orders,
    predictions: Orders,
    baseline: Orders,
    *,
    metric: Literal["exact", "eds"] = "eds",
    groups: Iterable[Hashable] | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> Interval:
    """How many points `predictions` score above `baseline`, with a paired bootstrap interval.

    Args:
        groups: a recording or writer for each sequence, where sequences are not independent.
            Whole groups are then resampled.
        level: the interval's coverage.
    """
    if metric not in ("exact", "eds"):
        raise InputError(f'metric must be "exact" or "eds", not {metric!r}')
    true = read_orders("truths", truths)
    gains = score_each(true, predictions)[metric] - score_each(true, baseline)[metric]
    return mean_interval(gains, number_groups(groups, len(true)), level=level, seed=seed)


def number_groups(groups: Iterable[Hashable] | None, n_sequences: int) -> NDArray[np.intp]:
    """Each sequence's group as 0, 1, ...; without groups, each sequence is its own."""
    if groups is None:
        return np.arange(n_sequences)
    names = read_list("groups", groups)
    check_counts(sequences=range(n_sequences), groups=names)
    numbers: dict[Hashable, int] = {}
    try:
        numbered = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    except TypeError as error:
        raise InputError(f"groups must be hashable: {error}") from None
    if len(numbers) < 2:
        raise InputError("all sequences are in one group; an interval needs at least two")
    return numbered


def mean_interval(
    values: NDArray[np.float64], groups: NDArray[np.intp], *, level: float = 0.95, seed: int = 0
) -> Interval:
    """The mean of `values` with a percentile interval from resampling their groups."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not be {level}")
    sums, sizes = np.bincount(groups, values), np.bincount(groups)
    if len(sizes) < 2:
        raise InputError("an interval needs at least two sequences")
    rng = np.random.default_rng(seed)
    step = max(1, _MOST_DRAWS_AT_ONCE // len(sizes))
    means = []
    for done in range(0, RESAMPLES, step):
        drawn = rng.integers(len(sizes), size=(min(step, RESAMPLES - done), len(sizes)))
        means.append(sums[drawn].sum(axis=1) / sizes[drawn].sum(axis=1))
    low, high = np.quantile(np.concatenate(means), [(1 - level) / 2, (1 + level) / 2])
    return Interval(float(values.mean()), float(low), float(high))
