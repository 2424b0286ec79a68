"""Choosing a calibration by cross-validation, from sequences labelled with their order alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._batch import at_sequence, read_options
from ._calibration import Calibration, Trial
from ._checks import sized
from ._decoders import Decoder, Seed, read_seed
from ._engine import Engine
from ._labelling import LabelSpec
from ._likelihood import Example, Likelihood, mean_duration
from ._model import model_for
from ._orders import Order, edit_error, true_orders
from ._potentials import Floats, Potentials
from .errors import ImpossibleSequenceError, InputError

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


@sized
def calibrate(
    potentials: Sequence[Potentials],
    orders: Iterable[Iterable[Hashable]],
    *,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    method: str = "map",
    seed: Seed = 0,
    **options: Any,
) -> Calibration:
    """Fit a `Calibration` to sequences that the model was not trained on.

    For each number of sub-states, the scale, penalty and biases maximise Σ log p(order | x). The
    candidate with the best cross-validated EDS wins, and the plain model is one of them.

    Args:
        potentials: at least two sequences.
        orders: each one's order of labels, or its label at every frame.
        labels, ignore: as for `Posterior`. Decode with the same.
        method: the decoder whose EDS chooses.
        seed: for the split into folds.
        options: any others that decoding will use, such as `min_duration` or `lexicon`.
    """
    model_options, decoder = read_options(method, options | {"labels": labels, "ignore": ignore})
    if model_options.pop("calibration", None) is not None:
        raise InputError("calibration= is what fitting finds, so it cannot be given as well")
    if decoder.budget is None:
        decoder = replace(decoder, budget=_QUICK_BUDGET)
    samples = _read_samples(potentials, orders, model_options)
    shuffled = np.random.default_rng(read_seed(seed)).permutation(len(samples))
    folds = [[samples[i] for i in shuffled[first::_N_FOLDS]] for first in range(_N_FOLDS)]

    trials = [Trial(None, *_means(_score(samples, None, model_options, decoder)))]
    calibrations = [Calibration()]
    for n_substates in _SUBSTATE_CHOICES:
        if n_substates > mean_duration(_examples(samples)) or _has_peaked(trials):
            break
        likelihood = Likelihood(_examples(samples), n_substates, model_options)
        scores: list[tuple[float, float]] = []
        points: list[Floats] = []
        for fold in filter(None, folds):
            rest = _examples([sample for other in folds if other is not fold for sample in other])
            points.append(likelihood.maximise(rest) if rest else likelihood.origin)
            scores += _score(fold, likelihood.calibration(points[-1]), model_options, decoder)
        trials.append(Trial(n_substates, *_means(scores)))
        point = likelihood.maximise(_examples(samples), np.mean(points, axis=0))
        calibrations.append(likelihood.calibration(point))
    best = max(range(len(trials)), key=lambda index: _merit(trials[index]))
    return replace(calibrations[best], trials=tuple(trials))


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


def _means(scores: list[tuple[float, float]]) -> tuple[float, float | None]:
    edit_score, log_prob = np.mean(scores, axis=0).tolist()
    return edit_score, log_prob if log_prob > -math.inf else None


def _score(
    samples: list[_Sample],
    calibration: Calibration | None,
    options: dict[str, Any],
    decode: Decoder,
) -> list[tuple[float, float]]:
    """Each sample's EDS, and the log-probability of its truth where the plain model allows it."""
    scores, model = [], None
    for sample in samples:
        model = model_for(sample.potentials, model, options | {"calibration": calibration})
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
    truths = true_orders(potentials, orders, options["labels"], options["ignore"])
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
