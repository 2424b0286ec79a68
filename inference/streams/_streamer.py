"""Splits arriving frames into windows, in a way that does not depend on how they were chunked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from runless.cyx.internal import new_survivors, reach

from ..decoding._impossible import impossible_input
from ..decoding._model import Model
from ..errors import InputError
from ..options._options import Options
from ..values._checks import sized, warn
from ..values._potentials import Potentials, with_emission
from ..values._results import Segment
from ..values._scores import Floats
from ._options import read_stream_options
from ._windows import Decision, WindowDecoder

Frames = Any  # has a length and can be sliced and copied, with an item for each frame

_SCORES_AT_ONCE = 2**20
_ENDLESS = 2**62  # frames, as far as an error's message is concerned


class FrameStore:
    """The form in which a stream keeps the frames that it has not decided: here, as emissions."""

    def join(self, pieces: Sequence[Frames]) -> Frames:
        return np.concatenate(pieces)

    def emission(self, frames: Frames) -> Floats:
        emission: Floats = frames
        return emission


class StreamState(NamedTuple):
    """How far a stream has come. It is immutable, so a call that fails loses nothing.

    Attributes:
        n_frames: how many have arrived.
        first: where the next window begins. Every segment that stops by then is final.
        trails: the survivors at that frame, given those segments. Pickles hold these names.
        backlog: the frames from there on, in pieces, after those before it that their scores read.
        reached, ahead: a flag for each state that the last frame, and the next, can be in,
            whatever is final.
    """

    n_frames: int
    first: int
    trails: Floats
    backlog: tuple[Frames, ...]
    reached: bytes
    ahead: bytes


class Streamer:
    """Advances a `StreamState`.

    Args:
        template: the model's moves.
        store: the form of the frames, if they are not emissions.
    """

    @sized
    def __init__(
        self, template: Potentials, lag: int, options: Options, store: FrameStore | None = None
    ) -> None:
        if len(template.transitions.shape) > 2:
            raise InputError("a stream needs transitions that are the same at every frame")
        self.template = with_emission(template, np.zeros((1, len(template.states))))
        self._model = model = Model(template, options)
        self._store, self._lag = store or FrameStore(), lag
        self._context = 0 if options.calibration is None else options.calibration._context
        self._scores_are_given = store is None and model.rescore is None
        self._windows = WindowDecoder(model.topology, options.resolved(), self._lag, self._context)
        start = model.topology.start
        ahead = np.frombuffer(self._windows.can_end, bool) & (start > -np.inf)
        if not ahead.any():
            raise impossible_input(model, _ENDLESS, 0)
        self.beginning = StreamState(0, 0, new_survivors(start), (), b"", ahead.tobytes())

    def advance(
        self, state: StreamState, emission: Floats, frames: Frames
    ) -> tuple[StreamState, list[Segment]]:
        """The state after more frames, and the segments that became final. It keeps `frames`."""
        n_frames, first, survivors, backlog, reached, ahead = state
        if reached != ahead or emission.min() == -np.inf:
            reached, ahead = self._reach(state, emission)
        n_frames += len(emission)
        if n_frames <= first + self._lag:
            backlog = self._extended(backlog, frames)
            return StreamState(n_frames, first, survivors, backlog, reached, ahead), []
        frames = self._store.join([*backlog, frames])
        offset, overruled = n_frames - len(frames), None
        segments: list[Segment] = []
        while first + self._lag < n_frames:
            at = first - offset
            scores = frames[at:] if self._scores_are_given else self._window(frames, at)
            final, survivors, later, overrules = self._windows.decide_next(survivors, first, scores)
            if overrules and overruled is None:
                overruled = first
            segments += final
            first = later
        if overruled is not None:
            _warn_of_zeros(overruled)
        backlog = (frames[max(first - self._context - offset, 0) :].copy(),)
        return StreamState(n_frames, first, survivors, backlog, reached, ahead), segments

    def guess(self, state: StreamState) -> list[Segment]:
        """The segments that are not final, if more frames are to come."""
        return self._rest(state, ends=False).segments

    def finish(self, state: StreamState) -> list[Segment]:
        """The segments that are not final, if the input ends here."""
        if self._model.topology.end[np.frombuffer(state.reached, bool)].max() == -np.inf:
            raise impossible_input(self._model, state.n_frames, state.n_frames)
        decision = self._rest(state, ends=True)
        if decision.overrules_zeros:
            _warn_of_zeros(state.first)
        return decision.segments

    def _rest(self, state: StreamState, *, ends: bool) -> Decision:
        frames = self._store.join(state.backlog)
        scores = self._window(frames, len(frames) - (state.n_frames - state.first), ends=ends)
        return self._windows.decide_rest(state.trails, state.first, scores, ends=ends)

    def _window(self, frames: Frames, start: int, *, ends: bool = False) -> Floats:
        """Its scores, always made from the same frames, so that they always round alike."""
        before = min(start, self._context)
        emission = self._store.emission(frames[start - before : start + self._lag + 1])
        stop = len(emission)
        if self._context and not ends:  # the frames to come are guessed to be like the last
            emission = np.concatenate([emission, emission[-1:].repeat(self._context, axis=0)])
        return self._model.scores(emission)[before:stop]

    def _extended(self, pieces: tuple[Frames, ...], piece: Frames) -> tuple[Frames, ...]:
        """Pieces stay few, each under half as long as the one before, and are seldom copied."""
        while pieces and len(pieces[-1]) <= 2 * len(piece):
            pieces, piece = pieces[:-1], self._store.join([pieces[-1], piece])
        return (*pieces, piece)

    def _reach(self, state: StreamState, emission: Floats) -> tuple[bytes, bytes]:
        """Refuse a frame that is impossible whatever is final: now, and not in its window."""
        windows, ahead = self._windows, state.ahead
        size = _SCORES_AT_ONCE // len(ahead) + 1
        for start in range(0, len(emission), size):
            scores = self._model.scores(emission[start : start + size])
            n_reached, reached, ahead = reach(windows.graph, ahead, windows.can_end, scores)
            if n_reached < len(scores):
                raise impossible_input(self._model, _ENDLESS, state.n_frames + start + n_reached)
        return reached, ahead


@sized
def stream_segments(potentials: Potentials, lag: int, **options: Any) -> list[Segment]:
    """All that a stream gives for one sequence."""
    streamer = Streamer(potentials, *read_stream_options(lag, **options))
    state, segments = streamer.advance(streamer.beginning, potentials.emission, potentials.emission)
    return segments + streamer.finish(state)


def _warn_of_zeros(frame: int) -> None:
    warn(
        f"after frame {frame}, the input gives probability zero to every way of going on from the "
        f"segments that are final, so its zeros were overruled; a longer lag may avoid this",
        RuntimeWarning,
    )
