"""A deterministic weighted automaton, as a table."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._potentials import Floats

FORBIDDEN = -1
MAX_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Automaton:
    """It starts at node 0 and reads one symbol for each label of an order.

    The labels that a grammar does not name share the last symbol, so the table does not grow with
    the model's labels.

    Attributes:
        target: (nodes, symbols), the node that follows, or FORBIDDEN.
        score: (nodes, symbols), the log weight of that step.
        final: (nodes,), the log weight of ending at a node; -inf where no order may end.
    """

    target: NDArray[np.intp]
    score: Floats
    final: Floats

    def log_weight(self, symbols: Iterable[int]) -> float:
        node, total = 0, 0.0
        for symbol in symbols:
            total += self.score.item(node, symbol)
            node = self.target.item(node, symbol)
            if node == FORBIDDEN:
                return -math.inf
        return total + self.final.item(node)

    def scaled(self, factor: float) -> Automaton:
        return replace(self, score=factor * self.score, final=factor * self.final)


def smallest_acceptor(target: NDArray[np.intp], accepts: NDArray[np.bool_]) -> Automaton:
    """The automaton with the fewest nodes that allows the same orders, each with weight 1.

    Every node must lead to an accepting one. Nodes start in one block if they agree on accepting,
    and a block is split while its nodes step into different blocks.
    """
    sources: list[set[int]] = [set() for _ in accepts]
    for source, targets in enumerate(target.tolist()):
        for node in set(targets) - {FORBIDDEN}:
            sources[node].add(source)
    block_of = np.append(accepts.astype(np.intp), FORBIDDEN)  # FORBIDDEN, -1, picks itself
    blocks = [set(np.flatnonzero(accepts == value).tolist()) for value in (False, True)]
    unsettled = set(range(len(accepts)))  # one of their targets has changed its block
    while unsettled:
        parts: dict[int, dict[bytes, set[int]]] = {}
        for node in unsettled:
            steps = block_of[target[node]].tobytes()
            parts.setdefault(block_of.item(node), {}).setdefault(steps, set()).add(node)
        unsettled = set()
        for block, by_steps in parts.items():
            for part in by_steps.values():
                blocks[block] -= part
            # The largest part keeps the number, so no node is renumbered more than log n times.
            *others, blocks[block] = sorted([blocks[block], *by_steps.values()], key=len)
            for part in filter(None, others):
                block_of[list(part)] = len(blocks)
                blocks.append(part)
                unsettled.update(*(sources[node] for node in part))
    kept = np.sort(np.unique(block_of[:-1], return_index=True)[1])
    number = np.full(len(blocks) + 1, FORBIDDEN)
    number[block_of[kept]] = np.arange(len(kept))
    merged = number[block_of[target[kept]]]
    return Automaton(merged, np.zeros(merged.shape), np.where(accepts[kept], 0.0, -np.inf))
