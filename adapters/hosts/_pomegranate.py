"""pomegranate 1.x: `DenseHMM` and `SparseHMM`."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from runless.inference import ImpossibleSequenceError, InputError, Potentials
from runless.inference.internal import Array, Floats, Sparse, as_numbers, is_instance, loaded_class

from ..reading._base import Path, for_each, likeliest_states, make_chain, name_path, require_private
from ..reading._bulk import HOST_ERRORS, BulkAdapter, score_in_blocks
from ..reading._fingerprints import content_of, twin_of
from ..reading._values import as_whole_numbers, refuse
from ._densities import marginal_densities, poisson_scores

_DISTRIBUTIONS = "pomegranate.distributions"
_EDGES = ("_edge_idx_starts", "_edge_idx_ends", "_edge_log_probs")
_NON_NEGATIVE = ("Bernoulli", "Exponential", "Gamma", "Poisson")


class PomegranateAdapter(BulkAdapter):
    supports = "pomegranate 1.x models (DenseHMM, SparseHMM)"
    scores_are_likelihoods = True
    _scores_masked_values = _scores_parts = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return any(
            is_instance(model, "pomegranate.hmm", name) for name in ("DenseHMM", "SparseHMM")
        )

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        """The distributions are asked at each call, so only their identity counts."""
        if not getattr(model, "_initialized", False) or model.d is None:
            return None
        names = ("starts", "ends", "edges", "feature_names_in_", *_EDGES)
        parts = (getattr(model, name, None) for name in names)
        return model.d, tuple(model.distributions), *map(content_of, parts)

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        self._host = host = _initialised(model)
        self._distributions = list(host.distributions)
        leaves = _leaves(self._distributions, slice(None))
        self._has_symbols = any(
            is_instance(leaf, _DISTRIBUTIONS, "Categorical") for leaf, _ in leaves
        )
        transition, start, end = _transition(host), _logs(host, "starts"), _logs(host, "ends")
        if np.isneginf(end).all():
            raise ImpossibleSequenceError(
                "no state of the model can end a sequence, so every sequence is impossible; "
                "a SparseHMM needs ends=, or edges to its end"
            )
        chain = make_chain(len(self._distributions), transition, start, end, states)
        super().__init__(
            chain, int(self._distributions[0].d), missing, getattr(model, "feature_names_in_", None)
        )

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        """Each frame's likeliest state, from one call of `predict` for each length."""
        sequences = self.split(X, lengths)
        parts = for_each(self._host_frames, sequences)
        batches = defaultdict(list)
        for index, part in enumerate(parts):
            batches[len(part)].append(index)
        paths: dict[int, Path] = {}
        for batch in batches.values():
            # It fails on a single frame, and on masks with some distributions.
            with suppress(*HOST_ERRORS):
                found = self._predict([parts[index] for index in batch])
                paths |= {
                    i: name_path(self.states, path) for i, path in zip(batch, found, strict=True)
                }
        return for_each(
            lambda i: paths.get(i) or self.host_rule(self._read_alone(sequences[i])),
            range(len(sequences)),
        )

    def host_rule(self, potentials: Potentials) -> Path:
        return likeliest_states(potentials)

    def _predict(self, parts: list[Array]) -> Any:
        import torch

        with torch.no_grad():
            return self._host.predict(self._tensor(np.ma.stack(parts))).tolist()

    def _host_frames(self, sequence: Any) -> Array:
        """Checked frames, with the unobserved ones masked."""
        frames = self._frames(sequence)
        if self._absent(frames) is not None:
            frames = np.ma.masked_invalid(frames)
        return self._as_host_input(frames)

    def _score(self, frames: Array) -> Floats:
        import torch

        def score(block: Array) -> Array:
            # The host fails on a mixture of symbols and numbers, and on many masks.
            if np.ma.is_masked(block) or (self._has_symbols and block.dtype.kind == "f"):
                return np.column_stack(
                    [self._by_parts(node, block) for node in self._distributions]
                )
            return as_numbers(self._host._emission_matrix(self._tensor(block[None]))[0], "emission")

        frames = self._as_host_input(frames)
        with torch.no_grad():
            emission = score_in_blocks(score, frames, len(self.states))
        if np.isnan(emission.max()):  # pomegranate takes 0 log 0 as NaN
            for state, distribution in enumerate(self._distributions):
                if is_instance(distribution, _DISTRIBUTIONS, "Poisson"):
                    wrong = np.isnan(emission[:, state])
                    rates = as_numbers(distribution.lambdas, "lambdas")
                    emission[wrong, state] = poisson_scores(frames[wrong], rates)
        return emission

    def _by_parts(self, node: Any, frames: Array) -> Floats:
        """One distribution's scores of the values that are not masked."""
        if is_instance(node, _DISTRIBUTIONS, "IndependentComponents"):
            parts = enumerate(node.distributions)
            return np.asarray(sum(self._by_parts(part, frames[:, [at]]) for at, part in parts))
        if is_instance(node, "pomegranate.gmm", "GeneralMixtureModel"):
            scores = np.column_stack([self._by_parts(part, frames) for part in node.distributions])
            weights = np.log(as_numbers(node.priors, "priors"))
            return np.asarray(np.logaddexp.reduce(scores + weights, axis=1))
        observed = ~np.ma.getmaskarray(frames).all(axis=1)
        rows, scores = frames[observed], np.zeros(len(frames))
        if is_instance(node, _DISTRIBUTIONS, "Categorical"):
            rows = rows.astype(np.int64)
        is_normal = type(node) is loaded_class(_DISTRIBUTIONS, "Normal")
        if np.ma.is_masked(rows) and is_normal and node.covariance_type == "full":
            means, covariances = as_numbers(node.means, "means"), as_numbers(node.covs, "covs")
            scores[observed] = marginal_densities(rows, means[None], covariances[None])[:, 0]
        elif len(rows):
            scores[observed] = np.ma.getdata(
                as_numbers(node.log_probability(self._tensor(rows)), "emission")
            )
        return scores

    def _as_host_input(self, frames: Array) -> Array:
        """Check what `check_data=False` lets through, and turn symbols into integers."""
        values = np.ma.filled(frames, 0)
        limits = np.full(values.shape[1], np.inf)
        is_non_negative = np.zeros(values.shape[1], dtype=bool)
        for leaf, columns in _leaves(self._distributions, slice(None)):
            if is_instance(leaf, _DISTRIBUTIONS, "Categorical"):
                limits[columns] = np.minimum(limits[columns], leaf.probs.shape[-1])
            elif type(leaf).__name__ in _NON_NEGATIVE:
                is_non_negative[columns] = True
        if is_non_negative.any():
            refuse((values < 0) & is_non_negative, values, "the model takes no negative values")
        for limit in np.unique(limits[np.isfinite(limits)]):
            as_whole_numbers(np.where(limits == limit, values, 0), "symbol", int(limit))
        if np.isfinite(limits).all() or values.dtype.kind != "f":
            values = values.astype(np.int64)
        else:
            values = values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
        mask = np.ma.getmask(frames)
        return np.ma.MaskedArray(values, mask) if mask.any() else values

    def _tensor(self, values: Array) -> Any:
        import torch

        tensor = torch.from_numpy(np.array(values, order="C")).to(self._host.device)
        if not np.ma.is_masked(values):
            return tensor
        observed = torch.from_numpy(~np.ma.getmaskarray(values)).to(self._host.device)
        return torch.masked.MaskedTensor(tensor, observed)


def _require(owner: object, *names: str) -> None:
    require_private(owner, names, "pomegranate", "1.1.2")


def _initialised(model: Any) -> Any:
    """The model, or a copy if it has yet to fill in its defaults, as its first use does."""
    name = type(model).__name__
    _require(model, "_emission_matrix", "_initialize", "_initialized")
    for node in model.distributions or ():
        _require(node, "_initialized")
    if not model.distributions or not all(node._initialized for node in model.distributions):
        raise InputError(f"this {name} is not fitted: its distributions have no parameters")
    if is_instance(model, "pomegranate.hmm", "SparseHMM") and model.edges is None:
        raise InputError(f"this {name} has no edges")
    if model._initialized and model.d is not None:
        return twin_of(model)
    try:
        host = copy.deepcopy(model)
        host.d = host.distributions[0].d
        host._initialize()
    except HOST_ERRORS as error:
        raise InputError(f"this {name} is not valid: {error}") from error
    return host


def _logs(host: Any, name: str) -> Floats:
    values = as_numbers(getattr(host, name), name).astype(np.float64)
    if np.isnan(values).any():
        raise InputError(
            f"the model's {name}{np.argwhere(np.isnan(values))[0].tolist()} is NaN. add_edge can "
            "leave NaN where no edge was added; set those entries to -inf"
        )
    return values


def _transition(host: Any) -> Any:
    if is_instance(host, "pomegranate.hmm", "DenseHMM"):
        return _logs(host, "edges")
    if isinstance(host.edges, list) and not hasattr(host, _EDGES[0]):
        raise InputError("this SparseHMM never unpacked its edges; pass them to its constructor")
    _require(host, *_EDGES)
    source, target = (as_numbers(getattr(host, name), "edges") for name in _EDGES[:2])
    n_states = host.n_distributions
    pairs, pair_of = np.unique(source * n_states + target, return_inverse=True)
    scores = np.full(len(pairs), -np.inf)
    np.logaddexp.at(scores, pair_of, _logs(host, _EDGES[2]))  # Duplicates add up.
    return Sparse(n_states, *np.divmod(pairs, n_states), scores)


def _leaves(distributions: Any, columns: slice) -> Iterator[tuple[Any, slice]]:
    """The simple distributions inside mixtures and products, with the columns each one scores."""
    for node in distributions:
        if is_instance(node, _DISTRIBUTIONS, "IndependentComponents"):
            for column, part in enumerate(node.distributions):
                yield from _leaves([part], slice(column, column + 1))
        elif is_instance(node, "pomegranate.gmm", "GeneralMixtureModel"):
            yield from _leaves(node.distributions, columns)
        else:
            yield node, columns
