"""A model less its emissions, in the states that the kernel sees."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from runless.cyx.internal import Graph, Prover, current_path

from ..values._scores import Floats
from ..values._transitions import Indices, Transitions
from ._labelling import IGNORED, Labelling
from ._moves import Moves

# The best order, its log-probability, and the log of the sum over all paths.
Proof = tuple[tuple[Any, ...], float, float]

# So few states would leave half of the widest vector empty.
_HALF_A_VECTOR = 4


@dataclass(frozen=True, eq=False)
class Topology:
    """The states, the moves between them, and what each adds to the output.

    Attributes:
        start, end: (M,), the scores of the first and the last state.
        origin: the user's state behind each state; None where they are the same.
        column: the column of the scores that each state reads; None where each has its own.
        grammar_node: the node of the grammars' automaton that each state belongs to, from 0; None
            without one. A prefix must determine its node. So a silent move keeps the node, and
            the openings of one label from one node, or from the start, all reach the same one.
    """

    moves: Moves
    start: Floats
    end: Floats
    labelling: Labelling
    origin: Indices | None = None
    column: Indices | None = None
    grammar_node: Indices | None = None
    _graphs: dict[tuple[bool, str], Graph] = field(default_factory=dict, init=False, repr=False)
    _idle_provers: list[tuple[str, Prover]] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(
        cls, transitions: Transitions, start: Floats, end: Floats, labelling: Labelling
    ) -> Topology:
        return cls(Moves.of(transitions, labelling), start, end, labelling)

    @property
    def n_states(self) -> int:
        return len(self.start)

    def penalised(self, penalty: float) -> Topology:
        """With this taken from the score of each segment."""
        start = self.start - penalty * (self.labelling.label_of != IGNORED)
        return replace(self, moves=self.moves.penalised(penalty), start=start)

    def of_copies(self, copied: Indices, moves: Moves, start: Floats, end: Floats) -> Topology:
        """A topology whose state s has the label and the scores of the state `copied[s]`."""
        return Topology(
            moves,
            start,
            end,
            self.labelling.of_copies(copied),
            copied if self.origin is None else self.origin[copied],
            copied if self.column is None else self.column[copied],
            None if self.grammar_node is None else self.grammar_node[copied],
        )

    def graph(self, logs: bool) -> Graph:
        """The kernel's form of it, compiled once for each kind of number and vector path."""
        key = logs, current_path()
        if key not in self._graphs:
            self._graphs[key] = self._compile(logs)
        return self._graphs[key]

    def prove_each(
        self, scores: list[Floats], budget: float, most_frames: int, names: tuple[Hashable, ...]
    ) -> list[Proof | None]:
        """For each sequence, what a first try proves; None if nothing, or if it is too long."""
        try:
            path, prover = self._idle_provers.pop()
        except IndexError:
            path = ""
        if path != current_path():
            is_small = self.n_states <= _HALF_A_VECTOR
            graph = self._compile(False, short_vectors=True) if is_small else self.graph(False)
            path, prover = current_path(), Prover(graph)
        proofs = prover.prove(scores, budget, most_frames, names)
        self._idle_provers.append((path, prover))
        return proofs

    def _compile(self, logs: bool, short_vectors: bool = False) -> Graph:
        moves, label_of = self.moves, self.labelling.label_of
        arcs = (
            np.ascontiguousarray(moves.source, np.intp),
            np.ascontiguousarray(moves.target, np.intp),
            np.ascontiguousarray(moves.opens).view(np.uint8),
            np.ascontiguousarray(moves.score),
        )
        column, node = (
            None if numbers is None else numbers.astype(np.int32)
            for numbers in (self.column, self.grammar_node)
        )
        blocks = None
        if moves.has_blocks:
            tails, heads = moves.tails, moves.heads
            group = [label_of] if node is None else [label_of, node]
            tails = tails.take(np.lexsort([*(key[tails.state] for key in group), tails.block]))
            heads = heads.take(np.lexsort([heads.key, heads.block]))
            blocks = moves.block_opens.view(np.uint8), tails.as_intp(), heads.as_intp()
        n_labels = len(self.labelling.labels)
        return Graph(
            arcs,
            blocks,
            self.start,
            self.end,
            label_of,
            n_labels,
            column,
            node,
            logs,
            short_vectors,
        )
