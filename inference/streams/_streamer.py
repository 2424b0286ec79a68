"""Cuts arriving frames into windows at fixed positions, so that chunks leave no trace."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cyx._streams import new_trails
from .._checks import sized
from .._model import Model
from .._potentials import Potentials, with_emission
from .._results import Segment
from .._scores import Floats
from ..errors import ImpossibleSequenceError, InputError
from ._options import StreamOptions
from ._passages import passage_within, ways_to_end
from ._windows import WindowDecoder

Frames = Any  # has a length and can be sliced and copied, with an item for each frame

_SCORES_AT_ONCE = 2**20


class Keeping:
    """The form in which a stream keeps the frames that it has not decided: here, as emissions."""

    def join(self, pieces: Sequence[Frames]) -> Frames:
        return np.concatenate(pieces)

    def emission(self, frames: Frames) -> Floats:
        emission: Floats = frames
        return emission


class Place(NamedTuple):
    """How far a stream has come. No call changes one, so a call that fails loses nothing.

    Attributes:
        n_frames: how many have arrived.
        first: where the next window begins. Every segment that stops by then is final.
        trails: the paths into that frame, given those segments.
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
    """Takes streams of one model from place to place.

    A window has lag + 1 frames. The segments that stop within its first `hop` frames become
    final, and the next window begins there.

    Args:
        template: the model's moves.
        keeping: the form of the frames, if they are not emissions.
    """

    @sized
    def __init__(
        self,
        template: Potentials,
        options: StreamOptions,
        keeping: Keeping | None = None,
    ) -> None:
        if len(template.transitions.shape) > 2:
            raise InputError("a stream needs transitions that are the same at every frame")
        self.template = with_emission(template, np.zeros((1, len(template.states))))
        self._model = model = Model(template, **options.model)
        self._keeping, self._lag, topology = keeping or Keeping(), options.lag, model.topology
        self._context = 0 if model.calibration is None else model.calibration._context
        self._windows = WindowDecoder(topology, options.decoder)
        can_end, n_moves = ways_to_end(topology)
        self._passage = passage_within(topology, can_end)
        self._open_end = None if can_end.all() else np.where(can_end, 0.0, -np.inf)
        self._hop = (self._lag + 1) // 2
        if n_moves < self._lag:  # then leave enough frames undecided to end at any time
            self._hop = min(self._hop, self._lag - n_moves)
        ahead = can_end & (topology.start > -np.inf)
        self.beginning = Place(0, 0, new_trails(topology.start), (), b"", ahead.tobytes())

    @sized
    def advance(
        self, place: Place, emission: Floats, frames: Frames
    ) -> tuple[Place, list[Segment]]:
        """The place after more frames, and the segments that became final. It keeps `frames`."""
        reached, ahead = self._reach(place, emission)
        n_frames, first, trails = place.n_frames + len(emission), place.first, place.trails
        segments: list[Segment] = []
        if n_frames <= first + self._lag:
            backlog = self._extended(place.backlog, frames)
        else:
            frames, overruled = self._keeping.join([*place.backlog, frames]), None
            offset = n_frames - len(frames)
            while first + self._lag < n_frames:
                window = self._scores(frames, first - offset, first - offset + self._lag + 1)
                decision = self._windows.decide(trails, window, self._open_end, first, self._hop)
                if decision.overrules_zeros and overruled is None:
                    overruled = first
                segments += decision.segments
                first, trails = first + self._hop, decision.trails
            backlog = (frames[max(first - self._context - offset, 0) :].copy(),)
            if overruled is not None:
                _warn_of_zeros(overruled)
        return Place(n_frames, first, trails, backlog, reached, ahead), segments

    @sized
    def guess(self, place: Place) -> list[Segment]:
        """The segments that are not final, if more frames are to come."""
        return self._rest(place, self._open_end)[0]

    @sized
    def finish(self, place: Place) -> list[Segment]:
        """The segments that are not final, if the input ends here."""
        end = self._model.topology.end
        if place.n_frames and not (end[np.frombuffer(place.reached, bool)] > -np.inf).any():
            raise _impossible("no path may end here", place.n_frames - 1)
        segments, overrules_zeros = self._rest(place, end)
        if overrules_zeros:
            _warn_of_zeros(place.first)
        return segments

    def _rest(self, place: Place, end: Floats | None) -> tuple[list[Segment], bool]:
        if not place.n_frames:
            return [], False
        frames, length = self._keeping.join(place.backlog), place.n_frames - place.first
        window = self._scores(frames, len(frames) - length, len(frames))
        decision = self._windows.decide(place.trails, window, end, place.first, length)
        return decision.segments, decision.overrules_zeros

    def _scores(self, frames: Frames, start: int, stop: int) -> Floats:
        before = min(start, self._context)
        return self._model.state_scores(self._keeping.emission(frames[start - before : stop]))[
            before:
        ]

    def _extended(self, pieces: tuple[Frames, ...], piece: Frames) -> tuple[Frames, ...]:
        """Pieces stay few, each under half as long as the one before, and are seldom copied."""
        while pieces and len(pieces[-1]) <= 2 * len(piece):
            pieces, piece = pieces[:-1], self._keeping.join([pieces[-1], piece])
        return (*pieces, piece)

    def _reach(self, place: Place, emission: Floats) -> tuple[bytes, bytes]:
        """Refuse a frame that is impossible whatever is final, now and not at its window."""
        reached, ahead = place.reached, place.ahead
        if reached == ahead and emission.min() > -np.inf:
            return reached, ahead
        size = _SCORES_AT_ONCE // len(ahead) + 1
        for start in range(0, len(emission), size):
            scores = self._model.state_scores(emission[start : start + size])
            n_reached, reached, ahead = self._passage.reach(ahead, scores)
            if n_reached < len(scores):
                raise _impossible("no path reaches this frame", place.n_frames + start + n_reached)
        return reached, ahead


def stream_segments(potentials: Potentials, lag: int, **options: Any) -> list[Segment]:
    """All that a stream gives for one sequence."""
    streamer = Streamer(potentials, StreamOptions(lag, **options))
    place, segments = streamer.advance(streamer.beginning, potentials.emission, potentials.emission)
    return segments + streamer.finish(place)


def _impossible(cause: str, frame: int) -> InputError:
    return ImpossibleSequenceError(
        f"the model gives the input probability zero: {cause}", frame=frame
    )


def _warn_of_zeros(frame: int) -> None:
    warnings.warn(
        f"after frame {frame}, the input gives probability zero to every way of going on from the "
        f"segments that are final, so its zeros were overruled; a longer lag commits later",
        RuntimeWarning,
        stacklevel=5,
    )
