"""L-BFGS over named arrays of parameters, in coordinates that make the curvatures alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..values._potentials import Floats

Point = dict[str, Any]
Objective = Callable[[Point], tuple[float, Point]]

# The step of a finite difference, in standard deviations of the prior.
_PROBE_STEP = 0.01
# A search ends when a step gains less than this share of the objective.
_LEAST_GAIN = 1e-3


class Prior(NamedTuple):
    """A Gaussian over one array of parameters.

    Attributes:
        centre, spread: the means, in the array's shape, and their one standard deviation.
        is_shared: the array is small and every frame depends on it.
        mixing: a matrix for the array's first axis, under which its parameters act about
            independently; None if they do so already.
    """

    centre: Any
    spread: float
    is_shared: bool = False
    mixing: Floats | None = None


class Optimiser:
    """Maximises log-likelihood + log-prior, for any likelihood with about the curvature of `probe`.

    The curvature is measured by differences of gradients: in full among the shared arrays, and
    along one random direction in each of the others. Vectors here hold the shared arrays first,
    and count in standard deviations of the prior.

    Args:
        priors: by array.
        point: where the searches will start, roughly.
        probe: the log-likelihood of a small part of the data, and its gradient.
        like: an optimiser with the same shared arrays, whose measure of them is kept.
    """

    def __init__(
        self,
        priors: Mapping[str, Prior],
        point: Point,
        probe: Objective,
        like: Optimiser | None = None,
    ) -> None:
        self._priors = dict(sorted(priors.items(), key=lambda item: not item[1].is_shared))
        self._offsets = np.cumsum([0, *(np.size(prior.centre) for prior in self._priors.values())])
        n_shared = sum(np.size(prior.centre) for prior in priors.values() if prior.is_shared)
        size, slope = self._offsets[-1], self._flatten(probe(point)[1])

        def hessian_times(direction: Floats) -> Floats:
            moved = self._flatten(probe(self._moved(point, _PROBE_STEP * direction))[1])
            return np.nan_to_num((slope - moved) / _PROBE_STEP, posinf=0.0, neginf=0.0)

        self._axes: Floats
        self._curvatures = np.zeros(size)
        if like is None:
            hessian = np.array([hessian_times(axis)[:n_shared] for axis in np.eye(n_shared, size)])
            self._curvatures[:n_shared], self._axes = np.linalg.eigh((hessian + hessian.T) / 2)
        else:
            self._curvatures[:n_shared], self._axes = like._curvatures[:n_shared], like._axes
        rng = np.random.default_rng(0)
        for first, stop in zip(self._offsets, self._offsets[1:], strict=False):
            if stop > first >= n_shared:
                direction = np.zeros(size)
                direction[first:stop] = rng.choice([-1.0, 1.0], stop - first)
                self._curvatures[first:stop] = direction @ hessian_times(direction) / (stop - first)

    def maximise(self, objective: Objective, start: Point, weight: float, most_steps: int) -> Point:
        """`weight` is how many times more data the objective sees than the probe."""
        from scipy.optimize import minimize

        scales, shared = (1 + weight * abs(self._curvatures)) ** -0.5, slice(len(self._axes))

        def point_at(step: Floats) -> Point:
            step = step * scales
            step[shared] = self._axes @ step[shared]
            return self._moved(start, step)

        def loss(step: Floats) -> tuple[float, Floats]:
            point = point_at(step)
            value, gradient = objective(point)
            for name, prior in self._priors.items():
                offset = point[name] - prior.centre
                value -= np.vdot(offset, offset) / prior.spread**2 / 2
                gradient[name] = gradient[name] - offset / prior.spread**2
            slope = self._flatten(gradient)
            if not (math.isfinite(value) and np.isfinite(slope).all()):
                return 1e10, np.zeros_like(step)  # which sends the line search back
            slope[shared] = self._axes.T @ slope[shared]
            return -value, -slope * scales

        options = {"maxiter": most_steps, "ftol": _LEAST_GAIN}
        return point_at(minimize(loss, 0 * scales, jac=True, method="L-BFGS-B", options=options).x)

    def _moved(self, point: Point, step: Floats) -> Point:
        moved, parts = dict(point), np.split(step, self._offsets[1:-1])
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
        return np.concatenate(parts, dtype=np.float64)
