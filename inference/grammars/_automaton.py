"""A deterministic weighted automaton, as a table."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..values._scores import Floats
from ..values._transitions import Indices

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

    target: Indices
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


def minimised(automaton: Automaton) -> Automaton:
    """Merge the nodes that give every continuation the same scores, step by step."""
    target, score, final = automaton.target, automaton.score, automaton.final
    class_of = _equivalence_classes(target, np.column_stack([score, final]))
    kept = np.sort(np.unique(class_of[:-1], return_index=True)[1])
    number = np.full(class_of.max() + 2, FORBIDDEN)
    number[class_of[kept]] = np.arange(len(kept))
    return Automaton(number[class_of[target[kept]]], score[kept], final[kept])


def _equivalence_classes(target: Indices, scores: Floats) -> Indices:
    """Each node's equivalence class, and then one for FORBIDDEN, by partition refinement.

    Nodes start in one class if their scores agree. A class is split while its nodes step into
    different classes.
    """
    by_scores: dict[bytes, set[int]] = {}
    sources: list[list[int]] = [[] for _ in target]
    for source, row in enumerate(target):
        by_scores.setdefault(scores[source].tobytes(), set()).add(source)
        for node in set(row.tolist()) - {FORBIDDEN}:
            sources[node].append(source)
    classes, class_of = list(by_scores.values()), np.full(len(target) + 1, FORBIDDEN)
    for index, nodes in enumerate(classes):
        class_of[list(nodes)] = index
    unsettled = set(range(len(target)))  # one of their targets has changed its class
    while unsettled:
        parts: dict[int, dict[bytes, set[int]]] = {}
        for node in unsettled:
            steps = class_of[target[node]].tobytes()
            parts.setdefault(class_of.item(node), {}).setdefault(steps, set()).add(node)
        unsettled = set()
        for index, by_steps in parts.items():
            for part in by_steps.values():
                classes[index] -= part
            # The largest part keeps the number, so no node is renumbered more than log n times.
            *others, classes[index] = sorted([classes[index], *by_steps.values()], key=len)
            for part in filter(None, others):
                class_of[list(part)] = len(classes)
                classes.append(part)
                unsettled.update(*(sources[node] for node in part))
    return class_of
