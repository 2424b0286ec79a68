"""The decisions of a stream: the order in a window of frames, given the segments before it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import CommitRule, QuickWindows, Tracker, set_ends, ways_to_end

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
    """The segments that became final, and the survivors into the next window's first frame."""

    segments: list[Segment]
    survivors: Floats
    first: int
    overrules_zeros: bool = False


class WindowDecoder:
    """Decodes windows of lag + 1 frames. Segments that stop by the commit point become final.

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
        last = max(2 * lag // 3, 1)
        if n_moves < lag:  # then leave enough frames undecided to end at any time
            last = min(last, lag - n_moves)
        self._rule = CommitRule(self.graph, (last + 1) // 2, last, lag - 1 - context)

    def decide_next(self, survivors: Floats, first: int, scores: Floats) -> Decision:
        """One or more windows from the start of `scores`, which is the stream's frame `first`."""
        if self._quick is not None:
            decision = Decision(*self._quick.decide(survivors, first, scores))
            if decision.first > first:
                return decision
        return self._decide(survivors, first, scores[: self._lag + 1], self._rule, self._open_end)

    def decide_rest(self, survivors: Floats, first: int, scores: Floats, *, ends: bool) -> Decision:
        """Every segment of the last, short window; `ends` is whether the input does so too."""
        end = self._final_end if ends else self._open_end
        return self._decide(survivors, first, scores, None, end)

    @cached_property
    def _quick(self) -> QuickWindows | None:
        if not self._options.sets_only(SEARCH, "budget", "seed") or self._lag >= LONG_INPUT:
            return None
        budget = self._options.budget or default_budget(0)
        return QuickWindows(
            self.graph, self._tracker, self._rule, self._open_end, self._lag + 1, budget, _LEVEL
        )

    def _decide(
        self, survivors: Floats, first: int, scores: Floats, rule: CommitRule | None, end: Floats
    ) -> Decision:
        try:
            return self._finalise(self._engine(survivors, scores, end), survivors, first, rule)
        except TooLargeError:
            raise
        except InputError:
            pass
        # The frames contradict the final segments. Only the scores can be relaxed.
        clipped = np.maximum(scores - scores.max(axis=1, keepdims=True), -_OVERRULED)
        survivors = survivors.copy()
        weights = survivors[:, :2]
        np.maximum(weights, -_OVERRULED, out=weights, where=weights > -np.inf)
        try:
            engine = self._engine(survivors, clipped, end)
        except ImpossibleSequenceError as error:
            raise ImpossibleSequenceError(
                "after the segments that are final, no path can go on or end here; with a longer "
                "lag they are decided later",
                frame=first + (error.frame or 0),
            ) from None
        believed = self._model.state_scores(clipped) > -_OVERRULED
        decision = self._finalise(engine, survivors, first, rule, believed)
        return decision._replace(overrules_zeros=True)

    def _engine(self, survivors: Floats, scores: Floats, end: Floats) -> Engine:
        self._topology.start[:], self._topology.end[:] = survivors[:, 0], end
        # The tracker keeps its graph when the vector path changes, and the engine does not.
        for graph in {self._log_graph, *map(self._topology.graph, (False, True))}:
            set_ends(graph, survivors, end)
        return Engine(self._model, scores)

    def _finalise(
        self,
        engine: Engine,
        survivors: Floats,
        first: int,
        rule: CommitRule | None,
        believed: NDArray[np.bool_] | None = None,
    ) -> Decision:
        labels = [self._index_of[label] for label in decode_one(engine, self._options).sequence]
        alignment = engine.alignment(labels, keep=True)
        assert alignment is not None, "a stream's methods give only possible orders"
        followed = self._tracker.follow(
            survivors,
            first,
            rule,
            engine.scores,
            engine.occupancy() if believed is None else engine.occupancy() * believed,
            np.array(labels, np.int32),
            alignment.best_spans(),
            alignment.start_intervals(_LEVEL),
        )
        return Decision(*followed)
