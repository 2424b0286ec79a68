"""The parameters of an hmmlearn model: read, checked and copied without changing it."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import Array, Sparse, as_numbers, is_instance

from ..reading._base import require_private
from ..reading._bulk import HOST_ERRORS
from ..reading._fingerprints import content_of

# All that the scores and the decoding of hmmlearn's own classes depend on.
_SETTINGS = ("n_components", "covariance_type", "algorithm", "implementation", "n_features")
_ARRAYS = ("startprob_", "transmat_", "means_", "_covars_", "weights_", "emissionprob_", "lambdas_")


def content(model: Any) -> object:
    values = [getattr(model, name, None) for name in (*_ARRAYS, "n_trials", "feature_names_in_")]
    # A GaussianHMM's covars_ is a costly property; a mixture's is the parameter itself.
    values.append(vars(model).get("covars_"))
    arrays = [None if value is None else content_of(value) for value in values]
    return arrays, [getattr(model, name, None) for name in _SETTINGS]


def require(owner: object, *names: str) -> None:
    require_private(owner, names, "hmmlearn", "0.3.0 to 0.3.3")


def checked_copy(model: Any) -> Any:
    """A copy that has passed hmmlearn's `_check`, which assigns to the model."""
    require(model, "_check", "_compute_log_likelihood", "_compute_likelihood")
    if is_instance(model, "hmmlearn.hmm", "MultinomialHMM") and not hasattr(model, "n_trials"):
        raise InputError(
            "this MultinomialHMM has no n_trials, so it was saved before hmmlearn 0.2.8, when that "
            "class scored single symbols. It is now called CategoricalHMM: give one its "
            "startprob_, transmat_ and emissionprob_"
        )
    start, transition = _probabilities(model, "startprob_"), _probabilities(model, "transmat_")
    host = copy.copy(model)
    for name in (*_ARRAYS[2:], "covars_"):
        if type(array := vars(host).get(name)) is np.ndarray:
            vars(host)[name] = array.copy()
    # The host's check of the rows would refuse those of zeros, and cannot read a sparse matrix.
    totals = row_totals(transition)
    if (wrong := ~np.isclose(totals, 1) & (totals != 0)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"the model's transmat_ must sum to 1 by row, but row {row} sums to {totals[row]:g}"
        )
    host.startprob_ = start
    host.transmat_ = np.broadcast_to(1 / len(start), transition.shape)
    host._check_sum_1 = lambda name: name == "transmat_" or type(host)._check_sum_1(host, name)
    try:
        host._check()
    except AttributeError as error:
        raise InputError(f"this {type(model).__name__} is not fitted: {error}") from error
    except HOST_ERRORS as error:
        raise InputError(f"this {type(model).__name__} is not valid: {error}") from error
    del host._check_sum_1
    host.transmat_ = transition
    return host


def is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocoo")


def row_totals(transition: Any) -> Array:
    return np.asarray(transition.sum(axis=1)).ravel()


def log_moves(host: Any) -> tuple[Any, Array]:
    """The logs of the transitions and of the starts. What a sparse matrix lacks is impossible."""
    matrix = host.transmat_
    with np.errstate(divide="ignore"):
        start = np.log(host.startprob_)
        if is_sparse(matrix):
            return Sparse(len(start), matrix.row, matrix.col, np.log(matrix.data)), start
        return np.log(matrix), start


def gaussians(host: Any) -> tuple[Array, Array]:
    """The means and covariances. The public covars_ has the wrong shape when spherical."""
    if not hasattr(host, "_covars_") and hasattr(host, "covars_"):
        require(host, "_covars_")
    for name in ("means_", "_covars_"):
        if not hasattr(host, name):
            raise InputError(
                f"this {type(host).__name__} is not fitted: it has no {name.lstrip('_')}"
            )
    means, covariances = as_numbers(host.means_, "means_"), as_numbers(host._covars_, "covars_")
    if means.ndim != 2 or len(means) != host.n_components:
        raise InputError(f"the model's means_ has shape {means.shape}; it needs one row a state")
    return means, covariances


def _probabilities(model: Any, name: str) -> Any:
    given = getattr(model, name, None)
    if given is None:
        raise InputError(f"this {type(model).__name__} is not fitted: it has no {name}")
    if is_sparse(given):
        values = given.tocoo(copy=True).astype(np.float64)
        values.sum_duplicates()
    else:
        values = np.array(as_numbers(given, name), dtype=np.float64)
    shape = (model.n_components,) * (2 if name == "transmat_" else 1)
    if values.shape != shape or 0 in shape:
        raise InputError(f"the model's {name} has shape {values.shape}; it must be {shape}")
    if not values.min() >= 0:
        raise InputError(f"the model's {name} holds {values.min()}, which is not a probability")
    return values
