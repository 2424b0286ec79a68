"""Labelled sequences, laid out for the kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import N_FEATURES, Lattice, fill_features, gaps, require_memory

from ..chain._labelling import IGNORED
from ..values._potentials import Floats
from ._excerpts import Excerpt
from ._paths import HostMoves, Paths, even_positions

# As the kernel takes them: of the emissions, the moves, the steps within a state, and leaving it.
Weights = tuple[Any, Floats, Floats, Floats]

# The half-width of the alignment band, in segments: where frame labels give each frame's position
# in the order, and where that is estimated.
_KNOWN_SLACK, _ESTIMATED_SLACK = 1, 4
_FRAME_SHARE = 0.2
_MOST_CELLS_MEASURED = 1_000_000
_BYTES_A_CELL = 150.0  # a frame and a state: the features, and a pass over six sub-states
_FLOOR_UNITS, _LEAST_FLOOR = 8.0, 30.0
WIDEST_GAP = 1e4  # a wider one stands for the impossible
WIDEST_SCORE = 60.0  # whose exponential fits single precision
# A host's move this far below its best is as good as forbidden, and no more need be known.
_DEEPEST_MOVE = -100.0


@dataclass(frozen=True)
class Measures:
    """The sizes of things in a sample, which make the priors and the features free of units.

    Attributes:
        unit: the median gap, in nats, from a frame's best score to another.
        floor: the gap beyond which all scores count the same.
        duration: the mean number of frames for which a state lasts.
    """

    unit: float
    floor: float
    duration: float

    @classmethod
    def of(cls, examples: Sequence[Excerpt], moves: HostMoves) -> Measures:
        n_frames = sum(example.n_frames for example in examples)
        label_of = moves.labelling.label_of
        some = examples[:: 1 + n_frames * moves.n_states // _MOST_CELLS_MEASURED]
        unit = median_gap(gaps(np.vstack([one.potentials.emission for one in some]), WIDEST_GAP))
        # A segment that is cut lies in two excerpts.
        n_segments = sum(max(len(one.truth.order) - sum(one.is_cut) / 2, 1) for one in examples)
        states_a_label = np.count_nonzero(label_of != IGNORED) / max(len(moves.labelling.labels), 1)
        duration = max(n_frames / n_segments / max(states_a_label, 1), 1.0)
        return cls(unit, max(_FLOOR_UNITS * unit, _LEAST_FLOOR), duration)

    @property
    def reaches(self) -> tuple[int, int]:
        return max(round(self.duration / 3), 2), max(round(self.duration), 3)


class Minibatch:
    """Excerpts that one kernel call sums over. All their labels must be the model's.

    Attributes:
        gaps: (frames, M), from each frame's best score down to each state's.
        move_scores, start, end: the host's, less their best. The last two have a row a sequence.
        is_whole: (2, sequences), whether each starts, and whether it ends, with its sequence.
        free, ordered, framed: the lattices of all paths, of those that give the order, and of
            those that agree with the frame labels. The last is None if no example has any.
    """

    def __init__(self, examples: Sequence[Excerpt], moves: HostMoves, measures: Measures) -> None:
        self.examples, self._measures = examples, measures
        potentials = [example.potentials for example in examples]
        self._sizes = [one.n_frames for one in potentials]
        emission = np.vstack([one.emission for one in potentials])
        self.gaps = gaps(emission, measures.floor).astype(np.float32)
        self.move_scores = _relative(moves.scores(potentials))
        self.start = _relative(np.array([one.start for one in potentials]))
        self.end = _relative(np.array([one.end for one in potentials]))
        self.is_whole = ~np.array([example.is_cut for example in examples]).T
        self.paths = Paths(moves, self._sizes)
        self.free = self.paths.free()
        self.order_share = self.frame_share = np.zeros(len(examples))
        self._lay_out_truths(moves)

    def _lay_out_truths(self, moves: HostMoves) -> None:
        orders = [moves.as_output(example.truth.order) for example in self.examples]
        self.paths.unroll(orders)
        known = list(map(_known_positions, self.examples, map(len, orders)))
        self._positions, is_ignored = map(np.concatenate, zip(*known, strict=True))
        self._has_frames = np.array(list(map(_has_spans, self.examples, map(len, orders))))
        self.framed: Sums | None = None
        if self._has_frames.any():
            self.framed = self.paths.at(self._positions, is_ignored)
        self.ordered = self.paths.near(self._positions, _KNOWN_SLACK)

    @cached_property
    def features(self) -> NDArray[np.float32]:
        unit, reaches = self._measures.unit, self._measures.reaches
        require_memory(_BYTES_A_CELL * self.gaps.size)
        features = np.empty((*self.gaps.shape, N_FEATURES), np.float32)
        for example, first in zip(self.examples, self.paths.firsts, strict=True):
            emission, own = example.in_context(max(reaches))
            around = np.empty((*emission.shape, N_FEATURES), np.float32)
            fill_features(around, gaps(emission, self._measures.floor), unit, reaches)
            features[first : first + example.n_frames] = around[own]
        return features

    def align(self, weights: Weights) -> None:
        """Find each frame's position in its order, and which truths have any path at all.

        Later passes keep to a band around those, which makes them linear in the frames.
        """
        if self.framed is not None:
            self._has_frames &= self.framed.sweep(*weights) > -math.inf
        longest = int(self.paths.n_segments.max())
        if not self._has_frames.all():
            # Segments of random lengths stray from an even spread by the root of their number.
            widest = min(longest, 64 + 8 * math.sqrt(longest))
            slack, reached = min(_ESTIMATED_SLACK * 2, longest), np.array(-np.inf)
            while longest > _ESTIMATED_SLACK:
                before, reached = reached, self._recentre(weights, slack)
                if slack >= widest or (reached > -math.inf).all() & (reached < before + 1).all():
                    break
                slack *= 2
            self.ordered = self.paths.near(self._positions, _ESTIMATED_SLACK)
        is_possible = self.ordered.sweep(*weights) > -math.inf
        self.frame_share = _FRAME_SHARE * (self._has_frames & is_possible)
        self.order_share = is_possible - self.frame_share

    def measured(self) -> list[tuple[Sums, Floats]]:
        """Cross-validation measures the log-probabilities of these lattices, times these shares."""
        return [(self.ordered, (self.order_share > 0).astype(np.float64))]

    def meets_zeros(self, weights: Weights) -> bool:
        """Whether the emissions of -inf rule out a truth that the moves allow."""
        is_finite = np.vstack([one.potentials.emission > -np.inf for one in self.examples])
        if is_finite.all():
            return False
        hard = weights[0] * is_finite[:, :, None], *weights[1:]
        return any(np.isinf(t.sweep(*hard)[shares > 0]).any() for t, shares in self.terms()[1:])

    def terms(self) -> list[tuple[Sums, Floats]]:
        """The likelihood is the sum of these lattices' logs, times these shares."""
        terms: list[tuple[Sums, Floats]] = [
            (self.free, -self.order_share - self.frame_share),
            (self.ordered, self.order_share),
        ]
        return terms if self.framed is None else [*terms, (self.framed, self.frame_share)]

    def _recentre(self, weights: Weights, slack: int) -> Floats:
        lattice: Lattice = self.paths.near(self._positions, slack)
        peaks = np.zeros(len(self.gaps), np.int32)
        logs = lattice.sweep(*weights, np.ones(len(self.examples)), no_derivatives(weights), peaks)
        moved = np.repeat((logs > -math.inf) & ~self._has_frames, self._sizes)
        self._positions = np.where(moved, self.paths.positions(peaks), self._positions)
        return logs


class PartlyLabelled(Minibatch):
    """Excerpts with unlabelled frames inside, which could hide segments.

    `framed` has every path that agrees with the labelled frames.
    """

    def _lay_out_truths(self, moves: HostMoves) -> None:
        super()._lay_out_truths(moves)
        allowed = np.vstack([example.allowed_states(moves.labelling) for example in self.examples])
        self.framed = self._agreeing = _Masked(self.free, allowed[:, :, None])

    def measured(self) -> list[tuple[Sums, Floats]]:
        return self.terms()[1:]

    def align(self, weights: Weights) -> None:
        n_segments = np.array([len(example.truth.order) for example in self.examples])
        n_labels = np.array([example.known.sum() for example in self.examples])
        # Labels that lie close together say little more than two of them a segment would.
        shares = np.clip(2 * n_segments / np.maximum(n_labels, 1), _FRAME_SHARE, 1.0)
        self.frame_share = shares * (self._agreeing.sweep(*weights) > -math.inf)
        # The labelled frames' order may lack segments. But without it, flicker would cost nothing.
        shares = (1 - _FRAME_SHARE) * n_labels / self._sizes
        self.order_share = shares * (self.ordered.sweep(*weights) > -math.inf)


class _Masked(NamedTuple):
    lattice: Lattice
    allowed: NDArray[np.bool_]

    def sweep(self, emission: Any, *others: Any) -> Floats:
        return self.lattice.sweep(emission * self.allowed, *others)


Sums = Lattice | _Masked


def gentle_scale(unit: float, n_states: int) -> float:
    """A scale on the emissions at which the best state does not drown all the others."""
    return min(1.0, (3 + math.log(n_states)) / unit)


def median_gap(below: Floats) -> float:
    """Of those from a frame's best score to another that is possible."""
    below = below[(below > 0) & (below < WIDEST_GAP)]
    return max(float(np.median(below)), 1 / WIDEST_GAP) if len(below) else 1.0


def no_derivatives(weights: Weights) -> tuple[NDArray[np.floating], ...]:
    """Zeros for the kernel to add to."""
    return np.zeros(weights[0].shape, np.float32), *map(np.zeros_like, weights[1:])


def _relative(scores: Floats) -> Floats:
    best = np.nan_to_num(scores.max(axis=1, keepdims=True), neginf=0.0)
    return np.where(scores > -np.inf, np.maximum(scores - best, _DEEPEST_MOVE), -np.inf)


def _has_spans(example: Excerpt, n_segments: int) -> bool:
    return example.truth.spans is not None and len(example.truth.spans) == n_segments


def _known_positions(
    example: Excerpt, n_segments: int
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Each frame's position in the order, and whether it is ignored; or else an even spread."""
    n_frames = example.n_frames
    is_ignored = np.ones(n_frames, bool)
    if not _has_spans(example, n_segments):
        return even_positions(n_frames, n_segments), ~is_ignored
    opened = np.zeros(n_frames, np.intp)
    for _, start, stop in example.truth.spans or ():
        opened[start], is_ignored[start:stop] = 1, False
    return opened.cumsum(), is_ignored
