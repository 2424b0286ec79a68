"""Intervals for a few long recordings, from resampling stretches of consecutive segments."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence, Sized
from itertools import pairwise

import numpy as np

from runless.inference.internal import Span, Truth, edit_error

from ._intervals import RESAMPLES, Floats

_FEW_SEQUENCES = 4  # up to here, resampling the sequences themselves gives far too narrow intervals
_FEWEST_IN_EACH = 3
FEWEST_STRETCHES = 5


def are_few_and_long(truths: Sequence[Truth], n_earlier: int = 0) -> bool:
    """Whether stretches are to be resampled, for all that these sequences tell."""
    return n_earlier + len(truths) <= _FEW_SEQUENCES and all(
        _count_stretches(one.order if one.spans is None else one.spans) >= _FEWEST_IN_EACH
        for one in truths
    )


def _count_stretches(segments: Sized) -> int:
    """As in the method of batch means, their number and their length grow alike."""
    return math.isqrt(len(segments))


def edits_by_stretch(truth: list[Span], answer: list[Span]) -> Floats:
    """(stretches, 3): the edit distance, the true segments and the answer's.

    The answer is cut by time. An alignment by edit distance would not do: where one order is much
    the longer, it can put the errors anywhere.
    """
    count = _count_stretches(truth)
    firsts = [part * len(truth) // count for part in range(count)]
    middles = [(start + stop) / 2 for _, start, stop in answer]
    cuts = np.searchsorted(middles, [truth[first][1] for first in firsts[1:]]).tolist()

    def orders(spans: list[Span], bounds: list[int]) -> list[list[Hashable]]:
        return [[span[0] for span in spans[a:b]] for a, b in pairwise([*bounds, len(spans)])]

    return np.array(
        [
            (edit_error(true, found) * max(len(true), len(found)), len(true), len(found))
            for true, found in zip(orders(truth, firsts), orders(answer, [0, *cuts]), strict=True)
        ]
    )


def margins(
    recordings: Sequence[Floats], baseline: Sequence[Floats], seed: int
) -> tuple[float, float]:
    """Half the width of the 95% intervals of the mean EDS, and of its gain over the baseline.

    Each item is one recording's `edits_by_stretch`, and is resampled within itself. For the
    baseline's own row, the two arguments are one object.
    """
    rng, variances = np.random.default_rng(seed), []
    for ours, theirs in zip(recordings, baseline, strict=True):
        count = len(ours)
        times = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
        eds, baseline_eds = _eds(times @ ours), _eds(times @ theirs)
        spread = np.var([eds, eds - baseline_eds], axis=1) * count / (count - 1)
        # Rare edits may not have shown at all, so one more is allowed for.
        one_edit = (100 / ours[:, 1:].sum(axis=0).max()) ** 2
        variances.append(spread + one_edit * np.array([1, recordings is not baseline]))
    errors = np.sqrt(np.sum(variances, axis=0)) / len(recordings)
    of_eds, of_gain = (errors * _student(sum(len(one) - 1 for one in recordings))).tolist()
    return of_eds, of_gain


def _eds(totals: Floats) -> Floats:
    scores: Floats = 100 * (1 - totals[:, 0] / totals[:, 1:].max(axis=1))
    return scores


def _student(degrees: int) -> float:
    """The 97.5% quantile of Student's t, by its series in 1 / degrees: within 0.2% from 4 on."""
    return 1.96 + 2.372 / degrees + 2.823 / degrees**2 + 2.556 / degrees**3
