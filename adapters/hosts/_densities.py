"""Log-densities that hosts give too slowly, or cannot give of a frame with values missing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from runless.cyx.internal import diagonal_gaussian, full_gaussian
from runless.inference import InputError
from runless.inference.internal import Array, Floats

Scorer = Callable[[Array], Floats]

# Past this many features, the host's BLAS calls beat a plain loop over a full covariance.
_MOST_FULL_FEATURES = 16
_LEAST_VARIANCE = np.finfo(np.float64).tiny
_LOG_2_PI = math.log(2 * math.pi)


def gaussian_scorer(means: Array, covariances: Array, kind: str) -> Scorer | None:
    """A function from frames to their (frames, states) log-densities, or None to use the host's."""
    means = np.array(means, dtype=np.float64, order="C")
    expanded = expand_covariances(means, covariances, kind)
    if expanded.ndim == 2:
        return _diagonal(means, np.maximum(expanded, _LEAST_VARIANCE))
    is_small = kind in ("full", "tied") and means.shape[1] <= _MOST_FULL_FEATURES
    return _full(means, expanded) if is_small else None


def expand_covariances(means: Array, covariances: Array, kind: str) -> Floats:
    """A row of variances or a full matrix for each row of `means`, from hmmlearn's four kinds."""
    if kind == "spherical" and covariances.ndim == 1:
        covariances = covariances[:, None]
    is_diagonal = kind in ("diag", "spherical")
    expanded = np.empty(means.shape if is_diagonal else (*means.shape, means.shape[1]))
    try:
        expanded[...] = covariances
    except ValueError:
        raise InputError(
            f"the model's {kind} covariances have shape {covariances.shape}, which does not fit "
            f"means of shape {means.shape}"
        ) from None
    return expanded


def _diagonal(means: Floats, variances: Floats) -> Scorer:
    peaks = -0.5 * (np.log(variances) + _LOG_2_PI).sum(axis=1)
    return partial(_score, diagonal_gaussian, (means, 1 / variances, peaks))


def _full(means: Floats, covariances: Floats) -> Scorer | None:
    try:
        factors = np.ascontiguousarray(np.linalg.cholesky(covariances), dtype=np.float64)
    except np.linalg.LinAlgError:
        return None  # The host has its own repair for a singular covariance.
    peaks = -(np.log(factors.diagonal(axis1=1, axis2=2)) + 0.5 * _LOG_2_PI).sum(axis=1)
    return partial(_score, full_gaussian, (means, factors, peaks))


def _score(kernel: Callable[..., Floats], parameters: tuple[Floats, ...], frames: Array) -> Floats:
    doubles = np.ascontiguousarray(frames, dtype=np.float64)
    return kernel(doubles if doubles.flags.aligned else doubles.copy(), *parameters)


def marginal_densities(frames: Array, means: Array, covariances: Array) -> Floats:
    """The (frames, Gaussians) log-densities of the values that are not masked.

    `covariances` holds a row of variances, or a full matrix, for each row of `means`.
    """
    values, absent = np.ma.filled(frames, 0).astype(np.float64), np.ma.getmaskarray(frames)
    scores = np.zeros((len(values), len(means)))
    for rows, seen in _by_pattern(absent):
        centres = np.ascontiguousarray(means[:, seen], dtype=np.float64)
        if covariances.ndim == 2:
            scorer = _diagonal(
                centres, np.maximum(covariances[:, seen], _LEAST_VARIANCE, order="C")
            )
        elif (full := _full(centres, covariances[:, seen][:, :, seen].astype(np.float64))) is None:
            raise InputError(
                "a covariance of the observed features is singular", frame=int(rows[0])
            )
        else:
            scorer = full
        scores[rows] = scorer(values[np.ix_(rows, seen)])
    return scores


def _by_pattern(absent: Array) -> Iterator[tuple[Array, Array]]:
    """The indices of the frames that have the same values missing, and of their other columns."""
    patterns, pattern_of = np.unique(absent, axis=0, return_inverse=True)
    frames = np.argsort(pattern_of.ravel(), kind="stable")
    stops = np.cumsum(np.bincount(pattern_of.ravel()))
    for pattern, rows in zip(patterns, np.split(frames, stops[:-1]), strict=True):
        if not pattern.all():
            yield rows, np.flatnonzero(~pattern)


def poisson_scores(counts: Array, rates: Array) -> Floats:
    """The log-probability of each frame's counts that are not masked, under one row of rates."""
    from scipy.special import gammaln, xlogy

    values = np.ma.filled(counts, 0)
    terms = xlogy(values, rates) - rates - gammaln(values + 1)
    scores: Floats = np.where(np.ma.getmaskarray(counts), 0, terms).sum(axis=1)
    return scores
