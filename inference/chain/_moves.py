"""The moves between the kernel's states: single arcs, and rank-one blocks of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from runless.cyx.internal import require_memory

from ..values._scores import Floats
from ..values._transitions import FEW_STATES, Indices, Sticky, Transitions
from ._labelling import IGNORED, Labelling

Flags = NDArray[np.bool_]

# A block is cheaper than its arcs once it has more than this many for each of its ports.
_ARCS_PER_PORT = 3
_BYTES_TO_MAKE_AN_ARC = 64.0


class Ports(NamedTuple):
    """The tails, or the heads, of blocks. Each field has one entry a port."""

    block: Indices
    state: Indices
    key: Indices
    score: Floats

    def take(self, chosen: Any) -> Ports:
        return Ports(self.block[chosen], self.state[chosen], self.key[chosen], self.score[chosen])

    def as_intp(self) -> tuple[NDArray[Any], ...]:
        """For the kernel. On Windows before numpy 2, new indices have 32 bits."""
        return *(np.asarray(indices, np.intp) for indices in self[:3]), self.score


_NO_INDICES = np.empty(0, np.intp)
_NO_PORTS = Ports(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.empty(0))
_NO_BLOCKS = np.empty(0, bool)


@dataclass(frozen=True, eq=False)
class Moves:
    """Every allowed move, each either silent or opening a segment with its target's label.

    A rank-one block leads from each of its tails to each of its heads that has another key, and
    scores the sum of the two. The keys of an opening block are its states' labels; those of a
    silent block are the user's states.

    Attributes:
        source, target, opens: (A,), the arcs.
        score: (1, A); or (T-1, A), where `[t]` leads from frame t to frame t+1.
        tails, heads: the blocks' sources, and their targets.
        block_opens: for each block, whether its moves open.
    """

    source: Indices
    target: Indices
    score: Floats
    opens: Flags
    tails: Ports = _NO_PORTS
    heads: Ports = _NO_PORTS
    block_opens: Flags = field(default_factory=lambda: _NO_BLOCKS)

    @classmethod
    def of_arcs(
        cls, source: ArrayLike, target: ArrayLike, score: ArrayLike, opens: ArrayLike
    ) -> Moves:
        """`score` is (A,) or (T-1, A). `opens` may be one flag for all."""
        ends = np.asarray(source, np.intp), np.asarray(target, np.intp)
        scores = np.atleast_2d(np.asarray(score, np.float64))
        return cls(*ends, scores, np.broadcast_to(np.asarray(opens, bool), len(ends[0])))

    @classmethod
    def of(cls, transitions: Transitions, labelling: Labelling) -> Moves:
        if isinstance(transitions, Sticky) and transitions.n_states > FEW_STATES:
            return _sticky_moves(transitions, labelling)
        source, target, score = transitions.arcs()
        return cls(source, target, score, labelling.opening(source, target))

    @classmethod
    def join(cls, parts: Iterable[Moves]) -> Moves:
        """All the moves of the parts, which number their states alike."""
        parts = list(parts)
        n_steps = max(len(part.score) for part in parts)
        first_blocks = np.cumsum([0, *(len(part.block_opens) for part in parts)])

        def ports(sides: list[Ports]) -> Ports:
            renumbered = (
                side._replace(block=side.block + first)
                for side, first in zip(sides, first_blocks, strict=False)
            )
            return Ports(*map(np.concatenate, zip(*renumbered, strict=True)))

        return cls(
            np.concatenate([part.source for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.hstack([np.broadcast_to(part.score, (n_steps, len(part.opens))) for part in parts]),
            np.concatenate([part.opens for part in parts]),
            ports([part.tails for part in parts]),
            ports([part.heads for part in parts]),
            np.concatenate([part.block_opens for part in parts]),
        )

    @property
    def has_blocks(self) -> bool:
        return len(self.block_opens) > 0

    def silent(self) -> Moves:
        return self._only(~self.opens, ~self.block_opens)

    def opening(self) -> Moves:
        return self._only(self.opens, self.block_opens)

    def scaled(self, factor: float) -> Moves:
        """Each score times a factor. What is forbidden stays so."""

        def scale(score: Floats) -> Floats:
            return np.multiply(score, factor, out=score.copy(), where=score > -np.inf)

        tails, heads = (side._replace(score=scale(side.score)) for side in (self.tails, self.heads))
        return replace(self, score=scale(self.score), tails=tails, heads=heads)

    def penalised(self, penalty: float) -> Moves:
        """With this taken from the score of each opening move."""
        tails = self.tails
        tails = tails._replace(score=tails.score - penalty * self.block_opens[tails.block])
        return replace(self, score=self.score - penalty * self.opens, tails=tails)

    def copies(
        self, sources: Indices, targets: Indices, leave: ArrayLike = 0.0, enter: ArrayLike = 0.0
    ) -> Moves:
        """Copies of these moves between new states. All the arguments broadcast to (copies, M).

        In copy c, the move from j to k leads from `sources[c, j]` to `targets[c, k]`, and its
        score rises by `leave[c, j] + enter[c, k]`. A state of -1 or a term of -inf drops it.
        """
        sources, targets, leave, enter = np.broadcast_arrays(sources, targets, leave, enter)
        can_leave = (sources >= 0) & (leave > -np.inf)
        can_enter = (targets >= 0) & (enter > -np.inf)

        def copied(states: Indices, is_kept: Flags) -> tuple[Indices, Indices]:
            """The copy, and the index into `states`, of each one that is kept."""
            copy, state = is_kept.nonzero()
            kept, index = matches(state, states, len(self.score))
            return copy[kept], index

        def ports(side: Ports, is_kept: Flags, new_states: Indices, added: Floats) -> Ports:
            copy, index = copied(side.state, is_kept)
            block, state, key, score = side.take(index)
            block = block + copy * len(self.block_opens)
            return Ports(block, new_states[copy, state], key, score + added[copy, state])

        copy, arc = copied(self.source, can_leave)
        arrives = can_enter[copy, self.target[arc]]
        copy, arc = copy[arrives], arc[arrives]
        tail, head = (copy, self.source[arc]), (copy, self.target[arc])
        score = self.score[:, arc] + (leave[tail] + enter[head])
        moves = Moves(sources[tail], targets[head], score, self.opens[arc])
        if not self.has_blocks:
            return moves
        return replace(
            moves,
            tails=ports(self.tails, can_leave, sources, leave),
            heads=ports(self.heads, can_enter, targets, enter),
            block_opens=np.tile(self.block_opens, len(sources)),
        )._without_small_blocks()

    def as_arcs(self) -> Moves:
        """The same moves with no blocks."""
        return self._expanded(np.ones(len(self.block_opens), bool))

    def _without_small_blocks(self) -> Moves:
        n_tails, n_heads = (
            np.bincount(side.block, minlength=len(self.block_opens))
            for side in (self.tails, self.heads)
        )
        return self._expanded(n_tails * n_heads <= _ARCS_PER_PORT * (n_tails + n_heads))

    def _expanded(self, blocks: Flags) -> Moves:
        """With arcs in place of the blocks that are marked."""
        if not blocks.any():
            return self
        tails, heads = (side.take(blocks[side.block]) for side in (self.tails, self.heads))
        tail, head = matches(tails.block, heads.block)
        differ = tails.key[tail] != heads.key[head]
        tails, heads = tails.take(tail[differ]), heads.take(head[differ])
        score = tails.score + heads.score
        arcs = Moves(tails.state, heads.state, score[None], self.block_opens[tails.block])
        return Moves.join([self._only(slice(None), ~blocks), arcs])

    def _only(self, arcs: Any, blocks: Flags) -> Moves:
        number = np.cumsum(blocks) - 1
        tails, heads = (side.take(blocks[side.block]) for side in (self.tails, self.heads))
        return Moves(
            self.source[arcs],
            self.target[arcs],
            self.score[:, arcs],
            self.opens[arcs],
            tails._replace(block=number[tails.block]),
            heads._replace(block=number[heads.block]),
            self.block_opens[blocks],
        )


def matches(left: Indices, right: Indices, n_steps: int = 1) -> tuple[Indices, Indices]:
    """Every pair of indices (i, j) with `left[i] == right[j]`."""
    order = np.argsort(right, kind="stable")
    sizes = np.bincount(right, minlength=int(left.max(initial=0)) + 1)
    counts = sizes[left]
    require_memory((_BYTES_TO_MAKE_AN_ARC + 16.0 * n_steps) * counts.sum())
    shifts = np.cumsum(sizes)[left] - np.cumsum(counts)
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) + shifts[i]]


def _sticky_moves(sticky: Sticky, labelling: Labelling) -> Moves:
    states, label_of = np.arange(sticky.n_states), labelling.label_of.astype(np.intp)
    labelled, leaves = label_of != IGNORED, sticky.leave > -np.inf

    def blocks(number: Indices, key: Indices, tails: Flags, heads: Flags, *, opens: bool) -> Moves:
        return replace(
            Moves.of_arcs([], [], [], opens),
            tails=Ports(number, states, key, sticky.leave).take(tails & leaves),
            heads=Ports(number, states, key, np.zeros(len(states))).take(heads),
            block_opens=np.full(int(number.max()) + 1, opens),
        )

    one_block, anywhere = np.zeros_like(states), np.ones(len(states), bool)
    parts = [
        Moves.of_arcs(states, states, sticky.stay, labelling.opening(states, states)),
        blocks(one_block, label_of, anywhere, labelled, opens=True),
    ]
    if not labelled.all():
        parts.append(blocks(one_block, states, anywhere, ~labelled, opens=False))
    if np.count_nonzero(labelled) > len(labelling.labels):  # moves within a label
        within = blocks(label_of, states, labelled, labelled, opens=False)
        if labelling.has_tags:  # a label has few tags, and only some of their moves are silent
            within = within.as_arcs()
            within = replace(within, opens=labelling.opening(within.source, within.target))
        parts.append(within)
    return Moves.join(parts)._without_small_blocks()
