"""Choosing among candidates by a decoder's own cross-validated answers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from ..chain._labelling import IGNORED
from ..decoding._batch import map_threads
from ..options._calibration import Calibration, Trial
from ..options._options import OPTIONS, RUN, Options
from ..values._overlaps import f1_of
from ..values._potentials import Floats
from ._answers import EDS, EXACT, FOUND, HITS, TRUE, mark
from ._candidates import Candidate, evidence
from ._sample import Sample

# Choosing needs good answers more than proofs.
_QUICK_BUDGET = 300
# In standard errors; a gain on one sequence alone measures exactly 1. The likelihood is far less
# noisy than the answers, so they overrule it only with a margin.
LEAD_TO_TUNE, LEAD_TO_OVERRULE, CLEAR_LEAD = 1.1, 1.5, 2.0
_LEAST_ERROR = 0.1  # in points
_F1_SHARE = 1 / 3
_PENALTY_STEPS = (0.35, 0.7, 1.2, 2.0, 3.2, 5.0)
_SHARPNESS_STEPS = (1.5, 2.5, 4.0)


class FoldScorer:
    """Decodes a sample's folds with one method, and remembers the scores."""

    def __init__(self, sample: Sample, options: Options, n_threads: int) -> None:
        self.sample, self.method, self._n_threads = sample, options.method, n_threads
        self._options = options.without(*RUN).replaced(progress=False)
        if self.method in OPTIONS["budget"].methods and not (options.budget or options.lexicon):
            self._options = self._options.replaced(budget=_QUICK_BUDGET)
        self._marks: dict[Candidate, Floats] = {}
        self._tuned: dict[Candidate, Candidate] = {}

    def marks(self, candidate: Candidate) -> Floats:
        """Those of `mark`, with a row for each scored excerpt, fold after fold."""
        if candidate not in self._marks:
            self._marks[candidate] = np.vstack(self.mark_folds(candidate.by_fold))
        return self._marks[candidate]

    def lead(self, new: Candidate, old: Candidate) -> float:
        """The evidence that the new one gives better answers."""
        # A fraction of a point is not worth the meaning of the probabilities.
        least_error = 0.5 if new.sharpness > old.sharpness else _LEAST_ERROR
        return evidence(self.merits(self.marks(new)) - self.merits(self.marks(old)), least_error)

    def trial(self, candidate: Candidate, log_probs: Floats | None) -> Trial:
        edit_score, exact = self.marks(candidate)[:, [EDS, EXACT]].mean(axis=0).tolist()
        n_substates = None if candidate.name == "plain" else candidate.by_fold[0].n_substates
        log_prob = float(log_probs.mean()) if log_probs is not None and len(log_probs) else None
        return Trial(n_substates, edit_score, log_prob, exact, candidate.name)

    def tuned(self, base: Candidate) -> Candidate:
        """With another penalty and sharper scores, where those help."""
        if base not in self._tuned:
            steps = [base, *self._towards_the_true_count(base)]
            best = self.best_of(self._with_recall(steps), steps, LEAD_TO_TUNE)
            if self.method != "viterbi":
                # Sharpening costs the probabilities their meaning, so it takes more evidence.
                best = self.best_of(best, self._ever_sharper(best), CLEAR_LEAD)
            self._tuned[base] = best
        return self._tuned[base]

    def _towards_the_true_count(self, base: Candidate) -> Iterator[Candidate]:
        """Other penalties, for as long as the answers have too many segments, or too few."""
        excess = self._excess(base)
        if abs(evidence(excess)) > CLEAR_LEAD:
            sign = np.sign(excess.sum())
            for step in _PENALTY_STEPS:
                yield (penalised := base.penalised(sign * step))
                if sign * self._excess(penalised).sum() <= 0:
                    break

    def _with_recall(self, steps: list[Candidate]) -> Candidate:
        """The first; or for spans on an ignored background, that with the truest count.

        A decoder leaves such a span out unless it is likelier than not, which is too strict for F1.
        """
        base, labelling = steps[0], self.sample.moves.labelling
        if IGNORED not in labelling.label_of or np.isnan(self.marks(base)[:, HITS]).any():
            return base
        truest = min(steps, key=lambda step: abs(self._excess(step).sum()))
        return base if self.lead(base, truest) > LEAD_TO_OVERRULE else truest

    def _excess(self, candidate: Candidate) -> Floats:
        return self.marks(candidate)[:, FOUND] - self.marks(candidate)[:, TRUE]

    def _ever_sharper(self, base: Candidate) -> Iterator[Candidate]:
        for before, after in pairwise(chain([base], map(base.sharpened, _SHARPNESS_STEPS))):
            if self.lead(after, before) <= 0:
                break
            yield after

    def best_of(self, base: Candidate, steps: Iterable[Candidate], least: float) -> Candidate:
        """The best of the steps, if it leads `base` by more than `least` standard errors."""
        best = max(steps, key=lambda step: self.merits(self.marks(step)).mean(), default=base)
        return best if self.lead(best, base) > least else base

    def merits(self, marks: Floats) -> Floats:
        """`map` aims at Exact, which long input never reaches; EDS tells more in a small sample."""
        return merits(marks, with_exact=self.method == "map" and not self.sample.is_long)

    def mark_folds(self, calibrations: Sequence[Calibration]) -> list[Floats]:
        def mark_fold(fold: int) -> Floats:
            options = self._options.replaced(calibration=calibrations[fold])
            return mark(self.sample.scored[fold], options)

        return map_threads(mark_fold, iter(range(len(calibrations))), self._n_threads)


def merits(marks: Floats, *, with_exact: bool = False) -> Floats:
    """What each excerpt's answer is worth, in points. Segmental F1 counts where it is known."""
    of_orders: Floats = marks[:, [EDS, EXACT] if with_exact else [EDS]].mean(axis=1)
    is_timed = ~np.isnan(marks[:, HITS])
    hits, segments = marks[is_timed, HITS], marks[is_timed][:, [TRUE, FOUND]].sum(axis=1)
    if segments.any():
        # F1 is a ratio of sums, so each excerpt gets its share of that to first order.
        f1 = f1_of(hits.sum(), segments.sum())
        shares = f1 + (200 * hits - f1 * segments) / segments.mean()
        of_orders[is_timed] += _F1_SHARE * (shares - of_orders[is_timed])
    return of_orders


def lead(new: Floats, old: Floats) -> float:
    """The evidence that the new marks are the better."""
    return evidence(merits(new) - merits(old), _LEAST_ERROR)
