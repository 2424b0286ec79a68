"""pomegranate 1.x: `DenseHMM` and `SparseHMM`."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..inference import ImpossibleSequenceError, InputError, Posterior, Potentials
from ..inference._arrays import Array, as_numbers
from ..inference._detection import is_instance
from ..inference._potentials import Floats
from ._base import Path, for_each, make_chain
from ._batches import Piece, frames_of, is_split, split_rows
from ._bulk import HOST_ERRORS, BulkAdapter, score_in_blocks
from ._values import as_whole_numbers, refuse

_DISTRIBUTIONS = "pomegranate.distributions"
_NON_NEGATIVE = ("Bernoulli", "Exponential", "Gamma", "Poisson")


class PomegranateAdapter(BulkAdapter):
    supports = "pomegranate 1.x models (DenseHMM, SparseHMM)"
    options = frozenset({"missing", "priors", "states"})
    _scores_masked_values = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return any(
            is_instance(model, "pomegranate.hmm", name) for name in ("DenseHMM", "SparseHMM")
        )

    def __init__(
        self, model: Any, *, missing: str = "raise", priors: Any = None, states: Any = None
    ) -> None:
        self._host = host = _initialised(model)
        self._distributions = list(host.distributions)
        self._priors = priors
        transition, start, end = _transition(host), _logs(host, "starts"), _logs(host, "ends")
        if np.isneginf(end).all():
            raise ImpossibleSequenceError(
                "no state of the model can end a sequence, so every sequence is impossible; "
                "a SparseHMM needs ends=, or edges to its end"
            )
        chain = make_chain(len(self._distributions), transition, start, end, states)
        super().__init__(chain, int(self._distributions[0].d), missing)

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        sequences = split_rows(X, lengths)
        if self._priors is None or is_split(X):
            return sequences
        priors = split_rows(self._priors, lengths, name="priors")
        if len(priors) != len(sequences):
            raise InputError(f"there are priors for {len(priors)} of {len(sequences)} sequences")
        return [self._with_priors(*pair) for pair in zip(sequences, priors, strict=True)]

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        """Each frame's likeliest state, from one call of `predict` for each length."""
        sequences = self.split(X, lengths)
        parts = for_each(self._host_frames, sequences)
        priors = [_priors_of(sequence) for sequence in sequences]
        batches = defaultdict(list)
        for index, part in enumerate(parts):
            batches[len(part), priors[index] is None].append(index)
        paths: dict[int, list[int]] = {}
        for batch in batches.values():
            # It fails on a single frame, and on masks with some distributions.
            with suppress(*HOST_ERRORS):
                found = self._predict([parts[i] for i in batch], [priors[i] for i in batch])
                paths.update(zip(batch, found, strict=True))
        return for_each(
            lambda i: self._name_path(paths.get(i) or self._likeliest_states(sequences[i])),
            range(len(sequences)),
        )

    def _predict(self, parts: list[Array], priors: list[Any]) -> Any:
        import torch

        weights = None if priors[0] is None else self._tensor(np.stack(priors))
        with torch.no_grad():
            return self._host.predict(self._tensor(np.ma.stack(parts)), priors=weights).tolist()

    def _likeliest_states(self, sequence: Any) -> Any:
        posterior = Posterior(self._read_alone(sequence))
        return posterior.frame_marginals().argmax(axis=1).tolist()

    def _host_frames(self, sequence: Any) -> Array:
        """Checked frames, with the unobserved ones masked."""
        frames = self._frames(sequence)
        if self._observed(frames) is not None:
            frames = np.ma.masked_invalid(frames)
        return self._as_host_input(frames)

    def _with_priors(self, sequence: Any, priors: Any) -> Piece:
        try:
            frames = frames_of(sequence)
            priors = np.ma.filled(frames_of(priors).astype(np.float64), np.nan)
            shape = (len(frames), len(self.states))
            if priors.shape != shape:
                raise InputError(f"its priors have shape {priors.shape}; they must be {shape}")
            refuse(~(priors >= 0), priors, "priors must be probabilities")
            totals = priors.sum(axis=1)
            if (wrong := np.abs(totals - 1) > 1e-5).any():
                frame = int(wrong.argmax())
                raise InputError(f"the priors add up to {totals[frame]:g}, not to 1", frame=frame)
        except InputError as fault:
            return Piece(fault=fault)
        return Piece(frames, priors)

    def _potentials(self, sequence: Any, emission: Floats) -> Potentials:
        if (priors := _priors_of(sequence)) is not None:
            with np.errstate(divide="ignore"):
                emission = np.ascontiguousarray(emission + np.log(priors))
            emission.flags.writeable = False
        return self._chain._with_emission(emission)

    def _score(self, frames: Array) -> Floats:
        import torch

        def score(block: Array) -> Array:
            return as_numbers(self._host._emission_matrix(self._tensor(block[None]))[0], "emission")

        frames = self._as_host_input(frames)
        with torch.no_grad():
            emission = score_in_blocks(score, frames, len(self.states))
        if np.isnan(emission.max()):
            for state, distribution in enumerate(self._distributions):
                if is_instance(distribution, _DISTRIBUTIONS, "Poisson"):
                    wrong = np.isnan(emission[:, state])
                    emission[wrong, state] = _poisson_scores(distribution, frames[wrong])
        return emission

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


def _priors_of(sequence: Any) -> Any:
    return sequence.priors if isinstance(sequence, Piece) else None


def _initialised(model: Any) -> Any:
    """The model, or a copy if it has yet to fill in its defaults, as its first use does."""
    name = type(model).__name__
    if not model.distributions or not all(node._initialized for node in model.distributions):
        raise InputError(f"this {name} is not fitted: its distributions have no parameters")
    if is_instance(model, "pomegranate.hmm", "SparseHMM") and model.edges is None:
        raise InputError(f"this {name} has no edges")
    if model._initialized and model.d is not None:
        return model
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


def _transition(host: Any) -> Floats:
    if is_instance(host, "pomegranate.hmm", "DenseHMM"):
        return _logs(host, "edges")
    if not hasattr(host, "_edge_log_probs"):
        raise InputError("this SparseHMM never unpacked its edges; pass them to its constructor")
    transition = np.full((host.n_distributions,) * 2, -np.inf)
    arcs = as_numbers(host._edge_idx_starts, "edges"), as_numbers(host._edge_idx_ends, "edges")
    np.logaddexp.at(transition, arcs, _logs(host, "_edge_log_probs"))  # Duplicates add up.
    return transition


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


def _poisson_scores(distribution: Any, counts: Array) -> Floats:
    """pomegranate takes 0 log 0 as NaN where a rate and its count are both 0."""
    from scipy.special import gammaln, xlogy

    rates, values = as_numbers(distribution.lambdas, "lambdas"), np.ma.filled(counts, 0)
    terms = xlogy(values, rates) - rates - gammaln(values + 1)
    scores: Floats = np.where(np.ma.getmaskarray(counts), 0, terms).sum(axis=1)
    return scores
