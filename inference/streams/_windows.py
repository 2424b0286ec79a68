"""One decision of a stream: the order in a window of frames, given the segments before it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._decoders import Decoder
from .._engine import Engine
from .._model import Model
from .._results import Segment
from .._scores import Floats
from .._topology import Topology
from ..errors import ImpossibleSequenceError, InputError, TooLargeError
from ._passages import make_tracker

_LEVEL = 0.9  # of the intervals, as in `Posterior.align`
# An overruled score lies this far below its frame's best: a last resort, but one that adds up.
_OVERRULED = 1e4


class Decision(NamedTuple):
    """The segments that stop by the cut, and the trails from which the next window starts."""

    segments: list[Segment]
    trails: Floats
    overrules_zeros: bool


class WindowDecoder:
    """Decodes windows with the one chain, whose start and end it moves into their scores."""

    def __init__(self, topology: Topology, decoder: Decoder) -> None:
        free = np.zeros(topology.n_states)
        self._model = Model.of(Topology(topology.moves, free, free, topology.labelling))
        self._decoder, self._tracker = decoder, make_tracker(topology)
        self._names = topology.labelling.labels
        self._index_of = {label: index for index, label in enumerate(self._names)}

    def decide(
        self, trails: Floats, scores: Floats, end: Floats | None, first: int, cut: int
    ) -> Decision:
        """`scores` begin at the stream's frame `first`, and `cut` counts from there."""
        try:
            return Decision(*self._decide(trails, scores, end, first, cut), False)
        except TooLargeError:
            raise
        except InputError:
            pass
        # The frames contradict what is final. That cannot give way, and nor can the moves.
        floored = np.maximum(scores - scores.max(axis=1, keepdims=True), -_OVERRULED)
        trails = trails.copy()
        weights = trails[:, :2]
        np.maximum(weights, -_OVERRULED, out=weights, where=weights > -np.inf)
        try:
            believed = floored > -_OVERRULED
            return Decision(*self._decide(trails, floored, end, first, cut, believed), True)
        except ImpossibleSequenceError as error:
            raise ImpossibleSequenceError(
                f"after the segments that are final, {error.cause}; a longer lag commits later",
                frame=first + (error.frame or 0),
            ) from None

    def _decide(
        self,
        trails: Floats,
        scores: Floats,
        end: Floats | None,
        first: int,
        cut: int,
        believed: np.ndarray | None = None,
    ) -> tuple[list[Segment], Floats]:
        joined = scores.copy()
        joined[0] += trails[:, 0]
        if end is not None:
            joined[-1] += end
            scores = scores.copy()
            scores[-1] += end
        engine = Engine(self._model, joined)
        labels = [self._index_of[label] for label in self._decoder(engine).sequence]
        spelling = engine.spelling(labels, keep=True)
        assert spelling is not None, "a stream's methods give only possible orders"
        occupancy = engine.occupancy()
        trails, found = self._tracker.follow(
            trails,
            scores,
            occupancy if believed is None else occupancy * believed,
            labels,
            spelling.best_spans(),
            spelling.start_intervals(_LEVEL),
            first,
            cut,
        )
        names = self._names
        return [
            Segment(names[label], start, stop, (earliest, latest), confidence)
            for label, start, stop, earliest, latest, confidence in found
        ], trails
