"""A host model's input, read while it arrives."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sized
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials, Segment
from runless.inference.internal import (
    CHAIN,
    HOST,
    SEARCH,
    Options,
    Streamer,
    StreamState,
    read_stream_options,
    sized,
    takes,
)

from ._base import Adapter
from ._kept_frames import KeptFrames
from ._registry import read_host
from ._splitting import depth, first_columns

STREAM = (*HOST, *CHAIN, *SEARCH)
_PICKLE_VERSION = 2


class Stream:
    """One sequence that is being decoded. `runless.stream` opens one, and lists the options.

    What it returns does not depend on how the frames were cut into chunks. A call that raises
    leaves it as it was. It can be pickled, with its model. It serves one thread at a time.

    Args:
        model: a fitted model of a host that scores each frame by itself.
        lag: the most frames after its end that a segment waits to become final.
        options: as for `runless.stream`.

    Example:
        >>> import runless
        >>> live = runless.stream(runless.FrameModel(states=["rest", "walk"], stay=0.9), lag=5)
        >>> final = live.push([[0.9, 0.1]] * 10 + [[0.1, 0.9]] * 10)
        >>> [(one.label, one.start, one.stop) for one in final]
        [('rest', 0, 10)]
        >>> [(one.label, one.start, one.stop) for one in live.close()]
        [('walk', 10, 20)]
    """

    @takes(*STREAM, unlisted=[*STREAM, "tolerance"])
    def __init__(self, model: Any, lag: int, **options: Any) -> None:
        self._model = model
        self._lag, self._options = read_stream_options(lag, **options)
        self._adapter = _adapter_for_stream(model, self._options)
        self._keeps_frames = not self._adapter.scores_are_reproducible
        self._streamer: Streamer | None = None
        self._place: StreamState | None = None
        self._columns: list[Hashable] = []  # of the first chunk that was a table
        self._closed = False
        if self._adapter.template is not None:  # else the first frames tell the number of states
            self._streamer = self._compile(self._adapter.template)

    @property
    def lag(self) -> int:
        """The most frames after its end that a segment waits to become final."""
        return self._lag

    @property
    def n_frames(self) -> int:
        """How many frames it has taken."""
        return 0 if self._place is None else self._place.n_frames

    @property
    def closed(self) -> bool:
        """Whether `close` has ended the sequence."""
        return self._closed

    @sized
    def push(self, frames: Any) -> list[Segment]:
        """Take the next frames, and return the segments that are now final.

        Args:
            frames: any number of them, in the form in which the host takes one sequence. A table's
                columns are matched by name with the model's, or else with the first table's.

        Returns:
            The segments that became final, in order. Their frames count from the stream's start.

        Raises:
            InputError: a frame cannot be used. The error's `frame` counts from the start of the
                stream, and no frame of this chunk has been taken.
        """
        if self._closed:
            raise InputError("the stream is closed, and takes no more frames")
        if isinstance(frames, Iterator):
            frames = list(frames)
        if _is_empty(frames):
            return []
        try:
            frames, columns = self._arranged(frames)
            potentials = self._adapter.read_one(frames)
        except InputError as error:
            error.sequence, error.frame = None, self.n_frames + (error.frame or 0)
            raise
        streamer = self._streamer or self._compile(potentials)
        if potentials.states != streamer.template.states:
            raise InputError(
                f"these frames have scores for {len(potentials.states)} states, and the stream "
                f"began with {len(streamer.template.states)} others",
                frame=self.n_frames,
            )
        place = self._place or streamer.beginning
        kept = emission = potentials.emission
        if self._keeps_frames:
            kept = KeptFrames(self._adapter).copy(frames, len(emission))
        place, segments = streamer.advance(place, emission, kept)
        self._streamer, self._place, self._columns = streamer, place, columns
        return segments

    @property
    @sized
    def pending(self) -> list[Segment]:
        """The best guess at the segments that are not final yet. Later frames may change it."""
        if self._closed or self._streamer is None or self._place is None:
            return []
        return self._streamer.guess(self._place)

    @sized
    def close(self) -> list[Segment]:
        """End the sequence, and return the segments that were left. A second call returns none.

        Returns:
            The segments that `push` has not returned, in order.

        Raises:
            ImpossibleSequenceError: the model or the grammar cannot end here. The stream stays
                open.
        """
        segments = []
        if not self._closed and self._streamer is not None and self._place is not None:
            segments = self._streamer.finish(self._place)
        self._closed = True
        return segments

    def __repr__(self) -> str:
        state = "closed after" if self._closed else "open at"
        return f"<Stream with a lag of {self.lag}, {state} {self.n_frames:,} frames>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _PICKLE_VERSION,
            "model": self._model,
            "host_options": dict(self._options.only(*HOST).given),
            "options": {
                **self._options.without(*HOST).given,
                "lag": self._lag,
                "method": self._options.method,
            },
            "keeps_frames": self._keeps_frames,
            "template": None if self._streamer is None else self._streamer.template,
            "place": None if self._place is None else self._place._asdict(),
            "columns": self._columns,
            "closed": self._closed,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.get("version")) not in (1, _PICKLE_VERSION):
            raise InputError(f"this stream was pickled in format {version}, by a later release")
        self._model = state["model"]
        self._lag, self._options = read_stream_options(**state["options"], **state["host_options"])
        self._adapter = _adapter_for_stream(self._model, self._options)
        self._keeps_frames, self._closed = state["keeps_frames"], state["closed"]
        self._streamer = None if state["template"] is None else self._compile(state["template"])
        self._place = None if state["place"] is None else StreamState(**state["place"])
        self._columns = state.get("columns") or first_columns(
            self._place.backlog if self._place else ()
        )

    def _compile(self, template: Potentials) -> Streamer:
        store = KeptFrames(self._adapter) if self._keeps_frames else None
        return Streamer(template, self._lag, self._options, store)

    def _arranged(self, frames: Any) -> tuple[Any, list[Hashable]]:
        """The chunk as `decode` reads it after the others, and the first table's column names."""
        if type(frames) is np.ndarray or (rows := self._adapter._rows) is None:
            return frames, self._columns
        if isinstance(frames, list | tuple) and len(frames) == 1 and depth(frames) > 2:
            frames = frames[0]
        own = first_columns([frames])
        columns = self._columns or own
        return frames if own == columns else rows.arrange(frames, columns), columns


def _adapter_for_stream(model: Any, options: Options) -> Adapter:
    remedy = (
        "push its scores instead, to a stream of "
        'runless.FrameModel(transition, start, end, scores="logits")'
    )
    if isinstance(model, Potentials):
        raise InputError(f"Potentials already hold their frames; {remedy}")
    adapter = read_host(model, options).adapter
    if not adapter.scores_frames_alone:
        raise InputError(
            f"a stream needs a model that scores each frame alone, and this "
            f"{type(model).__name__} may look at others (its adapter's scores_frames_alone is "
            f"False); {remedy}"
        )
    return adapter


def _is_empty(frames: Any) -> bool:
    """Whether there is no frame, in a sequence or in a batch of one along either axis."""
    if len(shape := getattr(frames, "shape", ())) == 3:
        return sorted(shape[:2]) == [0, 1]
    return shape[0] == 0 if shape else isinstance(frames, Sized) and not len(frames)
