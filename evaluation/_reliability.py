"""Whether answers given with probability p are right a share p of the time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.inference import InputError
from runless.inference.internal import read_list

from ._metrics import check_counts

_ROUNDING = 1e-6  # exp(log_prob) of a sure answer can pass 1 by a little


class Bin(NamedTuple):
    """The answers whose probabilities fall into one bin."""

    probability: float
    accuracy: float
    size: int


def calibration_error(
    probabilities: Iterable[float], correct: Iterable[bool], *, bins: int = 10
) -> float:
    """The expected calibration error (ECE): how far stated probabilities are from accuracy.

    Answers are sorted into bins by their stated probability. The error is the gap between a bin's
    mean probability and its share of correct answers, averaged over the answers. Chance alone
    raises it on small samples.

    Args:
        probabilities: the stated probability of each answer, from 0 to 1.
        correct: whether each answer was right.
        bins: the number of bins, which are of equal width.

    Returns:
        A number from 0 to 1. Lower is better.

    Example:
        Four answers are each given 75%, and only two are right:

        >>> from runless.evaluation import calibration_error
        >>> calibration_error([0.75] * 4, [True, True, False, False])
        0.25
    """
    return error_of(bin_totals(probabilities, correct, bins))


def reliability(
    probabilities: Iterable[float], correct: Iterable[bool], *, bins: int = 10
) -> list[Bin]:
    """The points of a reliability diagram. Empty bins are left out."""
    totals = bin_totals(probabilities, correct, bins).tolist()
    return [Bin(stated / size, hits / size, int(size)) for stated, hits, size in totals if size]


def error_of(totals: NDArray[np.float64]) -> float:
    stated, hits, sizes = totals.T
    return float(np.abs(stated - hits).sum() / sizes.sum())


def bin_totals(
    probabilities: Iterable[float], correct: Iterable[bool], bins: int = 10
) -> NDArray[np.float64]:
    """For each bin its summed probability, right answers and answers. Those of batches add up."""
    if not isinstance(bins, int | np.integer) or bins < 1:
        raise InputError(f"bins must be a whole number of at least 1, not {bins!r}")
    stated, right = read_list("probabilities", probabilities), read_list("correct", correct)
    check_counts(probabilities=stated, outcomes=right)
    for index, (probability, outcome) in enumerate(zip(stated, right, strict=True)):
        if not isinstance(probability, int | float | np.number) or not (
            0 <= float(probability) <= 1 + _ROUNDING
        ):
            raise InputError(f"{probability!r} is not a probability", index)
        if outcome not in (True, False):
            raise InputError(f"correct must hold True or False, not {outcome!r}", index)
    chances, hits = np.minimum(stated, 1.0), np.array(right, dtype=float)
    places = np.minimum(chances * bins, bins - 1).astype(int)
    return np.column_stack([np.bincount(places, part, bins) for part in (chances, hits, None)])
