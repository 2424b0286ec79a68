"""Bootstrap intervals, over sequences or over groups of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.inference import InputError
from runless.inference.internal import read_list

from ._metrics import Orders, check_counts, exact_mean, read_orders, score_each

RESAMPLES = 2000
MEASURES = ("exact", "eds", "exact_gain", "eds_gain")
_MOST_DRAWS_AT_ONCE = 100_000

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]


class Interval(NamedTuple):
    """An estimate and its confidence interval, as a named tuple.

    Attributes:
        value: the estimate.
        low: the lower end of the interval, in the unit of `value`.
        high: the upper end.
    """

    value: float
    low: float
    high: float


class Tally:
    """How often each pair of a decoder's EDS and the baseline's has occurred, in each group.

    As ratios of small numbers the pairs are few, so memory does not grow with the sequences.
    """

    def __init__(self) -> None:
        self._outcomes: Counter[tuple[float, float, int]] = Counter()
        self._grouped = False

    def __len__(self) -> int:
        return self._outcomes.total()

    @property
    def n_resampled(self) -> int:
        """How many groups there are, or without groups how many sequences."""
        return len({group for *_, group in self._outcomes}) if self._grouped else len(self)

    def add(self, eds: Floats, baseline: Floats, groups: Integers | None = None) -> None:
        self._grouped = groups is not None
        numbers = [0] * len(eds) if groups is None else groups.tolist()
        self._outcomes.update(zip(eds.tolist(), baseline.tolist(), numbers, strict=True))

    def intervals(self, *, level: float = 0.95, seed: int = 0) -> dict[str, Interval]:
        """Each of `MEASURES`, in percent."""
        outcomes, counts = map(np.array, zip(*sorted(self._outcomes.items()), strict=True))
        eds, baseline, groups = outcomes.T
        exact, baseline_exact = 100.0 * (eds == 100), 100.0 * (baseline == 100)
        values = np.column_stack([exact, eds, exact - baseline_exact, eds - baseline])
        numbers = groups.astype(np.intp) if self._grouped else None
        return dict(zip(MEASURES, _bootstrap(values, counts, numbers, level, seed), strict=True))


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
    """The gain of one decoder over another, with a paired bootstrap interval.

    The sequences are resampled 2,000 times. With fewer than about 20 sequences or groups, the
    interval tends to be too narrow.

    Args:
        truths: the true order of each sequence.
        predictions: one decoder's order, or `Decoding`, for each sequence.
        baseline: the same from the decoder to compare with.
        metric: "eds" for `edit_score`, or "exact" for `exact_score`.
        groups: a recording or writer for each sequence, where sequences are not independent.
            Whole groups are then resampled.
        level: the interval's coverage, between 0 and 1.
        seed: the random seed for the resampling.

    Returns:
        An `Interval` for the score of `predictions` minus that of `baseline`, in percentage points.

    Example:
        >>> from runless.evaluation import paired_interval
        >>> truths = ["jake", "luke"] * 20
        >>> gain = paired_interval(truths, truths, ["jake", "lake"] * 20)
        >>> gain.value, gain.low > 0
        (12.5, True)
    """
    if metric not in ("exact", "eds"):
        raise InputError(f'metric must be "exact" or "eds", not {metric!r}')
    true = read_orders("truths", truths)
    tally = Tally()
    ours, theirs = (score_each(true, found)["eds"] for found in (predictions, baseline))
    tally.add(ours, theirs, None if groups is None else number_groups(groups, len(true)))
    _check_resampled(len(true))
    return tally.intervals(level=level, seed=seed)[f"{metric}_gain"]


def number_groups(
    groups: Iterable[Hashable] | None, n_sequences: int, *, may_be_one: bool = False
) -> Integers:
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
    if len(numbers) < 2 and not may_be_one:
        raise InputError("all sequences are in one group; an interval needs at least two")
    return numbered


def mean_intervals(values: Floats, groups: Integers, *, seed: int = 0) -> list[Interval]:
    """The mean of each column, with a 95% interval from resampling the groups of the rows."""
    _check_resampled(int(groups.max()) + 1)
    return _bootstrap(values, np.ones(len(values), np.intp), groups, 0.95, seed)


def _check_resampled(count: int) -> None:
    if count < 2:
        raise InputError("an interval needs at least two sequences")


def _bootstrap(
    values: Floats, counts: Integers, groups: Integers | None, level: float, seed: int
) -> list[Interval]:
    """The mean of each column of `values`, whose rows have occurred `counts` times."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not be {level}")
    means = [exact_mean(column, counts) for column in values.T]
    # What is resampled, a sequence or a group, is a row: its size, then its sum of each column.
    units = np.column_stack([np.ones(len(values)), values])
    if groups is not None:
        sums = np.column_stack([np.bincount(groups, column * counts) for column in units.T])
        units, counts = np.unique(sums[sums[:, 0] > 0], axis=0, return_counts=True)
    # Resampling them is drawing how often each distinct one occurs.
    rng, n_units = np.random.default_rng(seed), counts.sum()
    step = max(1, _MOST_DRAWS_AT_ONCE // len(units))
    totals = np.concatenate(
        [
            rng.multinomial(n_units, counts / n_units, min(step, RESAMPLES - done)) @ units
            for done in range(0, RESAMPLES, step)
        ]
    )
    ends = np.quantile(totals[:, 1:] / totals[:, :1], [(1 - level) / 2, (1 + level) / 2], axis=0)
    return list(map(Interval, means, *ends.tolist()))
