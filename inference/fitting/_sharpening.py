"""Sharpening a CRF whose regularisation has left its posterior too flat.

Such a posterior is full of brief segments. They leave Viterbi's path alone, but lengthen the
answer of every method that sums. Multiplying all scores removes them, and keeps that path.

A CRF whose evidence is merely weak has a flat posterior too, and there Viterbi finds far too few
segments. What tells the two apart is whether the evidence lasts longer than the segments do.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from runless.cyx.internal import gaps

from ..options._calibration import Calibration
from ._examples import WIDEST_GAP
from ._segment_counts import PLAIN, SegmentCounts

_STEP, _MOST_STEPS = 1.25, 10
# The posterior's mean number of segments, over that of each frame's likeliest label.
_MOST_EXCESS = 1.3
# The share of the evidence's autocorrelation that is left after one mean duration. A Markov chain
# leaves from 1/e² with two states to 1/e with many. Starting takes more of it than going on does.
_PERSISTENCE_TO_START, _PERSISTENCE_TO_GO_ON = 1 / 3, 1 / 4


def fit_sharpening(counts: SegmentCounts) -> Calibration:
    found = PLAIN
    for step in range(1, _MOST_STEPS + 1):
        if counts.method == "viterbi" or not _is_too_flat(counts, found):
            break
        found = Calibration(_STEP**step, transition_scale=_STEP**step)
    if found == PLAIN:
        note = "Its scores are not likelihoods, and nothing in the input speaks for scaling them."
    else:
        note = (
            f"The plain posterior has {counts.mean():,.0f} segments on average, and its evidence "
            f"outlasts them, as after strong regularisation. So all scores are sharpened."
        )
    return replace(found, notes=(note,))


def _is_too_flat(counts: SegmentCounts, calibration: Calibration) -> bool:
    n_mean = counts.mean(calibration)
    if n_mean <= _MOST_EXCESS * max(counts.found(calibration, "framewise"), 1):
        return False
    duration = max(round(counts.n_frames_in_segments(calibration) / n_mean), 1)
    evidence = gaps(np.vstack(counts.emissions), WIDEST_GAP)
    evidence -= evidence.mean(axis=1, keepdims=True)
    evidence -= evidence.mean(axis=0)
    sequence = np.repeat(np.arange(len(counts.emissions)), list(map(len, counts.emissions)))

    def covariance(lag: int) -> float:
        is_pair = sequence[lag:] == sequence[:-lag]
        products = np.einsum("tj,tj->t", evidence[lag:], evidence[:-lag])
        return float(products[is_pair].sum() / max(is_pair.sum(), 1))

    most = _PERSISTENCE_TO_START if calibration == PLAIN else _PERSISTENCE_TO_GO_ON
    # From a lag of 1, since each frame's own noise adds to the variance alone.
    return covariance(1 + duration) > most * covariance(1) > 0
