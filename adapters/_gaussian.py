"""Gaussian log-densities in compiled code, equal to hmmlearn's up to rounding."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..cyx import _emissions
from ..inference import InputError
from ..inference._arrays import Array
from ..inference._potentials import Floats

Scorer = Callable[[Array], Floats]

# Past this many features, the host's BLAS calls beat a plain loop over a full covariance.
_MOST_FULL_FEATURES = 16
_LEAST_VARIANCE = np.finfo(np.float64).tiny
_LOG_2_PI = math.log(2 * math.pi)


def gaussian_scorer(means: Array, covariances: Array, kind: str) -> Scorer | None:
    """A function from frames to their (frames, states) log-densities, or None to use the host's."""
    means = np.array(means, dtype=np.float64, order="C")
    n_states, n_features = means.shape
    is_diagonal = kind in ("diag", "spherical")
    if kind == "spherical" and covariances.ndim == 1:
        covariances = covariances[:, None]
    expanded = np.empty(means.shape if is_diagonal else (n_states, n_features, n_features))
    try:
        expanded[...] = covariances
    except ValueError:
        raise InputError(
            f"the model's {kind} covariances have shape {covariances.shape}, which does not fit "
            f"means of shape {means.shape}"
        ) from None
    if is_diagonal:
        return _diagonal(means, np.maximum(expanded, _LEAST_VARIANCE))
    is_small = kind in ("full", "tied") and n_features <= _MOST_FULL_FEATURES
    return _full(means, expanded) if is_small else None


def _diagonal(means: Floats, variances: Floats) -> Scorer:
    peaks = -0.5 * (np.log(variances) + _LOG_2_PI).sum(axis=1)
    return partial(_score, _emissions.diagonal_gaussian, (means, 1 / variances, peaks))


def _full(means: Floats, covariances: Floats) -> Scorer | None:
    try:
        factors = np.ascontiguousarray(np.linalg.cholesky(covariances), dtype=np.float64)
    except np.linalg.LinAlgError:
        return None  # The host has its own repair for a singular covariance.
    peaks = -(np.log(factors.diagonal(axis1=1, axis2=2)) + 0.5 * _LOG_2_PI).sum(axis=1)
    return partial(_score, _emissions.full_gaussian, (means, factors, peaks))


def _score(kernel: Callable[..., Floats], parameters: tuple[Floats, ...], frames: Array) -> Floats:
    doubles = np.ascontiguousarray(frames, dtype=np.float64)
    return kernel(doubles if doubles.flags.aligned else doubles.copy(), *parameters)
