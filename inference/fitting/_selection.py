"""Forward selection: ever richer model families, while the held-out likelihood rises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..decoding._batch import map_threads
from ..options._calibration import Calibration
from ..values._potentials import Floats
from ._candidates import Candidate, likelier
from ._examples import Minibatch
from ._likelihood import Family, Likelihood
from ._optimiser import Optimiser, Point
from ._sample import Sample

_STEPS_TO_CHOOSE, _STEPS_TO_LEARN = 10, 15
_LOOSE = 6.0
# In standard errors: to take a step, and to try a further one of its kind.
_LEAST_EVIDENCE, _CLEAR_EVIDENCE = 1.5, 3.0
# Past these numbers of states, a correction costs too much; and so does a full one.
_MOST_STATES_TIED, _MOST_STATES_FULL = 1000, 64


class _Fit(NamedTuple):
    """A family's parameters without each fold, and a function for those from all the folds."""

    likelihood: Likelihood
    by_fold: list[Point]
    final: Callable[[], Point]


class ForwardSelection:
    """Fits model families to the folds of a sample.

    Attributes:
        plain: the model as it is.
        best: the richest candidate that cross-validation supports, which may be `plain`.
    """

    def __init__(self, sample: Sample, n_threads: int, advance: Callable[[], object]) -> None:
        self._sample, self._n_threads, self._advance = sample, n_threads, advance
        self._states = sample.examples[0].potentials.states
        self._fits: dict[Candidate, _Fit] = {}
        self._optimisers: dict[tuple[bool, int], Optimiser] = {}

        simplest = Likelihood(Family("scales"), sample.moves, sample.measures)
        start = simplest.start(simplest.priors(sample.probe))
        self._align(simplest, start)
        sample.refuse_impossible()
        self._lifts_zeros = any(b.meets_zeros(simplest.weights(start, b)) for b in sample.batches)
        self._scales = scales = self._fit(simplest.family, None)
        untouched = [start | {"emission_scale": 0.0}] * len(sample.folds)
        plain = [Calibration()] * len(sample.folds)
        self.plain = Candidate("plain", plain, Calibration, self._log_probs(simplest, untouched))
        self.best = _better(self.plain, scales)
        if sample.moves.n_states <= _MOST_STATES_TIED:
            richest = self._best_correction(scales)
            if likelier(richest, self.best) > _LEAST_EVIDENCE:
                simpler = self._fits[scales].by_fold
                halfway = self._halfway(richest, simpler, richest.name)
                self.best = _better(halfway, richest, _CLEAR_EVIDENCE)

    def _best_correction(self, scales: Candidate) -> Candidate:
        """Each step changes one thing in the best correction so far, and stays if it helps."""
        duration = self._sample.measures.duration
        best = flat = self._fit(Family("tied"), scales)
        if duration >= 2:
            best = _better(best, self._vary(best, n_substates=3))
        substates_pay = duration >= 6 and likelier(best, flat) > _CLEAR_EVIDENCE
        best = _better(best, self._vary(best, freedom=_LOOSE))
        if substates_pay:
            best = _better(best, self._vary(best, n_substates=6))
        if self._sample.moves.n_states <= _MOST_STATES_FULL:
            tied, best = best, _better(best, self._vary(best, kind="full"))
            if likelier(best, tied) > _CLEAR_EVIDENCE:
                best = _better(best, self._vary(best, kind="fuller"))
        return best

    def _vary(self, earlier: Candidate, **changes: Any) -> Candidate:
        return self._fit(self._fits[earlier].likelihood.family._replace(**changes), earlier)

    @cached_property
    def cautious(self) -> list[Candidate]:
        """Halfway from the plain model to the scales; and to `best`, if that is a correction."""
        untouched = [{"emission_scale": 0.0}] * len(self._sample.folds)
        fits = dict.fromkeys([self._scales, self.best])
        return [self._halfway(one, untouched, f"cautious {one.name}") for one in fits]

    def _halfway(self, rich: Candidate, simple: list[Point], name: str) -> Candidate:
        """The mean of two fits' parameters. It has most of the gain, and half of the noise."""
        likelihood, by_fold, final = self._fits[rich]
        priors = likelihood.priors(self._sample.probe)
        anchors = [likelihood.start(priors, point) for point in simple]
        means = [_mean(list(pair)) for pair in zip(by_fold, anchors, strict=True)]
        fit = _Fit(likelihood, means, lambda: _mean([final(), _mean(anchors)]))
        return self._candidate(name, fit)

    def _fit(self, family: Family, earlier: Candidate | None) -> Candidate:
        sample = self._sample
        likelihood = Likelihood(family, sample.moves, sample.measures)
        priors = likelihood.priors(sample.probe)
        # A fold starts from its own last fit. Another fold's has seen the sequences that it scores.
        found = [None] * len(sample.folds) if earlier is None else self._fits[earlier].by_fold
        starts = [likelihood.start(priors, point) for point in found]

        # Families that differ only in what they learn for each state share the other curvatures.
        shape = family.kind == "scales", family.n_substates
        probe = partial(likelihood.evaluate, [sample.probe])
        optimiser = Optimiser(priors, _mean(starts), probe, self._optimisers.get(shape))
        self._optimisers[shape] = optimiser

        def learn(
            batches: list[Minibatch], start: Point, n_steps: int, n_threads: int = 1
        ) -> Point:
            weight = sum(len(batch.gaps) for batch in batches) / len(sample.probe.gaps)
            objective = partial(likelihood.evaluate, batches, n_threads=n_threads)
            return optimiser.maximise(objective, start, weight, n_steps)

        def final() -> Point:
            return learn(sample.batches, _mean(points), _STEPS_TO_LEARN, self._n_threads)

        tasks = ((sample.without(k), start, _STEPS_TO_CHOOSE) for k, start in enumerate(starts))
        points = map_threads(lambda task: learn(*task), tasks, self._n_threads)
        if earlier is None:  # the first fit tells far better where the segments lie
            self._align(likelihood, _mean(points))
        self._advance()
        return self._candidate(str(family), _Fit(likelihood, points, cache(final)))

    def _candidate(self, name: str, fit: _Fit) -> Candidate:
        def calibration(point: Point) -> Calibration:
            found = fit.likelihood.calibration(point, self._states)
            return replace(found, lifts_zeros=self._lifts_zeros)

        by_fold = list(map(calibration, fit.by_fold))
        log_probs = self._log_probs(fit.likelihood, fit.by_fold)
        candidate = Candidate(name, by_fold, lambda: calibration(fit.final()), log_probs)
        self._fits[candidate] = fit
        return candidate

    def _align(self, likelihood: Likelihood, point: Point) -> None:
        for batch in [*self._sample.batches, self._sample.probe]:
            batch.align(likelihood.weights(point, batch))

    def _log_probs(self, likelihood: Likelihood, points: list[Point]) -> Floats:
        folds = zip(points, self._sample.folds, strict=True)
        parts = [likelihood.log_probs(point, batch) for point, fold in folds for batch in fold]
        return np.concatenate([[], *parts])


def _better(simple: Candidate, rich: Candidate, least: float = _LEAST_EVIDENCE) -> Candidate:
    return rich if likelier(rich, simple) > least else simple


def _mean(points: list[Point]) -> Point:
    return {name: np.mean([point[name] for point in points], axis=0) for name in points[0]}
