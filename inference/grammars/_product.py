"""The product of a chain and an automaton, which is again a chain of silent and opening moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import require_memory

from ..chain._labelling import IGNORED
from ..chain._moves import Moves
from ..chain._topology import Topology
from ..errors import TooLargeError
from ..values._transitions import MAX_STATES, Indices
from ._automaton import FORBIDDEN, MAX_CELLS, Automaton

MAX_MOVES = 5_000_000


def product(topology: Topology, automaton: Automaton, symbols: Sequence[int]) -> Topology:
    """A state is a pair of a node and a state of `topology`. `symbols` has one for each label.

    The node is the one reached by the labels so far, the current segment's included:
        silent   (g, j) → (g, k)                    A(j, k)
        opening  (g, j) → (target(g, label k), k)   A(j, k) + score(g, label k)
    """
    n_nodes, n_states = len(automaton.final), topology.n_states
    _limit(n_nodes * n_states, MAX_CELLS, "pairs of a node and a state")
    require_memory(48.0 * n_nodes * n_states)
    states, is_ignored = np.arange(n_states), topology.labelling.label_of == IGNORED
    symbol_of = np.array([*symbols, 0])[topology.labelling.label_of]
    # Opening state k from node g. An ignored state is never opened, and leaves the node as it is.
    after = np.where(is_ignored, np.arange(n_nodes)[:, None], automaton.target[:, symbol_of])
    added = np.where(is_ignored, 0.0, automaton.score[:, symbol_of])

    exists = np.zeros((n_nodes + 1, n_states), bool)  # FORBIDDEN, -1, picks the extra row
    exists[after, states] = True
    exists[FORBIDDEN] = False
    node, copied = exists.nonzero()
    if len(node) == 0:
        return _dead(topology)
    _limit(len(node), MAX_STATES, "states")
    number = np.full(exists.shape, -1)
    number[node, copied] = np.arange(len(node))
    pair, opened = number[:-1], number[after, states]

    moves = topology.moves
    n_out = np.bincount(np.append(moves.source, moves.tails.state), minlength=n_states)
    n_heads = np.count_nonzero(after != FORBIDDEN, axis=0)[moves.heads.state]
    _limit(int(n_out[copied].sum() + n_heads.sum()), MAX_MOVES, "moves")
    start = np.full(len(node) + 1, -np.inf)
    start[opened[0]] = topology.start + added[0]
    paired = topology.of_copies(
        copied,
        Moves.join(
            [moves.silent().copies(pair, pair), moves.opening().copies(pair, opened, enter=added)]
        ),
        start[:-1],
        topology.end[copied] + automaton.final[node],
    )
    if paired.grammar_node is not None:  # of the grammars that were multiplied in before
        node = paired.grammar_node * n_nodes + node
    return replace(paired, grammar_node=node)


def trimmed(topology: Topology) -> Topology:
    """Only the states that lie on a path from a start to an end; if none does, one dead state."""
    moves, n_states = topology.moves, topology.n_states
    # A block is passed through like a state. That may keep a few too many, but never too few.
    source = np.concatenate([moves.source, moves.tails.state, n_states + moves.heads.block])
    target = np.concatenate([moves.target, n_states + moves.tails.block, moves.heads.state])
    n_vertices = n_states + len(moves.block_opens)
    reached = _reached(np.flatnonzero(topology.start > -np.inf), source, target, n_vertices)
    can_end = _reached(np.flatnonzero(topology.end > -np.inf), target, source, n_vertices)
    kept = np.flatnonzero((reached & can_end)[:n_states])
    if len(kept) == 0:
        return _dead(topology)
    if len(kept) < n_states:
        number = np.full((1, n_states), -1)
        number[0, kept] = np.arange(len(kept))
        topology = topology.of_copies(
            kept, moves.copies(number, number), topology.start[kept], topology.end[kept]
        )
    if topology.grammar_node is None:
        return topology
    return replace(topology, grammar_node=np.unique(topology.grammar_node, return_inverse=True)[1])


def _dead(topology: Topology) -> Topology:
    """It gives every input probability zero, so that each sequence of a batch fails by itself."""
    never, no_moves = np.array([-np.inf]), Moves.of_arcs([], [], [], False)
    return replace(topology.of_copies(np.array([0]), no_moves, never, never), grammar_node=None)


def _reached(
    seeds: Indices, source: Indices, target: Indices, n_vertices: int
) -> NDArray[np.bool_]:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order

    root = n_vertices
    ends = np.append(source, np.full(len(seeds), root)), np.append(target, seeds)
    edges = csr_matrix((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
    reached = np.zeros(root + 1, bool)
    reached[breadth_first_order(edges, root, return_predecessors=False)] = True
    return reached


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise TooLargeError(f"it takes {count:,} {what}, and the limit is {most:,}")
