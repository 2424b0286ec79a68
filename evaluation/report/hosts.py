"""Fitting each host library's model to a data set's frame labels."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.adapters import FrameModel
from runless.datasets import Dataset, Example

from .._segments import runs
from ._features import Features

Floats = NDArray[np.float64]

# Each host, named as our extra is, and the distribution that fits its models.
DISTRIBUTIONS = {
    "hmmlearn": "hmmlearn",
    "pomegranate": "pomegranate",
    "crfsuite": "sklearn-crfsuite",
}
MODULES = {
    "hmmlearn": "hmmlearn.hmm",
    "pomegranate": "pomegranate.hmm",
    "crfsuite": "sklearn_crfsuite",
}
FAMILIES = {"hmmlearn": "HMM", "pomegranate": "HMM", "crfsuite": "CRF"}
SEMI_MARKOV = "semi-markov"

MOVE_PRIOR = 0.01
SYMBOL_PRIOR = 0.5
POOLED_SHARE = 0.5
RIDGE = 0.05
LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class Training:
    """How a task's models are fitted.

    Attributes:
        parts: each segment is cut evenly into this many states, which share its label.
        diagonal: an HMM's Gaussians have no covariances, as is usual for speech.
        c2, max_iterations: the L2 penalty and the limit on L-BFGS, for the chain CRF and the
            semi-Markov CRF alike.
    """

    parts: int = 1
    diagonal: bool = False
    c2: float = 1.0
    max_iterations: int = 150


@dataclass(frozen=True)
class Fitted:
    """A host's model, with what decoding needs.

    Attributes:
        labels: each state's label, for `labels=`.
        encode: one example's frames as the host takes them.
    """

    model: Any
    labels: dict[Hashable, Hashable]
    encode: Callable[[Example], Any]

    def inputs(self, examples: Sequence[Example]) -> list[Any]:
        return [self.encode(example) for example in examples]


class _Hmm(NamedTuple):
    """Probabilities. `emission` is a table of symbols, or the means and covariances."""

    labels: dict[Hashable, Hashable]
    start: Floats
    transition: Floats
    emission: tuple[Floats, ...]

    @property
    def covariance_type(self) -> str:
        return "diag" if self.emission[1].ndim == 2 else "full"


def installed_hosts() -> list[str]:
    def usable(host: str) -> bool:
        try:
            found = version(DISTRIBUTIONS[host])
        except PackageNotFoundError:
            return False
        return not (host == "pomegranate" and found.startswith("0."))  # another interface

    return [host for host in DISTRIBUTIONS if usable(host)]


def import_hosts(hosts: Sequence[str]) -> None:
    """Ahead of use, so that imports are not timed, and a limit on threads reaches the hosts."""
    for host in hosts:
        importlib.import_module(MODULES[host])


def fit_host(host: str, data: Dataset, training: Training) -> Fitted:
    """Fit to `data.train` alone. Frames that are a classifier's scores need no training."""
    if data.kind in ("probabilities", "logits"):
        states = [str(column) for column in range(data.test[0].frames.shape[1])]
        model = FrameModel(states=states, scores=data.kind)
        return Fitted(model, {state: state for state in states}, attrgetter("frames"))
    features = Features(data)
    paths = [_path(example, training.parts) for example in data.train]
    if host == "crfsuite":
        return _fit_crfsuite(data, features, paths, training)
    hmm = _estimate_hmm(data, features, paths, training.diagonal)
    build = {"hmmlearn": _build_hmmlearn, "pomegranate": _build_pomegranate}[host]
    return Fitted(build(hmm), hmm.labels, features.array)


def _path(example: Example, parts: int) -> list[tuple[Any, int]]:
    return [
        (label, (2 * offset + 1) * parts // (2 * (stop - start)))
        for label, start, stop in runs(example.labels)
        for offset in range(stop - start)
    ]


def _fit_crfsuite(
    data: Dataset, features: Features, paths: list[list[tuple[Any, int]]], training: Training
) -> Fitted:
    from sklearn_crfsuite import CRF

    model = CRF(
        c2=training.c2,
        max_iterations=training.max_iterations,
        all_possible_transitions=True,
        all_possible_states=data.kind != "tokens",
        min_freq=-1e100,  # The default of 0 drops every feature whose values sum to less.
    )
    names = {state: f"{state[0]}/{state[1]}" for path in paths for state in path}
    model.fit(
        [features.attributes(example) for example in data.train],
        [[names[state] for state in path] for path in paths],
    )
    return Fitted(model, {name: label for (label, _), name in names.items()}, features.attributes)


def _estimate_hmm(
    data: Dataset, features: Features, paths: list[list[tuple[Any, int]]], diagonal: bool
) -> _Hmm:
    """With the states known, the likeliest parameters are counts and moments, lightly smoothed."""
    states = sorted({state for path in paths for state in path})
    index_of = {state: index for index, state in enumerate(states)}
    numbered = [np.array([index_of[state] for state in path]) for path in paths]
    start = np.full(len(states), MOVE_PRIOR)
    moves = np.full((len(states), len(states)), MOVE_PRIOR)
    for path in numbered:
        start[path[0]] += 1
        np.add.at(moves, (path[:-1], path[1:]), 1)

    frames = np.vstack([features.array(example) for example in data.train])
    owners = np.concatenate(numbered)
    seen = [frames[owners == state] for state in range(len(states))]
    emission: tuple[Floats, ...]
    if data.kind == "symbols":
        counts = np.array([np.bincount(own[:, 0], minlength=data.n_symbols) for own in seen])
        emission = (_normalise(counts + SYMBOL_PRIOR),)
    elif diagonal:
        variances = np.array([own.var(axis=0) for own in seen]) + LEAST_VARIANCE
        emission = (np.array([own.mean(axis=0) for own in seen]), variances)
    else:
        spreads = np.array([np.cov(own.T, bias=True) for own in seen])
        pooled = np.average(spreads, axis=0, weights=[len(own) for own in seen])
        shared = POOLED_SHARE * pooled + RIDGE * np.eye(len(pooled))
        means = np.array([own.mean(axis=0) for own in seen])
        emission = (means, (1 - POOLED_SHARE) * spreads + shared)
    labels: dict[Hashable, Hashable] = {index: label for (label, _), index in index_of.items()}
    return _Hmm(labels, _normalise(start), _normalise(moves), emission)


def _normalise(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


def _build_hmmlearn(hmm: _Hmm) -> Any:
    from hmmlearn.hmm import CategoricalHMM, GaussianHMM

    if len(hmm.emission) == 1:
        model = CategoricalHMM(len(hmm.start))
        (model.emissionprob_,) = hmm.emission
    else:
        model = GaussianHMM(len(hmm.start), covariance_type=hmm.covariance_type)
        model.means_, model.covars_ = hmm.emission
    model.n_features = hmm.emission[0].shape[1]
    model.startprob_, model.transmat_ = hmm.start, hmm.transition
    return model


def _build_pomegranate(hmm: _Hmm) -> Any:
    import torch
    from pomegranate.distributions import Categorical, Normal
    from pomegranate.hmm import DenseHMM

    emission = [torch.tensor(parameter) for parameter in hmm.emission]
    if len(emission) == 1:
        distributions = [Categorical(row[None]) for row in emission[0]]
    else:
        distributions = [
            Normal(*moments, hmm.covariance_type) for moments in zip(*emission, strict=True)
        ]
    # Equal ends, since hmmlearn has none; and double precision, since hmmlearn uses it.
    ends = np.full(len(hmm.start), 1 / len(hmm.start))
    edges, starts, ends = (torch.tensor(each) for each in (hmm.transition, hmm.start, ends))
    return DenseHMM(distributions, edges=edges, starts=starts, ends=ends).double()
