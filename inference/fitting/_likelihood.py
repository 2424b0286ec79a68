"""Σ log p(order | x) as a function of a calibration, and the calibration that maximises it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cyx import _kernel
from .._calibration import Calibration
from .._engine import Engine
from .._labelling import IGNORED
from .._model import Model, model_for
from .._potentials import Floats, Potentials
from ..errors import ImpossibleSequenceError

# Standard deviations of a Gaussian prior, so that a few sequences cannot push a parameter
# far: of the log scale, of the penalty, and of what a bias adds over a segment of mean duration.
_SCALE_SPREAD, _PENALTY_SPREAD, _BIAS_SPREAD = 0.5, 10.0, 0.25
_LOG_SCALE_LIMITS = (math.log(1e-4), math.log(1e2))
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class Example:
    potentials: Potentials
    order: list[int]


class Likelihood:
    """The objective for one number of sub-states.

    Its parameters are the log of the emission scale, the switch penalty and the biases, each
    measured from its prior mean in units that make the curvatures alike.
    """

    def __init__(self, examples: Sequence[Example], n_substates: int, options: dict[str, Any]):
        self._n_substates, self._options = n_substates, options
        self._labels = Model(examples[0].potentials, **options).labelling.labels
        self._duration = mean_duration(examples)
        # Sub-states multiply a segment's weight by C(d-1, n-1). The penalty starts by undoing that.
        ways = math.comb(max(round(self._duration), n_substates) - 1, n_substates - 1)
        self._centre = np.array([0.0, math.log(ways), *[0.0] * len(self._labels)])
        self._units = np.array([0.5, 1.0, *[0.5 / self._duration] * len(self._labels)])
        spreads = [
            _SCALE_SPREAD,
            _PENALTY_SPREAD,
            *[_BIAS_SPREAD / self._duration] * len(self._labels),
        ]
        self._precision = (self._units / spreads) ** 2
        self.origin = np.zeros(len(self._units))

    def calibration(self, point: Floats) -> Calibration:
        log_scale, penalty, *biases = (self._centre + point * self._units).tolist()
        by_label = dict(zip(self._labels, biases, strict=True))
        return Calibration(math.exp(log_scale), penalty, by_label, self._n_substates)

    def maximise(self, examples: Sequence[Example], start: Floats) -> Floats:
        from scipy.optimize import minimize

        if not examples:
            return start

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.evaluate(examples, point)
            pull = self._precision * point
            return (pull @ point / 2 - value) / len(examples), (pull - gradient) / len(examples)

        # With every parameter bounded, the first step would be the whole gradient, and overshoot.
        limits = [tuple(_LOG_SCALE_LIMITS / self._units[0]), *[(None, None)] * (len(start) - 1)]
        result = minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-4},
        )
        return np.asarray(result.x)

    def evaluate(self, examples: Sequence[Example], point: Floats) -> tuple[float, Floats]:
        """The sum and its gradient, less any order that these sub-states make impossible."""
        calibration = self.calibration(point)
        total, gradient, model = 0.0, np.zeros(len(point)), None
        for example in examples:
            model = model_for(
                example.potentials, model, self._options | {"calibration": calibration}
            )
            try:
                engine = Engine(model, example.potentials.emission)
            except ImpossibleSequenceError:
                continue
            if (spelling := engine.spelling(example.order, keep=True)) is not None:
                total += spelling.log_prob
                gradient += _gradient(engine, spelling, example, calibration.emission_scale)
        return total, gradient * self._units


def mean_duration(examples: Sequence[Example]) -> float:
    n_frames = sum(len(example.potentials.emission) for example in examples)
    return n_frames / sum(max(len(example.order), 1) for example in examples)


def _gradient(engine: Engine, spelling: _kernel.Spelling, example: Example, scale: float) -> Floats:
    """Each parameter's feature: its mean given the order, less its mean given the input alone."""
    topology, emission = engine.model.topology, example.potentials.emission
    surplus = spelling.occupancy() - engine.occupancy()
    # A frame's surpluses add up to 0, so its scores may be shifted; -inf has no surplus.
    scores = np.maximum(emission - emission.max(axis=1, keepdims=True), -1e12)
    if topology.origin is not None:
        scores = scores[:, topology.origin]
    label_of, n_labels = topology.labelling.label_of, len(topology.labelling.labels)
    by_label = np.bincount(label_of - IGNORED, surplus.sum(axis=0), n_labels + 1)[1:]
    missing_segments = _kernel.expected_length(engine.chain, engine.occupancy()) - len(
        example.order
    )
    return np.array([scale * np.vdot(surplus, scores), missing_segments, *by_label])
