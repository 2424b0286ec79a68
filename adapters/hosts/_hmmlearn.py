"""hmmlearn: every model class, and subclasses that define their own emissions."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials
from runless.inference.internal import Array, Floats, loaded_class, warn

from ..reading._base import Path, likeliest_states, make_chain
from ..reading._bulk import HOST_ERRORS, BulkAdapter, score_in_blocks, wrong_width
from ..reading._splitting import cut
from ..reading._values import as_whole_numbers
from . import _hmmlearn_parameters as parameters
from ._densities import (
    Scorer,
    expand_covariances,
    gaussian_scorer,
    marginal_densities,
    poisson_scores,
)

_FAMILIES = {
    "gaussian": "BaseGaussianHMM",
    "categorical": "BaseCategoricalHMM",
    "mixture": "BaseGMMHMM",
    "multinomial": "BaseMultinomialHMM",
    "poisson": "BasePoissonHMM",
}
_LOGS, _LIKELIHOODS = "_compute_log_likelihood", "_compute_likelihood"
_EMISSION_METHODS = (_LOGS, _LIKELIHOODS, "_compute_log_weighted_gaussian_densities")


class HmmlearnAdapter(BulkAdapter):
    supports = "hmmlearn models"
    scores_are_likelihoods = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return any(
            base.__module__.startswith("hmmlearn.") and base.__name__.endswith("HMM")
            for base in type(model).__mro__
        )

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        """Emissions of a user's own may depend on anything, so such a model is always read."""
        return None if _overridden(model) else parameters.content(model)

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        self._host = host = parameters.checked_copy(model)
        kind: type = type(model)
        self._family, self._overridden = _family(kind)[0], _overridden(model)
        # A user's own emissions may look at neighbouring frames, or take other columns.
        is_plain = self.scores_frames_alone = not self._overridden
        self._gaussian: Scorer | None = None
        if is_plain and self._family == "gaussian":
            self._gaussian = gaussian_scorer(*parameters.gaussians(host), host.covariance_type)
        self._scores_parts = is_plain and self._family in ("gaussian", "mixture", "poisson")
        self.scores_are_reproducible = is_plain and bool(
            self._gaussian or self._family == "categorical"
        )
        chain = make_chain(len(host.startprob_), *parameters.log_moves(host), states=states)
        n_columns = _count_columns(host, self._family) if is_plain else None
        super().__init__(chain, n_columns, missing, getattr(model, "feature_names_in_", None))
        for state in np.flatnonzero(parameters.row_totals(host.transmat_) == 0).tolist():
            warn(
                f"row {state} of transmat_ is all zero: nothing leaves state "
                f"{self.states[state]!r}, so it can only be the last frame of a sequence"
            )

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        if parameters.is_sparse(self._host.transmat_):  # which hmmlearn cannot decode with
            return super().host_paths(X, lengths)
        return self._paths_by(self._predict, self.split(X, lengths))

    def host_rule(self, potentials: Potentials) -> Path:
        if self._host.algorithm == "map":
            return likeliest_states(potentials)
        return super().host_rule(potentials)

    def _predict(self, parts: list[Array]) -> list[Any]:
        host = copy.copy(self._host)
        host._check = lambda: None  # It would refuse a row of zeros.
        counts = [len(part) for part in parts]
        return cut(host.predict(np.concatenate(parts), counts).tolist(), counts)

    def _score(self, frames: Array) -> Floats:
        if type(frames) is not np.ndarray:
            return self._score_parts(frames)
        if self._gaussian is not None:
            return self._gaussian(frames)
        frames = self._as_host_input(frames)
        if self._overridden:
            return self._own_scores(frames)
        return score_in_blocks(self._host._compute_log_likelihood, frames, len(self.states))

    def _score_parts(self, frames: Array) -> Floats:
        """The scores of the values that are not masked."""
        host, is_whole = self._host, ~np.ma.getmaskarray(frames).any(axis=1)
        self._as_host_input(np.ma.filled(frames, 0))
        emission, partial = np.empty((len(frames), len(self.states))), frames[~is_whole]
        if is_whole.any():
            emission[is_whole] = self._score(np.asarray(frames[is_whole]))
        if self._family == "gaussian":
            means, covariances = parameters.gaussians(host)
            covariances = expand_covariances(means, covariances, host.covariance_type)
            emission[~is_whole] = marginal_densities(partial, means, covariances)
        elif self._family == "poisson":
            emission[~is_whole] = np.column_stack(
                [poisson_scores(partial, rates) for rates in host.lambdas_]
            )
        else:
            for state, (means, weights) in enumerate(zip(host.means_, host.weights_, strict=True)):
                covariances = expand_covariances(means, host.covars_[state], host.covariance_type)
                with np.errstate(divide="ignore"):
                    scores = marginal_densities(partial, means, covariances) + np.log(weights)
                emission[~is_whole, state] = np.logaddexp.reduce(scores, axis=1)
        return emission

    def _own_scores(self, frames: Array) -> Floats:
        """What the method that the user wrote gives, where the host's own sums would call it."""
        host = self._host
        try:
            if self._overridden == [_LIKELIHOODS] and host.implementation == "scaling":
                with np.errstate(divide="ignore", invalid="ignore"):
                    scores = np.log(host._compute_likelihood(frames.copy()))
            else:
                scores = host._compute_log_likelihood(frames.copy())
            emission = np.array(scores, dtype=np.float64, order="C")
        except HOST_ERRORS as error:
            raise InputError(f"the model cannot score this sequence: {error}") from error
        if emission.shape != (len(frames), len(self.states)):
            raise InputError(
                f"the model returned scores of shape {emission.shape} for {len(frames)} frames "
                f"and {len(self.states)} states"
            )
        return emission

    def _as_host_input(self, frames: Array) -> Array:
        """Refuse what hmmlearn would broadcast, wrap around or score as impossible."""
        if self._overridden:
            self._refuse_broadcast(frames)
        elif self._family == "categorical":
            return as_whole_numbers(frames, "symbol", self._host.n_features)
        elif self._family in ("multinomial", "poisson"):
            return as_whole_numbers(frames, "count")
        return frames

    def _refuse_broadcast(self, frames: Array) -> None:
        """A subclass may hand one column to its parent, which then repeats it for each feature."""
        if frames.shape[1] > 1 or not vars(self._host).keys().isdisjoint(self._overridden):
            return
        n_columns = _count_columns(self._host, self._family)
        if n_columns > 1:
            try:
                repeated = self._own_scores(np.repeat(frames, n_columns, axis=1))
            except InputError:
                return
            if np.allclose(repeated, self._own_scores(frames), rtol=1e-12, atol=0):
                raise wrong_width(frames, n_columns)


def _family(kind: type) -> tuple[str | None, type | None]:
    """Which of hmmlearn's emission families the class derives from, and that family's class."""
    for family, name in _FAMILIES.items():
        base = loaded_class("hmmlearn._emissions", name)
        if base is not None and issubclass(kind, base):
            return family, base
    return None, None


def _overridden(model: Any) -> list[str]:
    """The emission methods that are not hmmlearn's own."""
    kind: type = type(model)
    base = _family(kind)[1]
    return [
        name
        for name in _EMISSION_METHODS
        if name in vars(model) or getattr(kind, name, None) is not getattr(base, name, None)
    ]


def _count_columns(host: Any, family: str | None) -> int:
    if family == "gaussian":
        return len(host.means_[0])
    return 1 if family in (None, "categorical") else int(host.n_features)
