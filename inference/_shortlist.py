"""The best order among thousands of classes, from a search over the few that matter.

With independent frames, most classes are never near a frame's best. One stand-in takes the place of
them all: at each frame it scores as the best of them, and it may follow itself. Put it for each
such class in a path, and the path scores no less and stays distinct from the others that spell the
same order. So an order is at most as probable as its image. If the best order of the small model
has no stand-in, it is therefore the best of all the orders.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ._labelling import IGNORED, make_labelling
from ._model import Model
from ._moves import Moves
from ._potentials import Emission, Potentials
from ._scores import ClassScores
from ._topology import Topology
from ._transitions import Sticky

# With fewer states than this, a shortlist would save less than it costs.
MANY_CLASSES = 48
_MOST_IGNORED = 16
# A class is listed if it comes within so many nats of a frame's best: at the first try, and then.
_DEPTHS = (3.0, 8.0)


class Shortlist:
    """Decodes the sequences of one model, which `suits` it."""

    def __init__(self, model: Model) -> None:
        self._labels, self._label_of = model.labelling.labels, model.labelling.label_of
        self._ignored: list[int] = np.flatnonzero(self._label_of == IGNORED).tolist()

    @staticmethod
    def suits(model: Model, template: Potentials) -> bool:
        """Whether the frames are independent, and each of many classes has a label of its own."""
        labelling = model.labelling
        return (
            len(labelling.labels) >= MANY_CLASSES
            and model.is_plain
            and template.transitions.is_absent
            and not (template.start.any() or template.end.any() or labelling.has_tags)
            and np.count_nonzero(labelling.label_of != IGNORED) == len(labelling.labels)
            and len(labelling.label_of) <= len(labelling.labels) + _MOST_IGNORED
        )

    def prove(self, emission: Emission, budget: float) -> tuple[tuple[Hashable, ...], float] | None:
        """The best order and its log-probability; None if no short list proves one."""
        if not isinstance(emission, ClassScores):
            emission = ClassScores(emission, "log_probabilities")
        n_ignored = len(self._ignored)
        for depth in _DEPTHS:
            if (listed := emission.shortlist(depth, self._ignored)) is None:
                return None
            classes, scores = listed
            small, states = _small_model(len(classes), n_ignored), (*classes[n_ignored:], None)
            (proof,) = small.prove_each([scores], budget, len(scores), states)
            if proof is None:
                return None
            order, log_prob, log_partition = proof
            if None not in order:
                names = tuple([self._labels[self._label_of[state]] for state in order])
                return names, min(log_prob + log_partition - emission.log_partition(), 0.0)
        return None


@lru_cache(maxsize=128)
def _small_model(n_classes: int, n_ignored: int) -> Topology:
    """Independent frames over the ignored classes, the other listed ones, and the stand-in."""
    n_states = n_classes + 1
    labelling, zeros = make_labelling(range(n_states), None, range(n_ignored)), np.zeros(n_states)
    topology = Topology.of(Sticky.absent(n_states), zeros, zeros, labelling)
    again = Moves.of_arcs([n_classes], [n_classes], [0.0], opens=True)
    return replace(topology, moves=Moves.join([topology.moves, again]))
