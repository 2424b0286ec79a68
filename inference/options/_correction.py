"""Learnt scores that are added to a host's: sub-states, each of which reads the frames around."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runless.cyx.internal import N_FEATURES, fill_features, require_memory

from ..chain._moves import Moves
from ..chain._topology import Topology
from ..errors import InputError
from ..values._checks import real_number, whole_number
from ..values._potentials import Floats
from ..values._stored import label_from_json, label_to_json
from ..values._transitions import FEW_STATES, Indices

LARGEST = 1e6
_PICKLE_VERSION = 1
_LONGEST_STEP = 2
# Features are made for about this many frames times states at once.
_CHUNK_CELLS = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """Each of the M states becomes n sub-states in a row. Every score is added to the host's.

    A move from another state enters the first sub-state and may leave from any. `fill_features`
    defines the F features.

    Attributes:
        states: the names of the host's states.
        unit, reaches: the features' unit, in nats, and how far their means reach, in frames.
        own: (F, n), the weight of a state's own features in the score of each sub-state.
        bias: (M, n), added at every frame.
        inner: (n, n), for staying in a state, from one sub-state to the same or a later one.
        leave: (n,), for leaving the state from each.
        start, end: (M, n), for the first and the last frame.
        pairs: (M, M), for leaving one state for another; or None.
        cross: (F, M, M, n), the weight of each state's features in each state's score; or None.
    """

    states: tuple[Hashable, ...]
    unit: float
    reaches: tuple[int, int]
    own: Floats
    bias: Floats
    inner: Floats
    leave: Floats
    start: Floats
    end: Floats
    pairs: Floats | None = None
    cross: Floats | None = None

    def __post_init__(self) -> None:
        near, far = (whole_number("a reach", reach, 1) for reach in self.reaches)
        unit = real_number("unit", self.unit, 1 / LARGEST, LARGEST)
        vars(self).update(states=tuple(self.states), reaches=(near, far), unit=unit)
        m, n = len(self.states), whole_number("the number of sub-states", len(self.leave), 1)
        shapes = {"own": (N_FEATURES, n), "bias": (m, n), "inner": (n, n), "leave": (n,)}
        shapes |= {"start": (m, n), "end": (m, n), "pairs": (m, m), "cross": (N_FEATURES, m, m, n)}
        for name, shape in shapes.items():
            if getattr(self, name) is None and name in ("pairs", "cross"):
                continue
            array = vars(self)[name] = np.array(getattr(self, name), np.float64)
            if array.shape != shape or not (abs(array) < LARGEST).all():
                raise InputError(
                    f"{name} must have shape {shape}, and hold numbers below {LARGEST:g}"
                )
            array.flags.writeable = False
        if self.pairs is not None and m > FEW_STATES:
            raise InputError(f"pairs is only for models of up to {FEW_STATES} states")

    @property
    def n_substates(self) -> int:
        return len(self.leave)

    @property
    def n_numbers(self) -> int:
        return sum(array.size for array in self._arrays().values())

    def _arrays(self) -> dict[str, Floats]:
        names = ("own", "bias", "inner", "leave", "start", "end", "pairs", "cross")
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def scaled(self, factor: float) -> Correction:
        scaled: dict[str, Any] = {name: factor * array for name, array in self._arrays().items()}
        return replace(self, **scaled)

    def to_dict(self, write_label: Callable[[Hashable], Any] = label_to_json) -> dict[str, Any]:
        head = {"states": list(map(write_label, self.states)), "unit": self.unit}
        arrays = {name: array.tolist() for name, array in self._arrays().items()}
        return head | {"reaches": list(self.reaches)} | arrays

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> Correction:
        states: dict[str, Any] = {"states": tuple(map(label_from_json, document["states"]))}
        return cls(**document | states)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (_PICKLE_VERSION, self.states, self.unit, self.reaches, self._arrays())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Correction) and self.to_dict(_same) == other.to_dict(_same)

    def __hash__(self) -> int:
        return hash(self.states)

    def __repr__(self) -> str:
        return f"<Correction of {self.n_numbers:,} numbers for {len(self.states)} states>"

    def split(self, topology: Topology) -> Topology:
        """The topology of the sub-states, each of which has its own column of scores."""
        moves, (m, n) = topology.moves, self.bias.shape
        is_stay = (moves.source == moves.target) & ~moves.opens
        staying, moving = moves.source[is_stay], ~is_stay
        stays = Moves.of_arcs(staying, staying, moves.score[:, is_stay], opens=False)
        source, target, opens = moves.source[moving], moves.target[moving], moves.opens[moving]
        score = moves.score[:, moving] + (0.0 if self.pairs is None else self.pairs[source, target])
        others = replace(moves, source=source, target=target, score=score, opens=opens)
        number, (before, after) = np.arange(m * n).reshape(m, n).T, inner_steps(n)
        parts = [
            stays.copies(number[before], number[after], self.inner[before, after, None]),
            others.copies(number, number[0], self.leave[:, None]),
        ]
        start, end = topology.start[:, None] + self.start, topology.end[:, None] + self.end
        copied = np.repeat(np.arange(m), n)
        split = topology.of_copies(copied, Moves.join(parts), start.ravel(), end.ravel())
        return replace(split, column=None)

    def scorer(self, scale: float, biases: Floats) -> Callable[[Floats], Floats]:
        """What turns a sequence's gaps into scores (frames, M n): biases - scale gaps + these."""
        weights = feature_weights(self.own, self.cross, scale * self.unit)
        bias, context = (self.bias + biases[:, None]).ravel(), max(self.reaches)
        height = max(_CHUNK_CELLS // len(self.states), 8 * context)

        def score_chunk(gaps: Floats) -> Floats:
            features = np.empty((*gaps.shape, N_FEATURES))
            fill_features(features, gaps, self.unit, self.reaches)
            scores = (features.reshape(-1, len(weights)) @ weights).reshape(len(gaps), -1)
            return np.add(scores, bias, out=scores)

        def score(gaps: Floats) -> Floats:
            if len(gaps) <= height:
                return score_chunk(gaps)
            require_memory(8.0 * len(gaps) * len(bias))
            scores = np.empty((len(gaps), len(bias)))
            for first in range(0, len(gaps), height):
                lead = min(first, context)
                chunk = score_chunk(gaps[first - lead : first + height + context])
                scores[first : first + height] = chunk[lead : lead + height]
            return scores

        return score


def inner_steps(n_substates: int) -> tuple[Indices, Indices]:
    """The steps within a state: from each sub-state to itself and to the next two."""
    ahead = np.arange(n_substates) - np.arange(n_substates)[:, None]
    before, after = np.nonzero((ahead >= 0) & (ahead <= _LONGEST_STEP))
    return before, after


def feature_weights(own: Floats, cross: Floats | None, host_weight: float) -> Floats:
    """One matrix for all: (F, n) for a state's features, or (M F, M n) for a frame's."""
    own = own.copy()
    own[0] += host_weight  # the first feature is the host's own score
    if cross is None:
        return own
    m, weights = cross.shape[1], cross.transpose(1, 0, 2, 3).copy()
    weights[range(m), :, range(m)] += own
    return weights.reshape(m * N_FEATURES, -1)


def _same(label: Hashable) -> Hashable:
    return label


def _unpickle(version: int, *parts: Any) -> Correction:
    if version != _PICKLE_VERSION:
        raise InputError(f"this correction was pickled by a later release (version {version})")
    return Correction(*parts[:-1], **parts[-1])
