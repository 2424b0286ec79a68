"""From a pattern's tree to its automaton, by the subset construction with a limit on its work."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..errors import TooLargeError
from ._automaton import FORBIDDEN, MAX_CELLS, Automaton, minimised
from ._syntax import Choice, Series, Tree, Word

MAX_NODES = 20_000
_MOST_STEPS = 2_000_000
_END = 0


def compile_tree(tree: Tree) -> tuple[Automaton, list[Word]]:
    """The automaton, and for each of its symbols but the last, the first word that names it."""
    nfa = _Nfa()
    start = nfa.add(tree, _END)
    words = sorted(nfa.reads.values(), key=lambda read: read[0].position)
    firsts: dict[str | None, Word] = {}
    for word, _ in words:
        firsts.setdefault(word.text, word)
    firsts.pop(None, None)
    return _Subsets(nfa, list(firsts)).explore(start), list(firsts.values())


class _Nfa:
    """Thompson's automaton of a pattern. Each state reads one word, or has epsilon moves."""

    def __init__(self) -> None:
        self.epsilon: list[list[int]] = [[]]  # _END goes nowhere
        self.reads: dict[int, tuple[Word, int]] = {}

    def add(self, tree: Tree, after: int) -> int:
        """The state where `tree` begins, given the one that follows it."""
        if isinstance(tree, Word):
            self.reads[len(self.epsilon)] = (tree, after)
            return self._add_state([])
        if isinstance(tree, Series):
            for part in reversed(tree.parts):
                after = self.add(part, after)
            return after
        if isinstance(tree, Choice):
            return self._add_state([self.add(part, after) for part in tree.parts])
        if tree.operator == "?":
            return self._add_state([self.add(tree.part, after), after])
        loop = self._add_state([after])
        body = self.add(tree.part, loop)
        self.epsilon[loop].append(body)
        return loop if tree.operator == "*" else body

    def _add_state(self, states: list[int]) -> int:
        self.epsilon.append(states)
        return len(self.epsilon) - 1


class _Subsets:
    """A node of the deterministic automaton is a set of the NFA's states."""

    def __init__(self, nfa: _Nfa, texts: list[str | None]) -> None:
        self._nfa = nfa
        self._symbol_of = {text: symbol for symbol, text in enumerate(texts)}
        self._subsets: list[frozenset[int]] = []
        self._nodes: dict[frozenset[int], int] = {frozenset(): FORBIDDEN}
        self._n_steps = 0

    def explore(self, start: int) -> Automaton:
        self._node({start})
        rows, accepts = [], []
        for subset in self._subsets:  # it grows meanwhile
            reached = self._epsilon_closure(subset)
            after: defaultdict[str | None, set[int]] = defaultdict(set)
            for state in reached & self._nfa.reads.keys():
                word, following = self._nfa.reads[state]
                after[word.text].add(following)
            after_any = after.pop(None, set())
            row = np.full(len(self._symbol_of) + 1, self._node(after_any), dtype=np.intp)
            for text, states in after.items():
                row[self._symbol_of[text]] = self._node(states | after_any)
            rows.append(row)
            accepts.append(_END in reached)
        target = np.array(rows)
        return minimised(Automaton(target, np.zeros(target.shape), np.where(accepts, 0.0, -np.inf)))

    def _epsilon_closure(self, subset: frozenset[int]) -> set[int]:
        reached, waiting = set(subset), list(subset)
        while waiting:
            for state in self._nfa.epsilon[waiting.pop()]:
                if state not in reached:
                    reached.add(state)
                    waiting.append(state)
        self._n_steps += len(reached)
        return reached

    def _node(self, states: set[int]) -> int:
        subset = frozenset(states)
        if subset not in self._nodes:
            self._nodes[subset] = len(self._subsets)
            self._subsets.append(subset)
        self._n_steps += len(subset)
        n_nodes = len(self._subsets)
        most = min(MAX_NODES, MAX_CELLS // (len(self._symbol_of) + 1))
        if n_nodes > most or self._n_steps > _MOST_STEPS:
            raise TooLargeError(
                f"the pattern's automaton is too large: it had {n_nodes:,} nodes when it was given "
                f"up. Each . that follows a repeat, as in `.* a . . .`, can double their number; "
                f"and a long list of whole orders is better given as a Lexicon"
            )
        return self._nodes[subset]
