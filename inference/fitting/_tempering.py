"""Tempering an HMM that counts the same evidence many times, because neighbouring frames are alike.

Two things must agree. The frames of a segment are correlated, which says how far the emissions may
be scaled down. And the best paths switch more often than the model's own transitions expect, which
says how far they need to be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from runless.cyx.internal import best_path, expected_length

from ..chain._labelling import Labelling
from ..chain._topology import Topology
from ..decoding._engine import Engine
from ..decoding._model import Model
from ..options._calibration import Calibration
from ..values._potentials import Floats, Potentials
from ..values._transitions import Indices, Sticky, Transitions
from ._examples import WIDEST_GAP

_LONGEST_LAG = 30
# A model that is right measures up to about this.
_LEAST_REDUNDANCY = 1.3
# The scale is redundancy ** -power, for a power up to this.
_HIGHEST_POWER = 1.5
_LEAST_EXCESS = 1.1
_EM_ROUNDS = 3
# The best path is shorter than the posterior's mean; but by more than this, it has lost segments.
_LEAST_SHARE_OF_MEAN = 0.75


def fit_tempering(potentials: Sequence[Potentials], labelling: Labelling) -> Calibration:
    sequences = _Sequences(potentials, labelling)
    if not sequences.emissions:
        return Calibration(notes=("The model gives every sequence probability zero.",))
    redundancy = _redundancy(sequences.emissions, sequences.paths)
    if redundancy < _LEAST_REDUNDANCY:
        return Calibration(notes=("Neighbouring frames give about independent evidence.",))

    n_found, n_expected = sequences.n_best(1.0), sequences.n_expected(0.0)
    source = "the transitions expect"
    if _looks_set_by_hand(potentials[0].transitions):
        n_expected, source = sequences.n_by_em(1 / redundancy, n_expected), "the input suggests"
    found = (
        f"About {redundancy:.1f} neighbouring frames give the evidence of one. The best paths have "
        f"{n_found:,} segments, and {source} {n_expected:,.0f}."
    )
    if n_found <= _LEAST_EXCESS * n_expected:
        return Calibration(notes=(found, "So tempering would only lose true segments."))
    # The second term guards against transitions that are too sticky for this input.
    wanted = max(n_expected, _LEAST_SHARE_OF_MEAN * sequences.n_expected(1 / redundancy))
    powers = [0.0, _HIGHEST_POWER / 3, 2 * _HIGHEST_POWER / 3, _HIGHEST_POWER]
    counts: list[float] = [n_found]
    while counts[-1] > wanted and len(counts) < len(powers):
        counts.append(sequences.n_best(redundancy ** -powers[len(counts)]))
    power = powers[len(counts) - 1]
    if counts[-1] <= wanted < n_found:  # between the last two
        power -= powers[1] * (wanted - counts[-1]) / (counts[-2] - counts[-1])
    return Calibration(redundancy**-power, notes=(found,))


def _looks_set_by_hand(transitions: Transitions) -> bool:
    """Whether each state's ways out all score the same. Then its stay is likely a guess too."""
    if isinstance(transitions, Sticky):
        return True
    source, target, score = transitions.arcs()
    source, score = source[source != target], score[:, source != target]
    return bool(np.allclose(score, score[:, np.searchsorted(source, source)]))


class _Sequences:
    """Those that have a path, with their models and their best paths."""

    def __init__(self, potentials: Sequence[Potentials], labelling: Labelling) -> None:
        self._labelling = labelling
        self._models: list[Model] = []
        self.emissions: list[Floats] = []
        self.paths: list[Indices] = []
        last = None
        for one in potentials:
            if last is None or not last._has_moves_of(one):
                last = one
                model = Model.of(Topology.of(one.transitions, one.start, one.end, labelling))
            if (path := best_path(model.graph(logs=True), one.emission)[0]) is not None:
                self._models.append(model)
                self.emissions.append(one.emission)
                self.paths.append(path)

    def n_best(self, scale: float) -> int:
        """The number of segments on the best paths, with the emissions scaled."""
        pairs = zip(self._models, self.emissions, strict=True)
        found = (best_path(m.graph(logs=True), scale * emission)[0] for m, emission in pairs)
        paths = self.paths if scale == 1 else [path for path in found if path is not None]
        joined, firsts = np.concatenate(paths), np.cumsum([0, *map(len, paths[:-1])])
        opens = self._labelling.opening(np.roll(joined, 1), joined)
        opens[firsts] = self._labelling.label_of[joined[firsts]] >= 0
        return int(opens.sum())

    def n_by_em(self, scale: float, n_prior: float) -> float:
        """The mean number of segments, with the odds of a switch raised until it expects that."""
        count = n_prior = max(n_prior, 1e-9)
        for _ in range(_EM_ROUNDS):
            count = max(self.n_expected(scale, -math.log(count / n_prior)), n_prior)
        return count

    def n_expected(self, scale: float, penalty: float = 0.0) -> float:
        """The mean number of segments. At a scale of 0, the transitions alone decide it."""
        means: dict[tuple[int, int], float] = {}
        models = {model: Model.of(model.topology.penalised(penalty)) for model in set(self._models)}
        total = 0.0
        for index, (model, emission) in enumerate(zip(self._models, self.emissions, strict=True)):
            key = (id(model), len(emission)) if scale == 0 else (0, index)
            if key not in means:
                scores = scale * emission if scale else np.zeros_like(emission)
                engine = Engine(models[model], scores)
                means[key] = expected_length(engine.chain, engine.occupancy())
            total += means[key]
        return total


def _redundancy(emissions: list[Floats], paths: list[Indices]) -> float:
    """The integrated autocorrelation, inside segments, of the evidence against the best path."""
    path, frames = np.concatenate(paths), np.arange(sum(map(len, paths)))
    scores = np.vstack(emissions)
    against = np.clip(scores - scores[frames, path, None], -WIDEST_GAP, WIDEST_GAP).astype(
        np.float32
    )
    residual = np.copysign(np.log1p(abs(against)), against)
    for state in np.unique(path):
        own = path == state
        residual[own] -= residual[own].mean(axis=0)

    begins = np.append(True, path[1:] != path[:-1])
    begins[np.cumsum([len(each) for each in paths[:-1]], dtype=np.intp)] = True
    stop = np.append(np.flatnonzero(begins)[1:], len(path))[begins.cumsum() - 1]
    # τ = 1 + 2 Σ_t r_t · (r_{t+1} + ... + r_last) / Σ_t r_t · r_t
    sums = residual.cumsum(axis=0)
    ahead = sums[np.minimum(frames + _LONGEST_LAG, stop) - 1] - sums
    variance = float(np.vdot(residual, residual))
    return (
        1 + 2 * float(np.vdot(residual, ahead)) / variance if variance > 1e-6 * len(path) else 1.0
    )
