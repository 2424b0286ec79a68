"""The best order among thousands of classes, from a search over the few that matter.

With independent frames, most classes are never near a frame's best. One filler class replaces them
all: at each frame it scores as the best of them, and it may follow itself. Substitute it for each
such class in a path, and the path scores no less and stays distinct from the other paths of its
order. So an order is at most as probable as its image. If the best order of the small model has no
filler, it is therefore the best of all the orders, and likewise for the k best.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..chain._labelling import IGNORED, make_labelling
from ..chain._moves import Moves
from ..chain._topology import Topology
from ..options._options import CHAIN
from ..values._potentials import Emission
from ..values._results import Decoding
from ..values._scores import ClassScores, Floats
from ..values._transitions import FEW_STATES, Sticky
from ._best import best_sequences
from ._engine import Engine
from ._model import Model

# With fewer states than this, a shortlist would save less than it costs.
MANY_CLASSES = 48
_MOST_IGNORED = 16
# A class is listed if it comes within so many nats of a frame's best: at the first try, and then.
_DEPTHS = (3.0, 8.0)
# A posterior already has the whole model's chain, so a list must be this much shorter to pay.
_SMALL_SHARE = 0.1

# The small model, its scores, the class of each of its labels (None for the filler), and the log
# of the whole model's sum over all paths, on the scale of those scores.
_Try = tuple[Topology, Floats, tuple[int | None, ...], float]


def shortlist_for(model: Model) -> Shortlist | None:
    """The model's, if one suits it. It is made once, which takes a pass over the classes."""
    if model.shortlist is ...:
        model.shortlist = Shortlist(model) if Shortlist.suits(model) else None
    shortlist: Shortlist | None = model.shortlist
    return shortlist


class Shortlist:
    """Decodes the sequences of one model, which `suits` it."""

    def __init__(self, model: Model) -> None:
        self._labels, self._label_of = model.labelling.labels, model.labelling.label_of
        self._ignored: list[int] = np.flatnonzero(self._label_of == IGNORED).tolist()

    @staticmethod
    def suits(model: Model) -> bool:
        """Whether the frames are independent, and each of many classes has a label of its own."""
        labelling, template = model.labelling, model.template
        return (
            len(labelling.labels) >= MANY_CLASSES
            and model.options.sets_only(CHAIN, "labels", "ignore")
            and template.transitions.is_absent
            and not (template.start.any() or template.end.any() or labelling.has_tags)
            and np.count_nonzero(labelling.label_of != IGNORED) == len(labelling.labels)
            and len(labelling.label_of) <= len(labelling.labels) + _MOST_IGNORED
        )

    def prove(self, emission: Emission, budget: float) -> tuple[tuple[Hashable, ...], float] | None:
        """The best order and its log-probability; None if no short list proves one."""
        for small, scores, states, log_total in self._tries(emission):
            (proof,) = small.prove_each([scores], budget, len(scores), states)
            if proof is None:
                return None
            order, log_prob, log_partition = proof
            if None not in order:
                return self._names(order), min(log_prob + log_partition - log_total, 0.0)
        return None

    def top_k(self, emission: Emission, k: int, budget: float | None) -> list[Decoding] | None:
        """The k best orders; None if no list of a small share of the classes proves them."""
        if len(self._labels) <= FEW_STATES:
            return None
        for small, scores, states, log_total in self._tries(emission):
            if len(states) > _SMALL_SHARE * len(self._labels):
                return None
            engine = Engine(Model.of(small), scores)
            found = best_sequences(engine, k, budget)
            if not all(one.certified for one in found):
                return None
            state_of: dict[Hashable, Any] = dict(enumerate(states, len(self._ignored)))
            orders = [[state_of[label] for label in one.sequence] for one in found]
            if not any(None in order for order in orders):
                shift = engine.chain.log_partition - log_total
                return [
                    Decoding(self._names(order), min(one.log_prob + shift, 0.0), True)
                    for order, one in zip(orders, found, strict=True)
                ]
        return None

    def _tries(self, emission: Emission) -> Iterator[_Try]:
        if not isinstance(emission, ClassScores):
            emission = ClassScores(emission, "log_probabilities")
        n_ignored = len(self._ignored)
        for depth in _DEPTHS:
            if (listed := emission.shortlist(depth, self._ignored)) is None:
                return
            classes, scores = listed
            small, states = _small_model(len(classes), n_ignored), (*classes[n_ignored:], None)
            yield small, scores, states, emission.log_partition()

    def _names(self, states: Iterable[int]) -> tuple[Hashable, ...]:
        return tuple([self._labels[self._label_of[state]] for state in states])


@lru_cache(maxsize=128)
def _small_model(n_classes: int, n_ignored: int) -> Topology:
    """Independent frames over the ignored classes, the other listed ones, and the filler."""
    n_states = n_classes + 1
    labelling, zeros = make_labelling(range(n_states), None, range(n_ignored)), np.zeros(n_states)
    topology = Topology.of(Sticky.absent(n_states), zeros, zeros, labelling)
    again = Moves.of_arcs([n_classes], [n_classes], [0.0], opens=True)
    return replace(topology, moves=Moves.join([topology.moves, again]))
