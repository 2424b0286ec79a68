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
        context: for each state, a number from 0 that the output so far decides, such as the state
            of a grammar; None where there is only one. The search then never holds two contexts
            in a prefix. So a silent move must keep its context, and the openings of one label from
            one context, or from the start, must all reach the same one.
    """

    moves: Moves
    start: Floats
    end: Floats
    labelling: Labelling
    origin: Indices | None = None
    column: Indices | None = None
    context: Indices | None = None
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
            None if self.context is None else self.context[copied],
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
            path, prover = current_path(), Prover(self._graph_for_proofs())
        proofs = prover.prove(scores, budget, most_frames, names)
        self._idle_provers.append((path, prover))
        return proofs

    def _graph_for_proofs(self) -> Graph:
        if self.n_states <= _HALF_A_VECTOR:
            return self._compile(logs=False, snug=True)
        return self.graph(logs=False)

    def _compile(self, logs: bool, snug: bool = False) -> Graph:
        moves, label_of = self.moves, self.labelling.label_of
        arcs = (
            np.ascontiguousarray(moves.source, np.intp),
            np.ascontiguousarray(moves.target, np.intp),
            np.ascontiguousarray(moves.opens).view(np.uint8),
            np.ascontiguousarray(moves.score),
        )
        column, context = (
            None if numbers is None else numbers.astype(np.int32)
            for numbers in (self.column, self.context)
        )
        hubs = None
        if moves.has_hubs:
            tails, heads = moves.tails, moves.heads
            group = [label_of] if context is None else [label_of, context]
            hubs = (
                moves.hub_opens.view(np.uint8),
                tails.take(np.lexsort([*(key[tails.state] for key in group), tails.hub])),
                heads.take(np.lexsort([heads.key, heads.hub])),
            )
        n_labels = len(self.labelling.labels)
        return Graph(
            arcs, hubs, self.start, self.end, label_of, n_labels, column, context, logs, snug
        )
