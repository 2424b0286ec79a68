"""The common part of hosts whose frames are rows of numbers: one check and one scoring a batch."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials
from runless.inference.internal import MAX_SCORE, Array, Floats, read_names, with_emission

from ._base import Adapter, Path, collects, for_each, name_path, read_each, skips
from ._per_frame import weigh
from ._splitting import EmptySequenceError, RowReader, frames_of, join_rows, only_sequence
from ._values import refuse, require_matrix

# Hosts build (frames, states, features) temporaries, so long input goes to them in blocks.
BLOCK_FRAMES = 16_384
HOST_ERRORS = (
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    ArithmeticError,
    AttributeError,
    AssertionError,
)


class BulkAdapter(Adapter):
    """Scores the frames of all sequences at once, and hands out slices of the result."""

    options = frozenset({"missing", "states"})
    takes_rows = True
    scores_frames_alone = True  # If not, each sequence is scored alone.
    template: Potentials
    _rows: RowReader
    _scores_masked_values = False  # Whether the host has a meaning for a masked value.
    _scores_parts = False  # Whether `_score` takes frames of which some values are masked.
    _takes_minus_infinity = False

    def __init__(
        self,
        chain: Potentials,
        n_columns: int | None,
        missing: str,
        column_names: Iterable[Hashable] | None = None,
    ) -> None:
        self.states, self.template = chain.states, chain
        self._n_columns = n_columns
        columns = () if column_names is None else read_names("columns", column_names)
        self._rows = RowReader(columns, self.batch_axis)
        self._skip_missing = skips(missing)

    @abstractmethod
    def _score(self, frames: Array) -> Floats:
        """A new C-contiguous (frames, states) array of log-scores, for observed frames."""

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        return self._rows.split(X, lengths)

    def read_one(self, x: Any) -> Potentials:
        return self._read_alone(only_sequence(self.split(x)))

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        return self.read_split(self.split(X, lengths), errors, X)

    def read_split(
        self, sequences: list[Any], errors: str, X: Any = None
    ) -> list[Potentials | InputError]:
        """As `read`, for what `split` has made of `X`."""
        collect = collects(errors)
        if len(sequences) > 1 and self.scores_frames_alone:
            with suppress(InputError):  # The pass below finds the sequences at fault.
                return list(self._read_together(sequences, X))
        return read_each(self._read_alone, sequences, collect=collect)

    def _read_alone(self, sequence: Any) -> Potentials:
        return self._potentials(sequence, self._emission(self._frames(sequence)))

    def _read_together(self, sequences: list[Any], X: Any) -> list[Potentials]:
        parts = [self._frames(sequence) for sequence in sequences]
        if type(X) is np.ndarray and X.ndim == 2 and np.may_share_memory(X, parts[0]):
            frames = X  # It holds them end to end already.
        else:
            require_matrix(sum(map(len, parts)), parts[0].shape[1])
            frames = join_rows(parts)
        emission = self._emission(frames)
        bounds = pairwise(accumulate(map(len, parts), initial=0))
        return [
            self._potentials(sequence, emission[start:stop])
            for sequence, (start, stop) in zip(sequences, bounds, strict=True)
        ]

    def _potentials(self, sequence: Any, emission: Floats) -> Potentials:
        return weigh(sequence, with_emission(self.template, emission))

    def _frames(self, sequence: Any) -> Array:
        frames: Array = frames_of(sequence)
        if len(frames) == 0:
            raise EmptySequenceError
        if self._n_columns not in (None, frames.shape[1]):
            raise wrong_width(frames, self._n_columns)
        return frames

    def _emission(self, frames: Array) -> Floats:
        require_matrix(len(frames), len(self.states))
        absent = self._absent(frames)
        if absent is None:
            emission = self._score(frames)
        else:
            emission = np.zeros((len(frames), len(self.states)))
            observed = np.flatnonzero(~absent.all(axis=1))
            rows = np.ma.MaskedArray(frames[observed], absent[observed])
            try:
                if len(rows):
                    emission[observed] = self._score(
                        rows if np.ma.is_masked(rows) else np.asarray(rows)
                    )
            except InputError as error:
                if error.frame is not None:
                    error.frame = int(observed[error.frame])
                raise
        if not float(emission.max()) <= MAX_SCORE:
            frame, state = np.argwhere(~(emission <= MAX_SCORE))[0].tolist()
            raise InputError(
                f"the model gives state {self.states[state]!r} a log-score of "
                f"{emission[frame, state]}; check that state's parameters",
                frame=frame,
            )
        emission.flags.writeable = False
        return emission

    def _absent(self, frames: Array) -> Array | None:
        """Which values are missing, or None if none is. Refuses values that are unusable."""
        if type(frames) is np.ndarray and (frames.dtype.kind != "f" or np.isfinite(frames).all()):
            return None
        values, masked = np.ma.getdata(frames), np.ma.getmaskarray(frames)
        infinite = np.isposinf(values) if self._takes_minus_infinity else np.isinf(values)
        refuse(infinite & ~masked, frames, "it must be finite")
        absent = np.isnan(values) | masked
        unexpected = absent & ~masked if self._scores_masked_values else absent
        if self._skip_missing:
            unexpected = unexpected & ~absent.all(axis=1, keepdims=True) & (not self._scores_parts)
            remedy = (
                'this model cannot score part of a frame, so missing="skip" only skips one whose '
                "values are all missing"
            )
        else:
            remedy = 'pass missing="skip" to treat NaN or masked values as unobserved'
        if unexpected.any():
            refuse(unexpected, np.where(masked, "masked", "NaN"), remedy)
        return None if type(frames) is np.ndarray and not absent.any() else absent

    def _paths_by(self, decode: Callable[[list[Array]], Any], sequences: list[Any]) -> list[Path]:
        """The host's own `decode` for the complete sequences, and its rule for those with gaps."""

        def complete(sequence: Any) -> Array | None:
            frames = self._frames(sequence)
            return self._as_host_input(frames) if self._absent(frames) is None else None

        def path(index: int) -> Path:
            if parts[index] is None:
                return self.host_rule(self._read_alone(sequences[index]))
            return name_path(self.states, next(found))

        parts = for_each(complete, sequences)
        whole = [part for part in parts if part is not None]
        found = iter(decode(whole) if whole else ())
        return for_each(path, range(len(parts)))

    def _as_host_input(self, frames: Array) -> Array:
        """The frames in the form that the host takes. Refuses what it would misread."""
        return frames


def wrong_width(frames: Array, n_columns: int | None) -> InputError:
    hint = "; give each sequence the shape (frames, 1)" if n_columns == 1 else ""
    if frames.shape == (n_columns, 1):
        hint = f"; a single frame has the shape (1, {n_columns})"
    return InputError(
        f"the sequence has shape {frames.shape}, so {frames.shape[1]} features a frame, "
        f"but the model takes {n_columns}{hint}"
    )


def score_in_blocks(score: Callable[[Array], Any], frames: Array, n_states: int) -> Floats:
    """Apply a host's frame-by-frame `score`. If it raises, find the first frame it refuses."""
    emission = np.empty((len(frames), n_states))

    def fill(start: int, stop: int) -> None:
        try:
            emission[start:stop] = score(frames[start:stop])
            return
        except HOST_ERRORS as error:
            if stop - start == 1:
                cause = f"the model cannot score this frame: {error}"
                raise InputError(cause, frame=start) from error
        middle = (start + stop) // 2
        fill(start, middle)
        fill(middle, stop)

    with np.errstate(all="ignore"):
        for start in range(0, len(frames), BLOCK_FRAMES):
            fill(start, min(start + BLOCK_FRAMES, len(frames)))
    return emission
