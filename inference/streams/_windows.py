"""The decisions of a stream: the order in a window of frames, given the segments before it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import Cuts, QuickWindows, Tracker, set_ends, ways_to_end

from ..chain._topology import Topology
from ..decoding._best import LONG_INPUT, default_budget
from ..decoding._decoders import decode_one
from ..decoding._engine import Engine
from ..decoding._model import Model
from ..errors import ImpossibleSequenceError, InputError, TooLargeError
from ..options._options import SEARCH, Options
from ..values._results import Segment
from ..values._scores import Floats

_LEVEL = 0.9  # of the intervals, as in `Posterior.align`
# An overruled score lies this far below its frame's best: a last resort, but one that adds up.
_OVERRULED = 1e4


class Decision(NamedTuple):
    """The segments that became final, and the trails into the next window's first frame."""

    segments: list[Segment]
    trails: Floats
    first: int
    overrules_zeros: bool = False


class WindowDecoder:
    """Decodes windows of lag + 1 frames. Segments that stop by a window's cut become final.

    Attributes:
        graph: the moves, on scaled weights. Its start and end are those of the last window.
        can_end: a byte for each state, 1 if a path can go on from it to an end.
    """

    def __init__(self, topology: Topology, options: Options, lag: int, context: int) -> None:
        """The scores of a window's last `context` frames may change as later ones arrive."""
        self._final_end, self._options, self._lag = topology.end, options, lag
        # A copy, since each window sets the start and the end of its graphs.
        self._topology = own = replace(
            topology, start=topology.start.copy(), end=topology.end.copy(), origin=None
        )
        self._model, self.graph = Model.of(own), own.graph(logs=False)
        self._log_graph = own.graph(logs=True)
        names = topology.labelling.labels
        self._tracker = Tracker(self._log_graph, names, Segment)
        self._index_of = {label: index for index, label in enumerate(names)}
        self.can_end, n_moves = ways_to_end(self.graph)
        self._open_end = np.where(np.frombuffer(self.can_end, bool), 0.0, -np.inf)
        last_cut = max(2 * lag // 3, 1)
        if n_moves < lag:  # then leave enough frames undecided to end at any time
            last_cut = min(last_cut, lag - n_moves)
        self._cuts = Cuts(self.graph, (last_cut + 1) // 2, last_cut, lag - 1 - context)

    def decide_next(self, trails: Floats, first: int, scores: Floats) -> Decision:
        """One or more windows from the start of `scores`, which is the stream's frame `first`."""
        if self._quick is not None:
            decision = Decision(*self._quick.decide(trails, first, scores))
            if decision.first > first:
                return decision
        return self._decide(trails, first, scores[: self._lag + 1], self._cuts, self._open_end)

    def decide_rest(self, trails: Floats, first: int, scores: Floats, *, ends: bool) -> Decision:
        """Every segment of the last, short window; `ends` is whether the input does so too."""
        end = self._final_end if ends else self._open_end
        return self._decide(trails, first, scores, None, end)

    @cached_property
    def _quick(self) -> QuickWindows | None:
        if not self._options.sets_only(SEARCH, "budget", "seed") or self._lag >= LONG_INPUT:
            return None
        budget = self._options.budget or default_budget(0)
        return QuickWindows(
            self.graph, self._tracker, self._cuts, self._open_end, self._lag + 1, budget, _LEVEL
        )

    def _decide(
        self, trails: Floats, first: int, scores: Floats, cuts: Cuts | None, end: Floats
    ) -> Decision:
        try:
            return self._decide_by(self._engine(trails, scores, end), trails, first, cuts)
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
            engine = self._engine(trails, floored, end)
        except ImpossibleSequenceError as error:
            raise ImpossibleSequenceError(
                "after the segments that are final, no path can go on or end here; with a longer "
                "lag they are decided later",
                frame=first + (error.frame or 0),
            ) from None
        believed = self._model.state_scores(floored) > -_OVERRULED
        return self._decide_by(engine, trails, first, cuts, believed)._replace(overrules_zeros=True)

    def _engine(self, trails: Floats, scores: Floats, end: Floats) -> Engine:
        self._topology.start[:], self._topology.end[:] = trails[:, 0], end
        # The tracker keeps its graph when the vector path changes, and the engine does not.
        for graph in {self._log_graph, *map(self._topology.graph, (False, True))}:
            set_ends(graph, trails, end)
        return Engine(self._model, scores)

    def _decide_by(
        self,
        engine: Engine,
        trails: Floats,
        first: int,
        cuts: Cuts | None,
        believed: NDArray[np.bool_] | None = None,
    ) -> Decision:
        labels = [self._index_of[label] for label in decode_one(engine, self._options).sequence]
        spelling = engine.spelling(labels, keep=True)
        assert spelling is not None, "a stream's methods give only possible orders"
        followed = self._tracker.follow(
            trails,
            first,
            cuts,
            engine.scores,
            engine.occupancy() if believed is None else engine.occupancy() * believed,
            np.array(labels, np.int32),
            spelling.best_spans(),
            spelling.start_intervals(_LEVEL),
        )
        return Decision(*followed)
