"""Choosing among candidates by a decoder's own cross-validated answers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..decoding._batch import map_threads
from ..options._calibration import Calibration, Trial
from ..options._options import OPTIONS, RUN, Options
from ..values._potentials import Floats
from ._answers import EDS, EXACT, mark
from ._candidates import Candidate, evidence
from ._sample import Sample

# Choosing needs good answers more than proofs.
_QUICK_BUDGET = 300
_LEAST_LEAD = 1.1  # in standard errors. A gain on one sequence alone measures exactly 1.
_PENALTY_STEPS = (0.35, 0.7, 1.2, 2.0, 3.2, 5.0)
_SHARPNESS_STEPS = (1.5, 2.5, 4.0)


class FoldScorer:
    """Decodes a sample's folds with one method, and remembers the scores."""

    def __init__(self, sample: Sample, options: Options, n_threads: int) -> None:
        self.sample, self.method, self._n_threads = sample, options.method, n_threads
        self._options = options.without(*RUN).replaced(progress=False)
        if self.method in OPTIONS["budget"].methods and not (options.budget or options.lexicon):
            self._options = self._options.replaced(budget=_QUICK_BUDGET)
        self._scores: dict[Candidate, Floats] = {}
        self._tuned: dict[Candidate, Candidate] = {}

    def scores(self, candidate: Candidate) -> Floats:
        """EDS and Exact, in percent, with a row for each scored example, fold after fold."""
        if candidate not in self._scores:
            self._scores[candidate] = np.vstack(self.score_folds(candidate.by_fold))
        return self._scores[candidate]

    def lead(self, new: Candidate, old: Candidate) -> float:
        """The evidence that the new one gives better answers."""
        return evidence(self.merits(self.scores(new) - self.scores(old)), least_error=0.1)

    def prefers(self, new: Candidate, old: Candidate) -> bool:
        """Sharpening costs `map` the meaning of its probabilities, so it takes more evidence."""
        is_costly = self.method == "map" and new.sharpness > old.sharpness
        return self.lead(new, old) > (2.0 if is_costly else _LEAST_LEAD)

    def trial(self, candidate: Candidate, log_probs: Floats | None) -> Trial:
        edit_score, exact = self.scores(candidate)[:, [EDS, EXACT]].mean(axis=0).tolist()
        n_substates = None if candidate.name == "plain" else candidate.by_fold[0].n_substates
        log_prob = float(log_probs.mean()) if log_probs is not None and len(log_probs) else None
        return Trial(n_substates, edit_score, log_prob, exact, candidate.name)

    def tuned(self, base: Candidate) -> Candidate:
        """With another penalty and sharper scores, where those help."""
        if base not in self._tuned:
            best = self._line_search(base, (base.penalised(-step) for step in _PENALTY_STEPS))
            if best is base:
                best = self._line_search(base, map(base.penalised, _PENALTY_STEPS))
            if self.method != "viterbi":
                best = self._line_search(best, map(best.sharpened, _SHARPNESS_STEPS))
            self._tuned[base] = best
        return self._tuned[base]

    def _line_search(self, base: Candidate, steps: Iterable[Candidate]) -> Candidate:
        """Step on while the score rises. Keep the last step only if it clearly beats `base`."""
        best = base
        for step in steps:
            if self.lead(step, best) <= 0:
                break
            best = step
        return best if self.prefers(best, base) else base

    def merits(self, scores: Floats) -> Floats:
        """`map` aims at Exact, and EDS tells more where that is rare or the sample small."""
        aims_at_exact = self.method == "map" and not self.sample.is_cut
        return scores[:, [EDS, EXACT]].mean(axis=1) if aims_at_exact else scores[:, EDS]

    def score_folds(
        self, calibrations: Sequence[Calibration], *, with_f1: bool = False
    ) -> list[Floats]:
        def score(fold: int) -> Floats:
            options = self._options.replaced(calibration=calibrations[fold])
            return mark(self.sample.scored[fold], options, with_f1=with_f1)

        return map_threads(score, iter(range(len(calibrations))), self._n_threads)
