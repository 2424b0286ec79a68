"""Keeping a fit without labels from removing segments that the evidence plainly supports.

Noise that flips a label leaves it only just ahead. A brief segment whose label is far ahead is more
likely true, but a low emission scale removes both kinds alike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from runless.cyx.internal import gaps

from ..options._calibration import Calibration
from ._examples import WIDEST_GAP
from ._segment_counts import SegmentCounts

# A clear segment's mean margin: in nats, and as a share of its label's median margin.
_LEAST_MARGIN, _LEAST_SHARE_OF_MEDIAN = 2.0, 0.2
_WIDEST_MARGIN = 30.0
# Some of the unclear segments are true too.
_TRUE_OVER_CLEAR, _MOST_SHARE_OF_ALL = 1.1, 0.98
_SCALE_STEP, _MOST_STEPS = 1.5, 10


def fewest_credible(counts: SegmentCounts) -> float:
    """The fewest segments that a fit may leave, judged by the clear ones on the host's paths."""
    paths = counts.paths()
    firsts = np.cumsum([0, *map(len, paths[:-1])])
    labels = counts.labelling.label_of[np.concatenate(paths)]
    below = gaps(np.vstack(counts.emissions), WIDEST_GAP)
    is_own = counts.labelling.label_of == labels[:, None]
    rival = below.min(axis=1, where=~is_own, initial=WIDEST_GAP)
    margin = rival - below.min(axis=1, where=is_own, initial=WIDEST_GAP)
    margin = np.clip(margin, -_WIDEST_MARGIN, _WIDEST_MARGIN)

    for label in np.unique(labels):
        finite = margin[(labels == label) & (rival < WIDEST_GAP)]  # a forest has many zeros
        median = float(np.median(finite)) if len(finite) else 0.0
        margin[labels == label] -= max(_LEAST_MARGIN, _LEAST_SHARE_OF_MEDIAN * median)
    begins = np.append(True, labels[1:] != labels[:-1])
    begins[firsts] = True
    segment = begins.cumsum() - 1
    is_clear = np.split((np.bincount(segment, margin) > 0)[segment], firsts[1:])
    n_clear = counts.on([p[kept] for p, kept in zip(paths, is_clear, strict=True) if kept.any()])
    return min(_TRUE_OVER_CLEAR * n_clear, _MOST_SHARE_OF_ALL * counts.on(paths))


def keeping(
    n_segments: float, counts: SegmentCounts, fitted: Calibration, highest_scale: float = np.inf
) -> Calibration:
    """The calibration, with its emission scale raised until so many segments are found."""
    if counts.found(fitted) >= n_segments:
        return fitted
    high = fitted
    for _ in range(_MOST_STEPS):
        low = high
        high = replace(low, emission_scale=min(low.emission_scale * _SCALE_STEP, highest_scale))
        if (n_high := counts.found(high)) >= n_segments:
            excess = (n_high - n_segments) / (n_high - counts.found(low))
            scale = high.emission_scale ** (1 - excess) * low.emission_scale**excess
            high = replace(high, emission_scale=scale)
            break
    note = "A lower emission scale would remove segments that are probably true."
    return replace(high, notes=(*fitted.notes, note))
