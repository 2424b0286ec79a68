"""L-BFGS over named blocks of parameters, in coordinates that make the curvatures alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._potentials import Floats

Point = dict[str, Any]
Objective = Callable[[Point], tuple[float, Point]]

# The step of a finite difference, in standard deviations of the prior.
_PROBE = 0.01
# A search ends when a step gains less than this share of the objective.
_LEAST_GAIN = 3e-4


class Prior(NamedTuple):
    """A Gaussian over one block of parameters.

    Attributes:
        centre, spread: the means, in the block's shape, and their one standard deviation.
        is_shared: the block is small and every frame depends on it.
        mixing: a matrix for the block's first axis, under which its parameters act about
            independently; None if they do so already.
    """

    centre: Any
    spread: float
    is_shared: bool = False
    mixing: Floats | None = None


class Optimiser:
    """Maximises log-likelihood + log-prior, for any likelihood that curves about like `probe`.

    The curvature is measured at `point`, by differences of gradients: in full among the shared
    blocks, and along one random direction in each of the others.

    Args:
        priors: by block.
        point: where the searches will start, roughly.
        probe: the log-likelihood of a small part of the data, and its gradient.
        weight: how many times more data the searches will see.
    """

    def __init__(
        self, priors: Mapping[str, Prior], point: Point, probe: Objective, weight: float
    ) -> None:
        self._priors = dict(sorted(priors.items(), key=lambda item: not item[1].is_shared))
        sizes = [np.size(prior.centre) for prior in self._priors.values()]
        self._cuts = np.cumsum([0, *sizes])
        n_shared = sum(np.size(prior.centre) for prior in priors.values() if prior.is_shared)
        self._shared, self._scales = np.eye(n_shared), np.ones(sum(sizes))
        slope = self._flatten(probe(point)[1])

        def bend(direction: Floats) -> Floats:
            moved = self._flatten(probe(self._moved(point, _PROBE * direction))[1])
            return np.nan_to_num(weight * (slope - moved) / _PROBE, posinf=0.0, neginf=0.0)

        hessian = np.array([bend(axis)[:n_shared] for axis in np.eye(n_shared, sum(sizes))])
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        scales, rng = self._scales.copy(), np.random.default_rng(0)
        for first, stop in zip(self._cuts, self._cuts[1:], strict=False):
            if first >= n_shared:
                direction = np.zeros(sum(sizes))
                direction[first:stop] = rng.choice([-1.0, 1.0], stop - first)
                scales[first:stop] = (1 + abs(direction @ bend(direction)) / (stop - first)) ** -0.5
        self._shared, self._scales = vectors / np.sqrt(1 + abs(values)), scales

    def maximise(self, objective: Objective, start: Point, most_steps: int) -> Point:
        from scipy.optimize import minimize

        def loss(step: Floats) -> tuple[float, Floats]:
            point = self._moved(start, step)
            value, gradient = objective(point)
            for name, prior in self._priors.items():
                offset = point[name] - prior.centre
                value -= np.vdot(offset, offset) / prior.spread**2 / 2
                gradient[name] = gradient[name] - offset / prior.spread**2
            slope = self._flatten(gradient)
            if not (math.isfinite(value) and np.isfinite(slope).all()):
                return 1e10, np.zeros_like(step)  # which sends the line search back
            return -value, -slope

        options = {"maxiter": most_steps, "ftol": _LEAST_GAIN}
        found = minimize(loss, 0 * self._scales, jac=True, method="L-BFGS-B", options=options)
        return self._moved(start, found.x)

    def _moved(self, point: Point, step: Floats) -> Point:
        step = step * self._scales
        step[: len(self._shared)] = self._shared @ step[: len(self._shared)]
        moved = dict(point)
        parts = np.split(step, self._cuts[1:-1])
        for (name, prior), part in zip(self._priors.items(), parts, strict=True):
            if prior.mixing is not None:
                part = prior.mixing @ part.reshape(len(prior.mixing), -1)
            moved[name] = point[name] + prior.spread * part.reshape(np.shape(prior.centre))
        return moved

    def _flatten(self, gradient: Point) -> Floats:
        """The gradient by the steps that `_moved` takes."""
        parts = []
        for name, prior in self._priors.items():
            part = prior.spread * np.ravel(gradient[name])
            if prior.mixing is not None:
                part = (prior.mixing.T @ part.reshape(len(prior.mixing), -1)).ravel()
            parts.append(part)
        slope: Floats = np.concatenate(parts, dtype=np.float64)
        slope[: len(self._shared)] = self._shared.T @ slope[: len(self._shared)]
        return slope * self._scales
