"""Viterbi with a tuned scale and penalty: what a careful user has without fitting."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..options._calibration import Calibration
from ..values._potentials import Floats
from ._answers import EDS
from ._candidates import Candidate
from ._scorer import FoldScorer

# The grid: the weight of the host's transitions against its emissions; penalties in median gaps.
_RATIOS = (1.0, 0.5, 2.0, 4.0, 8.0, 16.0, 32.0)
_PENALTIES = (0.0, -0.5, -0.25, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# With a median gap of this many nats, one path outweighs the rest, and `map` gives Viterbi's order.
_DECISIVE_GAP = 100.0

Setting = tuple[float, float]


class ViterbiGrid:
    """The scores of Viterbi's answers on each fold, for the settings that a search has tried."""

    def __init__(self, scorer: FoldScorer) -> None:
        self._scorer, self._unit = scorer, scorer.sample.measures.unit
        self._scores: dict[Setting, list[Floats]] = {}
        self._try((1.0, penalty) for penalty in _PENALTIES)
        if not scorer.sample.examples[0].potentials.transitions.is_absent:
            ratio, _ = self._try((ratio, 0.0) for ratio in _RATIOS)
            self._try((ratio, penalty) for penalty in _PENALTIES[:-4])
        ratio, penalty = self._try(self._scores)
        self._try((ratio, factor * penalty) for factor in (0.7, 1.4))

    def candidates(self, scorer: FoldScorer) -> list[Candidate]:
        """The host's own setting, and the best by this scorer's merit.

        They are so sharpened that any method follows Viterbi.
        """
        settings = list(self._scores)
        totals = np.array([[scorer.merits(f).sum() for f in self._scores[s]] for s in settings])
        # A fold gets the best on the others, since the best on itself would flatter it.
        without = totals.sum(axis=1, keepdims=True) - np.pad(totals, ((0, 0), (0, 1)))
        *by_fold, final = (self._calibration(settings[best]) for best in without.argmax(axis=0))
        both = [
            Candidate("Viterbi", [Calibration()] * len(by_fold), Calibration),
            Candidate("tuned Viterbi", by_fold, lambda: final),
        ]
        if scorer.method == "viterbi":
            return both
        return [one.sharpened(max(10.0, min(_DECISIVE_GAP / self._unit, 1e4))) for one in both]

    def _try(self, settings: Iterable[Setting]) -> Setting:
        """The one with the highest EDS."""
        settings, n_folds = list(settings), len(self._scorer.sample.scored)
        for setting in settings:
            if setting not in self._scores:
                by_fold = [self._calibration(setting)] * n_folds
                self._scores[setting] = self._scorer.mark_folds(by_fold)
        return max(settings, key=lambda s: sum(fold[:, EDS].sum() for fold in self._scores[s]))

    def _calibration(self, setting: Setting) -> Calibration:
        ratio, penalty = setting
        return Calibration(switch_penalty=min(penalty * self._unit, 1e4), transition_scale=ratio)
