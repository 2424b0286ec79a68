"""Choosing a calibration by cross-validation, from sequences labelled with their order alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._batch import at_sequence, read_options
from .._calibration import Calibration, Trial
from .._checks import sized
from .._decoders import DECODER_OPTIONS, Decoder, Seed, read_seed
from .._engine import Engine
from .._labelling import LabelSpec
from .._model import model_for
from .._orders import Order, edit_error, true_orders
from .._potentials import Floats, Potentials
from ..errors import ImpossibleSequenceError, InputError
from ._likelihood import Example, Likelihood, mean_duration

_SUBSTATE_CHOICES = (1, 2, 3, 4, 6, 8, 12)
_N_FOLDS = 3
# Choosing needs good answers more than proofs.
_QUICK_BUDGET = 1_000


@dataclass(frozen=True, eq=False)
class _Sample:
    """A sequence and its truth. `example` is None if the model cannot output that truth."""

    potentials: Potentials
    truth: Order
    example: Example | None


def calibrate(
    potentials: Sequence[Potentials],
    orders: Iterable[Iterable[Hashable]] | None = None,
    *,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    method: str = "map",
    seed: Seed = 0,
    **options: Any,
) -> Calibration:
    """Fit a `Calibration` to sequences that the model was not trained on.

    For each number of sub-states, the scale, penalty and biases maximise Σ log p(order | x). The
    simplest of the best by cross-validated EDS wins, if it clearly improves on the plain model.

    Args:
        potentials: at least two sequences.
        orders: each one's order of labels, or its label at every frame.
        labels, ignore: as for `Posterior`. Decode with the same.
        method: the decoder whose EDS chooses.
        seed: for the split into folds.
        options: any others that decoding will use, such as `min_duration` or `lexicon`.
    """
    options.update(labels=labels, ignore=ignore)
    return Fitter(potentials, orders, seed=seed, **options).calibration(method)


def calibrate_each(
    potentials: Sequence[Potentials],
    orders: Iterable[Iterable[Hashable]],
    methods: Sequence[str],
    **options: Any,
) -> dict[str, Calibration]:
    """What `calibrate` gives for each method. They share the fits, which are most of the work."""
    fitter = Fitter(potentials, orders, **options)
    return {method: fitter.calibration(method) for method in methods}


class Fitter:
    """The fits that the calibrations for all methods share. The arguments are `calibrate`'s."""

    @sized
    def __init__(
        self,
        potentials: Sequence[Potentials],
        orders: Any = None,
        *,
        likelihoods: bool = False,
        groups: Iterable[Hashable] | None = None,
        more_orders: Iterable[Iterable[Hashable]] | None = None,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> None:
        self._options, self._candidates = options, None
        shared = {name: options[name] for name in options if name not in DECODER_OPTIONS}
        model_options = read_options("map", shared)[0]
        if model_options.pop("calibration", None) is not None:
            raise InputError("calibration= is what fitting finds, so it cannot be given as well")
        if orders is not None:
            samples = _read_samples(potentials, orders, model_options)
            self._candidates = _Candidates(samples, model_options, seed)

    @sized
    def calibration(self, method: str = "map", *, ngram: bool = True) -> Calibration:
        decoder = read_options(method, self._options)[1]
        return Calibration() if self._candidates is None else _choose(self._candidates, decoder)


class _Candidates:
    """A calibration for each number of sub-states, fitted when first asked for."""

    def __init__(self, samples: list[_Sample], options: dict[str, Any], seed: Seed) -> None:
        self.examples, self._options = _examples(samples), options
        shuffled = np.random.default_rng(read_seed(seed)).permutation(len(samples))
        n_folds = min(_N_FOLDS, len(samples))
        self._folds = [[samples[i] for i in shuffled[first::n_folds]] for first in range(n_folds)]
        self._points: dict[int, list[Floats]] = {}

    def scores(self, n_substates: int | None, decoder: Decoder) -> Floats:
        """Each sample's EDS and log-probability, under what was fitted to the other folds."""
        scores = []
        for index, fold in enumerate(self._folds):
            calibration = None
            if n_substates is not None:
                point = self._fold_points(n_substates)[index]
                calibration = self._likelihood(n_substates).calibration(point)
            scores += _score(fold, self._options | {"calibration": calibration}, decoder)
        return np.array(scores)

    def fitted_to_all(self, n_substates: int | None) -> Calibration:
        if n_substates is None:
            return Calibration()
        likelihood, start = self._likelihood(n_substates), np.mean(self._points[n_substates], 0)
        return likelihood.calibration(likelihood.maximise(self.examples, start))

    def _likelihood(self, n_substates: int) -> Likelihood:
        return Likelihood(self.examples, n_substates, self._options)

    def _fold_points(self, n_substates: int) -> list[Floats]:
        if n_substates not in self._points:
            likelihood = self._likelihood(n_substates)
            # A fold starts from its own last fit. Another fold's has seen the sequences it scores.
            starts = next(reversed(self._points.values()), [likelihood.origin] * len(self._folds))
            self._points[n_substates] = [
                likelihood.maximise(self._all_but(fold), start)
                for fold, start in zip(self._folds, starts, strict=True)
            ]
        return self._points[n_substates]

    def _all_but(self, fold: list[_Sample]) -> list[Example]:
        return _examples(sample for other in self._folds if other is not fold for sample in other)


def _choose(candidates: _Candidates, decoder: Decoder) -> Calibration:
    if decoder.budget is None:
        decoder = replace(decoder, budget=_QUICK_BUDGET)
    scores: dict[int | None, Floats] = {None: candidates.scores(None, decoder)}
    trials = [_trial(None, scores[None])]
    for n_substates in _SUBSTATE_CHOICES:
        if n_substates > max(1, mean_duration(candidates.examples)) or _has_peaked(trials):
            break
        scores[n_substates] = candidates.scores(n_substates, decoder)
        trials.append(_trial(n_substates, scores[n_substates]))
    helpful = [trial for trial in trials[1:] if _helps(scores[trial.n_substates], scores[None])]
    best = scores[max(helpful, key=_merit, default=trials[0]).n_substates]
    # The best of several noisy scores flatters itself, so take the simplest that is about as good.
    near = (
        t for t in helpful if _in_standard_errors(best[:, 0] - scores[t.n_substates][:, 0]) <= 1
    )
    chosen = next(near, trials[0])
    return replace(candidates.fitted_to_all(chosen.n_substates), trials=tuple(trials))


def _helps(calibrated: Floats, plain: Floats) -> bool:
    """Whether EDS is clearly higher; or much the same, with the truths clearly more probable."""
    edit_gain, log_gain = map(_in_standard_errors, (calibrated - plain).T)
    return edit_gain > 2 or (edit_gain >= -1 and log_gain > 2)


def _in_standard_errors(gains: Floats) -> float:
    if not np.isfinite(gains).all():
        return -math.inf
    # The floor keeps gains that are mere rounding from counting.
    return float(gains.mean() / max(gains.std(ddof=1) / math.sqrt(len(gains)), 1e-3))


def _trial(n_substates: int | None, scores: Floats) -> Trial:
    edit_score, log_prob = scores.mean(axis=0).tolist()
    return Trial(n_substates, edit_score, log_prob if log_prob > -math.inf else None)


def _merit(trial: Trial) -> tuple[float, float]:
    """EDS; and where that is equal, whether the truths became more probable."""
    log_prob = -math.inf if trial.log_prob is None else trial.log_prob
    return round(trial.edit_score, 6), round(log_prob, 3)


def _has_peaked(trials: list[Trial]) -> bool:
    """Whether the last two numbers of sub-states both did worse than an earlier one."""
    merits = [_merit(trial) for trial in trials[1:]]
    return len(merits) > 2 and max(merits[-2:]) < max(merits[:-2])


def _examples(samples: Iterable[_Sample]) -> list[Example]:
    return [sample.example for sample in samples if sample.example is not None]


def _score(
    samples: list[_Sample], options: dict[str, Any], decode: Decoder
) -> list[tuple[float, float]]:
    """Each sample's EDS, and the log-probability of its truth where the plain model allows it."""
    scores, model = [], None
    for sample in samples:
        model = model_for(sample.potentials, model, options)
        try:
            engine = Engine(model, sample.potentials.emission)
            error = edit_error(sample.truth, decode(engine).sequence)
            log_prob = engine.log_prob(sample.example.order) if sample.example else 0.0
        except ImpossibleSequenceError:
            error, log_prob = 1.0, -math.inf
        scores.append((100 * (1 - error), log_prob))
    return scores


def _read_samples(
    potentials: Sequence[Potentials], orders: Any, options: dict[str, Any]
) -> list[_Sample]:
    if len(potentials) < 2:
        raise InputError("calibration needs at least two sequences, to cross-validate")
    for index, one in enumerate(potentials):
        if not isinstance(one, Potentials) or one.states != potentials[0].states:
            raise InputError("calibration needs Potentials that all have the same states", index)
    truths = true_orders(potentials, orders, options.get("labels"), options.get("ignore", ()))
    samples, refusals, model = [], [], None
    for index, (one, truth) in enumerate(zip(potentials, truths, strict=True)):
        model = model_for(one, model, options)
        try:
            engine = Engine(model, one.emission)
        except InputError as error:
            raise at_sequence(error, index) from None
        try:
            samples.append(_Sample(one, truth, Example(one, _as_output(engine, truth))))
        except InputError as error:
            samples.append(_Sample(one, truth, None))
            refusals.append(at_sequence(error, index))
    if len(refusals) == len(samples):
        raise InputError(f"the model can output none of the true orders; in {refusals[0]}")
    if refusals:
        warnings.warn(
            f"the model cannot output {len(refusals)} of the {len(samples)} true orders, so they "
            f"are scored but not learnt from; in {refusals[0]}",
            stacklevel=2,
        )
    return samples


def _as_output(engine: Engine, truth: Order) -> list[int]:
    """The truth as the model would spell it: "anna" is "ana" if n cannot follow itself."""
    order = engine.without_vain_repeats(engine.model.labelling.indices(truth))
    if engine.log_prob(order) == -math.inf:
        raise InputError("the true order has probability zero")
    return order
