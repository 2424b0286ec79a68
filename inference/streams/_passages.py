"""A topology's moves in the form that the forward passes of a stream take."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...cyx._streams import Passage, Tracker
from .._labelling import IGNORED
from .._moves import Flags, Moves
from .._topology import Topology


def make_tracker(topology: Topology) -> Tracker:
    moves, labelling, n_states = topology.moves, topology.labelling, topology.n_states
    labelled = labelling.label_of != IGNORED
    leaving = Moves.join([moves.opening(), _between(moves.silent(), labelled, ~labelled)])
    anywhere = np.ones(n_states, bool)
    return Tracker(
        _passage(_between(moves.silent(), labelled, labelled), n_states),
        _passage(_between(leaving, labelled, anywhere), n_states),
        _passage(_between(moves, ~labelled, anywhere), n_states),
        labelling.label_of,
        len(labelling.labels),
    )


def passage_within(topology: Topology, states: Flags) -> Passage:
    return _passage(_between(topology.moves, states, states), topology.n_states)


def ways_to_end(topology: Topology) -> tuple[Flags, int]:
    """The states from which a path can go on to its end, and the most moves that one needs."""
    found = newest = topology.end > -np.inf
    if found.all():
        return found, 0
    moves, n_states = topology.moves, topology.n_states
    reverse = replace(
        moves, source=moves.target, target=moves.source, tails=moves.heads, heads=moves.tails
    )
    back, any_frame, n_moves = _passage(reverse, n_states), np.zeros((1, n_states)), 0
    while (
        newest := np.frombuffer(back.reach(newest.tobytes(), any_frame)[2], bool) & ~found
    ).any():
        found, n_moves = found | newest, n_moves + 1
    return found, n_moves


def _between(moves: Moves, sources: Flags, targets: Flags) -> Moves:
    states = np.arange(len(sources))[None]
    return moves.copies(np.where(sources, states, -1), np.where(targets, states, -1))


def _passage(moves: Moves, n_states: int) -> Passage:
    return Passage(n_states, moves.source, moves.target, moves.score[0], moves.tails, moves.heads)
