"""Choosing among candidates by a decoder's own cross-validated answers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...cyx._kernel import best_path
from .._batch import BatchDecoder, map_threads
from .._calibration import Calibration, Trial
from .._edit_distance import edit_error
from .._model import MODEL_OPTIONS, model_for
from .._orders import Order
from .._potentials import Floats, Potentials
from ..errors import InputError
from ._candidates import Candidate, evidence
from ._sample import Sample

# Choosing needs good answers more than proofs.
_QUICK_BUDGET = 1_000
_PENALTY_STEPS = (0.35, 0.7, 1.2, 2.0, 3.2, 5.0)
_SHARPNESS_STEPS = (1.5, 2.5, 4.0)
# Viterbi's grid: the host's transitions against its emissions, and penalties in median gaps.
_VITERBI_RATIOS = (1.0, 0.5, 2.0, 4.0, 8.0, 16.0, 32.0)
_VITERBI_PENALTIES = (0.0, -0.5, -0.25, *(2 ** (k / 2) for k in range(-6, 11)))
# With a median gap of this many nats, one path outweighs the rest, and `map` gives Viterbi's order.
_DECISIVE_GAP = 100.0


class Judge:
    """Decodes a sample's folds with one method, and remembers the scores."""

    def __init__(
        self, sample: Sample, method: str, options: dict[str, Any], n_threads: int
    ) -> None:
        self._sample, self._method, self._n_threads = sample, method, n_threads
        self._options = dict(options)
        if method in ("map", "edit") and all(options.get(k) is None for k in ("budget", "lexicon")):
            self._options["budget"] = _QUICK_BUDGET
        self._scores: dict[Candidate, Floats] = {}
        self._tuned: dict[Candidate, tuple[Candidate, float]] = {}

    def scores(self, candidate: Candidate) -> Floats:
        """EDS and Exact, in percent, with a row for each scored example, fold after fold."""
        if candidate not in self._scores:
            self._scores[candidate] = np.vstack(self._score_folds(candidate.by_fold, self._method))
        return self._scores[candidate]

    def lead(self, new: Candidate, old: Candidate) -> float:
        """The evidence that the new one gives better answers."""
        return evidence(self._merits(self.scores(new) - self.scores(old)), least_error=0.1)

    def trial(self, candidate: Candidate, log_probs: Floats | None) -> Trial:
        edit_score, exact = self.scores(candidate).mean(axis=0).tolist()
        n_substates = None if candidate.name == "plain" else candidate.by_fold[0].n_substates
        log_prob = float(log_probs.mean()) if log_probs is not None and len(log_probs) else None
        return Trial(n_substates, edit_score, log_prob, exact, candidate.name)

    def tuned(self, base: Candidate) -> tuple[Candidate, float]:
        """With another penalty and sharper scores, where those help; and how much sharper."""
        if base not in self._tuned:
            name = "tuned" if base.name == "plain" else base.name
            best, sharpness = base, 1.0
            for sign in (-1, 1):
                shifts = (partial(_penalised, by=sign * step) for step in _PENALTY_STEPS)
                best, _ = self._walk(base, (base.changed(shift, name) for shift in shifts), 1.0)
                if best is not base:
                    break
            if self._method != "viterbi":
                changes = (partial(sharpened, factor=factor) for factor in _SHARPNESS_STEPS)
                # It costs the probabilities their meaning, so it takes more evidence.
                best, n_steps = self._walk(best, [best.changed(c, name) for c in changes], 2.0)
                sharpness = (1.0, *_SHARPNESS_STEPS)[n_steps]
            self._tuned[base] = best, sharpness
        return self._tuned[base]

    def _walk(
        self, base: Candidate, steps: Iterable[Candidate], least_evidence: float
    ) -> tuple[Candidate, int]:
        """Go on while each step gains. The last one stands if it is clearly better than none."""
        best, n_steps = base, 0
        for step in steps:
            if self.lead(step, best) <= 0:
                break
            best, n_steps = step, n_steps + 1
        return (best, n_steps) if self.lead(best, base) > least_evidence else (base, 0)

    @cached_property
    def viterbi(self) -> Candidate:
        """Viterbi with a tuned scale and penalty, as scores so sharp that any method follows it."""
        unit, n_folds = self._sample.measures.unit, len(self._sample.scored)
        totals: dict[tuple[float, float], Floats] = {}

        def calibration(ratio: float, penalty: float) -> Calibration:
            return Calibration(switch_penalty=penalty * unit, transition_scale=ratio)

        def best(settings: Iterable[tuple[float, float]], folds: Any = slice(None)) -> Any:
            settings = list(settings)
            for setting in settings:
                if setting not in totals:
                    scores = self._score_folds([calibration(*setting)] * n_folds, "viterbi")
                    totals[setting] = np.array([self._merits(fold).sum() for fold in scores])
            return max(settings, key=lambda setting: totals[setting][folds].sum())

        best((1.0, penalty) for penalty in _VITERBI_PENALTIES)
        if not self._sample.examples[0].potentials.transitions.is_absent:
            ratio, _ = best((ratio, 0.0) for ratio in _VITERBI_RATIOS)
            best((ratio, penalty) for penalty in _VITERBI_PENALTIES[:-4:2])
        factor = 1.0 if self._method == "viterbi" else min(max(10.0, _DECISIVE_GAP / unit), 1e4)
        # The best on the other folds, since the best on a fold itself would flatter it.
        *by_fold, final = (
            sharpened(calibration(*best(totals, np.arange(n_folds) != fold)), factor)
            for fold in range(n_folds + 1)
        )
        return Candidate("tuned Viterbi", by_fold, lambda: final)

    def _merits(self, scores: Floats) -> Floats:
        """`map` aims at Exact, and EDS tells more where that is rare or the sample small."""
        return scores.mean(axis=1) if self._method == "map" else scores[:, 0]

    def _score_folds(self, calibrations: Sequence[Calibration], method: str) -> list[Floats]:
        def score(fold: int) -> Floats:
            examples = [self._sample.examples[index] for index in self._sample.scored[fold]]
            orders = self._decode([e.potentials for e in examples], calibrations[fold], method)
            errors = np.array(
                [
                    1.0 if order is None else edit_error(example.truth.order, order)
                    for example, order in zip(examples, orders, strict=True)
                ]
            )
            return 100.0 * np.stack([1 - errors, errors == 0], axis=1)

        return map_threads(score, iter(range(len(calibrations))), self._n_threads)

    def _decode(
        self, batch: list[Potentials], calibration: Calibration, method: str
    ) -> list[Order | None]:
        options = self._options | {"calibration": calibration}
        if method != "viterbi":
            found = BatchDecoder(method, **options)(batch, errors="collect")
            return [None if isinstance(one, InputError) else one.sequence for one in found]
        # The decoder would also work out each order's probability, which is most of its time.
        options = {name: options[name] for name in MODEL_OPTIONS if name in options}
        orders, model = [], None
        for one in batch:
            model = model_for(one, model, options)
            path, _ = best_path(model.graph(logs=True), model.scores(one.emission))
            orders.append(None if path is None else model.topology.labelling.collapse(path))
        return orders


def _penalised(calibration: Calibration, by: float) -> Calibration:
    return replace(calibration, switch_penalty=calibration.switch_penalty + by)


def sharpened(calibration: Calibration, factor: float) -> Calibration:
    """With the score of every path multiplied by the factor."""
    return replace(
        calibration,
        emission_scale=factor * calibration.emission_scale,
        transition_scale=factor * calibration.transition_scale,
        switch_penalty=factor * calibration.switch_penalty,
        biases={label: factor * bias for label, bias in calibration.biases.items()},
        correction=calibration.correction and calibration.correction.scaled(factor),
        grammar=calibration.grammar and calibration.grammar**factor,
    )
