"""hmmlearn: every model class, and subclasses that define their own emissions."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..inference import InputError, Potentials
from ..inference._arrays import Array, as_numbers
from ..inference._detection import is_instance, loaded_class
from ..inference._potentials import Floats
from ._base import Path, for_each, make_chain
from ._batches import cut
from ._bulk import HOST_ERRORS, BulkAdapter, score_in_blocks, wrong_width
from ._gaussian import Scorer, gaussian_scorer
from ._values import as_whole_numbers

_EMISSIONS = "hmmlearn._emissions"
_FAMILIES = {
    "gaussian": "BaseGaussianHMM",
    "categorical": "BaseCategoricalHMM",
    "mixture": "BaseGMMHMM",
    "multinomial": "BaseMultinomialHMM",
    "poisson": "BasePoissonHMM",
}
_GAUSSIAN_PARAMETERS = ("startprob_", "transmat_", "means_", "_covars_")
_EMISSION_METHODS = (
    "_compute_log_likelihood",
    "_compute_likelihood",
    "_compute_log_weighted_gaussian_densities",
)


class HmmlearnAdapter(BulkAdapter):
    supports = "hmmlearn models"
    _gaussian: Scorer | None

    @classmethod
    def accepts(cls, model: object) -> bool:
        return is_instance(model, "hmmlearn.base", "_AbstractHMM")

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        self._family, is_overridden = _family(model)
        dead_ends = []
        content = None if is_overridden else _plain_gaussian_content(model)
        if content is not None and (known := _read_plain_gaussian(content)) is not None:
            self._host, (chain, self._gaussian) = model, known
        else:
            self._host = _checked_copy(model)
            is_gaussian = self._family == "gaussian" and not is_overridden
            self._gaussian = _read_gaussians(self._host) if is_gaussian else None
            chain = _chain_of(self._host)
            dead_ends = np.flatnonzero(~self._host.transmat_.any(axis=1)).tolist()
        if states is not None:
            chain = make_chain(len(chain.start), chain.transition, chain.start, states=states)
        # A subclass's emissions may look at neighbouring frames, or take extra columns.
        self._frames_are_independent = not is_overridden
        self._least_columns = _count_columns(self._host, self._family)
        super().__init__(chain, None if is_overridden else self._least_columns, missing)
        for state in dead_ends:
            warnings.warn(
                f"row {state} of transmat_ is all zero: nothing leaves state "
                f"{self.states[state]!r}, so it can only be the last frame of a sequence",
                stacklevel=4,
            )

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        sequences = self.split(X, lengths)
        parts = self._complete_frames(sequences)
        if not parts:
            return super().host_paths(sequences)
        parts = for_each(self._as_host_input, parts)
        host = _checked_copy(self._host)
        host._check = lambda: None  # It would refuse a row of zeros.
        counts = [len(part) for part in parts]
        path = host.predict(np.concatenate(parts), counts).tolist()
        return [self._name_path(part) for part in cut(path, counts)]

    def _score(self, frames: Array) -> Floats:
        if self._gaussian is not None:
            return self._gaussian(frames)
        frames = self._as_host_input(frames)
        if self._frames_are_independent:
            return score_in_blocks(self._host._compute_log_likelihood, frames, len(self.states))
        try:
            scores = self._host._compute_log_likelihood(frames.copy())
            emission = np.array(scores, dtype=np.float64, order="C")
        except (*HOST_ERRORS, AttributeError) as error:
            raise InputError(f"the model cannot score this sequence: {error}") from error
        if emission.shape != (len(frames), len(self.states)):
            raise InputError(
                f"the model returned scores of shape {emission.shape} for {len(frames)} frames "
                f"and {len(self.states)} states"
            )
        return emission

    def _as_host_input(self, frames: Array) -> Array:
        """Refuse what hmmlearn would broadcast, wrap around or score as impossible."""
        if frames.shape[1] < self._least_columns:
            raise wrong_width(frames, self._least_columns)
        if not self._frames_are_independent:
            return frames
        if self._family == "categorical":
            return as_whole_numbers(frames, "symbol", self._host.n_features)
        if self._family in ("multinomial", "poisson"):
            return as_whole_numbers(frames, "count")
        return frames


def _plain_gaussian_content(model: Any) -> Hashable | None:
    """Everything that a small GaussianHMM's scores depend on; None for any other model."""
    is_plain = type(model) is loaded_class("hmmlearn.hmm", "GaussianHMM")
    if not is_plain:
        return None
    content = [model.n_components, model.covariance_type]
    for name in _GAUSSIAN_PARAMETERS:
        array = getattr(model, name, None)
        if type(array) is not np.ndarray or array.dtype != np.float64 or array.size > 10_000:
            return None
        content.append((array.shape, array.tobytes()))
    return tuple(content)


@lru_cache(maxsize=8)
def _read_plain_gaussian(content: Any) -> tuple[Potentials, Scorer] | None:
    """The chain and the scorer, or None if the model needs hmmlearn's own check.

    Checking a model takes longer than decoding a short sequence. The key is the parameters
    themselves, so a refitted or edited model is read afresh.
    """
    n_components, covariance_type, *arrays = content
    model = SimpleNamespace(n_components=n_components, covariance_type=covariance_type)
    for name, (shape, data) in zip(_GAUSSIAN_PARAMETERS, arrays, strict=True):
        setattr(model, name, np.frombuffer(data).reshape(shape))
    if not all(_is_normalised(_probabilities(model, name)) for name in _GAUSSIAN_PARAMETERS[:2]):
        return None
    scorer = _read_gaussians(model)
    return None if scorer is None else (_chain_of(model), scorer)


def _chain_of(host: Any) -> Potentials:
    with np.errstate(divide="ignore"):
        return make_chain(len(host.startprob_), np.log(host.transmat_), np.log(host.startprob_))


def _probabilities(model: Any, name: str) -> Floats:
    if getattr(model, name, None) is None:
        raise InputError(f"this {type(model).__name__} is not fitted: it has no {name}")
    values = np.asarray(as_numbers(getattr(model, name), name), dtype=np.float64)
    shape = (model.n_components,) * (2 if name == "transmat_" else 1)
    if values.shape != shape or values.size == 0:
        raise InputError(f"the model's {name} has shape {values.shape}; it must be {shape}")
    if not values.min() >= 0:
        raise InputError(f"the model's {name} holds {values.min()}, which is not a probability")
    return values


def _is_normalised(probabilities: Floats) -> bool:
    return bool(abs(probabilities.sum(axis=-1) - 1).max() < 1e-6)


def _checked_copy(model: Any) -> Any:
    """A shallow copy that has passed hmmlearn's `_check`, which assigns to the model."""
    start, transition = _probabilities(model, "startprob_"), _probabilities(model, "transmat_")
    host = copy.copy(model)
    host.startprob_ = start
    host.transmat_ = transition + np.diag(~transition.any(axis=1))
    try:
        host._check()
    except AttributeError as error:
        raise InputError(f"this {type(model).__name__} is not fitted: {error}") from error
    except HOST_ERRORS as error:
        raise InputError(f"this {type(model).__name__} is not valid: {error}") from error
    host.transmat_ = transition
    return host


def _family(model: Any) -> tuple[str | None, bool]:
    """Which of hmmlearn's emission families the model derives from, and whether it departs."""
    for family, name in _FAMILIES.items():
        if is_instance(model, _EMISSIONS, name):
            base = loaded_class(_EMISSIONS, name)
            return family, any(
                method in vars(model)
                or getattr(type(model), method, None) is not getattr(base, method, None)
                for method in _EMISSION_METHODS
            )
    return None, True


def _count_columns(host: Any, family: str | None) -> int:
    if family == "gaussian":
        return len(host.means_[0])
    return 1 if family in (None, "categorical") else int(host.n_features)


def _read_gaussians(host: Any) -> Scorer | None:
    # The public covars_ expands to full matrices, and has the wrong shape when spherical.
    for name in ("means_", "_covars_"):
        if not hasattr(host, name):
            raise InputError(
                f"this {type(host).__name__} is not fitted: it has no {name.lstrip('_')}"
            )
    means, covariances = as_numbers(host.means_, "means_"), as_numbers(host._covars_, "covars_")
    if means.ndim != 2 or len(means) != host.n_components:
        raise InputError(f"the model's means_ has shape {means.shape}; it needs one row a state")
    return gaussian_scorer(means, covariances, host.covariance_type)
