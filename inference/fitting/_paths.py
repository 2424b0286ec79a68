"""The kernel's lattices for some sequences: all paths, and those that agree with the truth."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import Lattice, require_memory

from ..chain._labelling import IGNORED, Labelling
from ..chain._moves import matches
from ..values._potentials import Floats, Potentials
from ..values._transitions import FEW_STATES, Indices, Sticky

_Arcs = tuple[Indices, Indices, Indices, Indices]


@dataclass(frozen=True, eq=False)
class HostMoves:
    """A host's moves as the columns of a table: first each state's silent stay, then the arcs.

    Attributes:
        source, target, opens: of each column.
        keys: each state's key, if there is a rank-one block. Arcs then join equal keys, and before
            them comes a column for each state's moves to all other keys. That counts as opening
            if it leaves a label, so a segment pays its penalty at its end.
        is_shared: all sequences have the same moves at every frame, so one row holds the scores.
    """

    labelling: Labelling
    source: Indices
    target: Indices
    opens: NDArray[np.bool_]
    is_shared: bool
    keys: Indices | None = None

    @classmethod
    def of(cls, potentials: Sequence[Potentials], labelling: Labelling) -> HostMoves:
        transitions = potentials[0].transitions
        n_states = transitions.n_states
        is_shared = len(transitions.shape) == 2 and all(
            transitions.equals(one.transitions) for one in potentials
        )
        if not is_shared or n_states <= FEW_STATES:
            require_memory(64.0 * n_states**2)
            source, target = np.divmod(np.arange(n_states**2), n_states)
        elif isinstance(transitions, Sticky):
            return cls.of_block(labelling, _keys(labelling))
        else:
            source, target, _ = transitions.arcs()
        arcs = source, target, labelling.opening(source, target)
        return cls(labelling, *_after_stays(n_states, *arcs), is_shared)

    @classmethod
    def of_block(cls, labelling: Labelling, keys: Indices) -> HostMoves:
        states, leaves = np.arange(len(keys)), labelling.label_of != IGNORED
        source, target = matches(keys, keys)
        opens = labelling.opening(source, target)
        is_arc = opens | (source != target)
        source, target = (np.append(states, ends[is_arc]) for ends in (source, target))
        columns = _after_stays(len(states), source, target, np.append(leaves, opens[is_arc]))
        return cls(labelling, *columns, True, keys)

    @property
    def has_block(self) -> bool:
        return self.keys is not None

    @property
    def first_arc(self) -> int:
        return self.n_states * (2 if self.has_block else 1)

    @property
    def n_states(self) -> int:
        return len(self.labelling.label_of)

    def scores(self, potentials: Sequence[Potentials]) -> Floats:
        """The table: one row if the moves are shared, and otherwise one for each frame."""
        transitions = potentials[0].transitions
        if self.is_shared:
            table = transitions.between(self.source, self.target)[None]
        else:
            require_memory(32.0 * len(self.source) * sum(one.n_frames for one in potentials))
            table = np.vstack([self._rows(one) for one in potentials])
        # A state's move to itself is its stay, or an arc if it opens a segment.
        is_arc = np.arange(len(self.source)) >= self.n_states
        is_loop = self.source == self.target
        is_used = ~is_loop | (is_arc == self.labelling.opening(self.source, self.target))
        table = np.where(is_used, table, -np.inf)
        if self.has_block:
            assert isinstance(transitions, Sticky)
            table[0, self.n_states : self.first_arc] = transitions.leave
        return table

    def _rows(self, potentials: Potentials) -> Floats:
        rows = np.zeros((potentials.n_frames, len(self.source)))
        rows[1:] = potentials.transitions.between(self.source, self.target)
        return rows

    def columns(self, sources: Indices, targets: Indices) -> Indices:
        """The column of the arc between each pair of states, or -1."""
        n_states, first = self.n_states, self.first_arc
        listed = np.append((self.source * n_states + self.target)[first:], n_states**2)
        wanted = sources * n_states + targets
        place = np.searchsorted(listed, wanted)
        columns = np.where(listed[place] == wanted, first + place, -1)
        if self.keys is None:
            return columns
        return np.where(self.keys[sources] == self.keys[targets], columns, n_states + sources)

    def as_output(self, order: Iterable[Hashable]) -> list[int]:
        """As the model gives it, in indices: "anna" is "ana" if n cannot follow itself."""
        labels = pairwise([-1, *self.labelling.indices(order)])
        return [label for last, label in labels if label != last or self._repeatable[label]]

    @cached_property
    def _repeatable(self) -> NDArray[np.bool_]:
        """For each label, whether an order could hold it twice in a row."""
        label_of = self.labelling.label_of
        can_repeat = np.full(len(self.labelling.labels), (label_of == IGNORED).any())
        within = self.opens & (label_of[self.source] == label_of[self.target])
        within[: self.first_arc] = False
        can_repeat[label_of[self.target[within]]] = True
        return can_repeat


class Paths:
    """Lattices over sequences that lie end to end.

    An order of c labels has the positions 0 to c, and a path is at position i once it has opened i
    segments. A position's nodes are the states of its label, then the ignored states.
    """

    def __init__(self, moves: HostMoves, sizes: Sequence[int]) -> None:
        self._moves, self._sizes = moves, np.array(sizes)
        self.bounds = np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp)
        self.firsts, self.lasts = self.bounds[:-1], self.bounds[1:] - 1
        frames = np.arange(self.bounds[-1], dtype=np.int32)
        self._row = np.zeros_like(frames) if moves.is_shared else frames

    def free(self) -> Lattice:
        """Every path."""
        moves, n_states = self._moves, self._moves.n_states
        columns, low = np.arange(moves.first_arc, len(moves.source)), np.zeros_like(self._row)
        return Lattice(
            self.bounds,
            low,
            low + n_states,
            self._row,
            *_arcs(np.arange(n_states), moves.source[columns], moves.target[columns], columns),
            keys=None if moves.keys is None else moves.keys.astype(np.int32),
            complete=len(columns) == n_states**2 and not moves.has_block,
        )

    def unroll(self, orders: Sequence[Sequence[int]]) -> None:
        """Lay out the nodes and arcs of these orders, for the methods below."""
        labelling = self._moves.labelling
        self.n_segments = np.array([len(order) for order in orders])
        self._origins = np.cumsum(self.n_segments + 1) - self.n_segments - 1
        label = np.array([each for order in orders for each in (IGNORED, *order)])

        by_label = np.argsort(labelling.label_of, kind="stable")
        counts = np.bincount(labelling.label_of - IGNORED, minlength=len(labelling.labels) + 1)
        n_ignored, n_own = counts[0], np.where(label == IGNORED, 0, counts[label - IGNORED])
        self._first_node = np.concatenate([[0], np.cumsum(n_own + n_ignored)])
        self._first_ignored = self._first_node[:-1] + n_own
        self._position, rank = _expand(n_own + n_ignored)
        own = (np.cumsum(counts) - counts)[label - IGNORED][self._position] + rank
        ignored = rank - n_own[self._position]
        state = by_label[np.where(ignored < 0, own, ignored)]

        # From each node, try those of its own position and the labelled ones of the next.
        reach = (n_own + n_ignored + np.append(n_own[1:], 0))[self._position]
        require_memory(80.0 * reach.sum())
        source, rank = _expand(reach)
        target = self._first_node[self._position[source]] + rank
        column = self._moves.columns(state[source], state[target])
        advances = self._position[target] > self._position[source]
        kept = (column >= 0) & (labelling.opening(state[source], state[target]) == advances)
        self._unrolled = _arcs(state, source[kept], target[kept], column[kept])

    def near(self, positions: Indices, slack: int) -> Lattice:
        """The paths that give the orders, and keep within `slack` of each frame's position."""
        origin, last = (np.repeat(each, self._sizes) for each in (self._origins, self.n_segments))
        low = self._first_node[origin + np.clip(positions - slack, 0, last)]
        high = self._first_node[origin + np.clip(positions + slack, 0, last) + 1]
        opening = self._first_ignored[self._origins + np.minimum(self.n_segments, 1)]
        stop = np.where(self.n_segments > 0, opening, self._first_node[self._origins + 1])
        high[self.firsts] = np.minimum(high[self.firsts], stop)
        closing = self._first_node[self._origins + self.n_segments]
        low[self.lasts] = np.maximum(low[self.lasts], closing)
        return self._within(low, np.maximum(low, high))

    def at(self, positions: Indices, is_ignored: NDArray[np.bool_]) -> Lattice:
        """The paths with exactly these positions, and these frames outside every segment."""
        place = np.repeat(self._origins, self._sizes) + positions
        middle = self._first_ignored[place]
        return self._within(
            np.where(is_ignored, middle, self._first_node[place]),
            np.where(is_ignored, self._first_node[place + 1], middle),
        )

    def positions(self, nodes: Indices) -> Indices:
        """The position of each frame's node."""
        return np.asarray(self._position[nodes] - np.repeat(self._origins, self._sizes))

    def _within(self, low: Indices, high: Indices) -> Lattice:
        band = low.astype(np.int32), high.astype(np.int32)
        return Lattice(self.bounds, *band, self._row, *self._unrolled)


def even_positions(n_frames: int, n_segments: int) -> NDArray[np.intp]:
    """Each frame's position in an order whose segments are equally long."""
    return -(-np.arange(1, n_frames + 1, dtype=np.intp) * n_segments // n_frames)


def _keys(labelling: Labelling) -> Indices:
    """A key for each label, as a move within one need not open a segment.

    A label with very many states would take too many arcs, so each gets its own key. Moves
    among them then pay the penalty in fitting, though not in decoding.
    """
    by_label = labelling.label_of.astype(np.intp) - IGNORED
    sizes = np.bincount(by_label)
    is_alone = (sizes[by_label] > FEW_STATES) | (labelling.label_of == IGNORED)
    return np.where(is_alone, len(sizes) + np.arange(len(by_label)), by_label)


def _after_stays(
    n_states: int, source: Indices, target: Indices, opens: Any
) -> tuple[Any, Any, Any]:
    stays, silent = np.arange(n_states, dtype=np.intp), np.zeros(n_states, bool)
    return np.append(stays, source), np.append(stays, target), np.append(silent, opens)


def _expand(counts: Indices) -> tuple[Indices, Indices]:
    """Each index as often as its count, and beside it 0, 1, 2, ..."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _arcs(state: Indices, source: Indices, target: Indices, column: Indices) -> _Arcs:
    """The nodes and arcs as the kernel takes them. `source` must be sorted."""
    first_arc = np.searchsorted(source, np.arange(len(state) + 1))
    target, column = (np.append(a, 0).astype(np.int32) for a in (target, column))  # never empty
    return state.astype(np.int32), first_arc, target, column
