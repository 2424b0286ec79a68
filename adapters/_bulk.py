"""The common part of hosts whose frames are rows of numbers: one check and one scoring a batch."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..inference import InputError, Potentials
from ..inference._arrays import Array
from ..inference._potentials import MAX_SCORE, Floats
from ._base import Adapter, Path, collects, for_each, read_each, skips
from ._batches import frames_of, split_rows
from ._values import refuse, require_matrix

# Hosts build (frames, states, features) temporaries, so long input goes to them in blocks.
BLOCK_FRAMES = 16_384
HOST_ERRORS = (ValueError, IndexError, TypeError, RuntimeError, ArithmeticError)


class BulkAdapter(Adapter):
    """Scores the frames of all sequences at once, and hands out slices of the result."""

    options = frozenset({"missing", "states"})
    _frames_are_independent = True  # If not, each sequence is scored alone.
    _scores_masked_values = False  # Whether the host has a meaning for a masked value.
    _takes_minus_infinity = False

    def __init__(self, chain: Potentials, n_columns: int | None, missing: str) -> None:
        self.states = chain.states
        self._chain = chain
        self._n_columns = n_columns
        self._skip_missing = skips(missing)

    @abstractmethod
    def _score(self, frames: Array) -> Floats:
        """A new C-contiguous (frames, states) array of log-scores, for observed frames."""

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        return split_rows(X, lengths)

    def read_one(self, x: Any) -> Potentials:
        sequences = self.split(x)
        if not sequences:
            raise InputError("the sequence is empty")
        if len(sequences) > 1:
            raise InputError(f"x must be one sequence, but it is a batch of {len(sequences)}")
        return self._read_alone(sequences[0])

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        collect = collects(errors)
        sequences = self.split(X, lengths)
        if len(sequences) > 1 and self._frames_are_independent:
            with suppress(InputError):  # The pass below finds the sequences at fault.
                return list(self._read_together(sequences))
        return read_each(self._read_alone, sequences, collect=collect)

    def _read_alone(self, sequence: Any) -> Potentials:
        return self._potentials(sequence, self._emission(self._frames(sequence)))

    def _read_together(self, sequences: list[Any]) -> list[Potentials]:
        parts = [self._frames(sequence) for sequence in sequences]
        require_matrix(sum(map(len, parts)), parts[0].shape[1])
        arrays: Any = np if all(type(part) is np.ndarray for part in parts) else np.ma
        emission = self._emission(arrays.concatenate(parts))
        bounds = pairwise(accumulate(map(len, parts), initial=0))
        return [
            self._potentials(sequence, emission[start:stop])
            for sequence, (start, stop) in zip(sequences, bounds, strict=True)
        ]

    def _potentials(self, sequence: Any, emission: Floats) -> Potentials:
        return self._chain._with_emission(emission)

    def _frames(self, sequence: Any) -> Array:
        frames: Array = frames_of(sequence)
        if len(frames) == 0:
            raise InputError("the sequence is empty")
        if self._n_columns not in (None, frames.shape[1]):
            raise wrong_width(frames, self._n_columns)
        return frames

    def _emission(self, frames: Array) -> Floats:
        require_matrix(len(frames), len(self.states))
        observed = self._observed(frames)
        if observed is None:
            emission = self._score(frames)
        else:
            emission = np.zeros((len(frames), len(self.states)))
            rows = frames[observed]
            try:
                if len(rows):
                    emission[observed] = self._score(
                        rows if np.ma.is_masked(rows) else np.asarray(rows)
                    )
            except InputError as error:
                if error.frame is not None:
                    error.frame = int(observed[error.frame])
                raise
        if not emission.max() <= MAX_SCORE:
            frame, state = np.argwhere(~(emission <= MAX_SCORE))[0].tolist()
            raise InputError(
                f"the model gives state {self.states[state]!r} a log-score of "
                f"{emission[frame, state]}; check that state's parameters",
                frame=frame,
            )
        emission.flags.writeable = False
        return emission

    def _observed(self, frames: Array) -> Array | None:
        """The indices of the frames to score, or None for all. Refuses values that are unusable."""
        if type(frames) is np.ndarray and (frames.dtype.kind != "f" or np.isfinite(frames).all()):
            return None
        values, masked = np.ma.getdata(frames), np.ma.getmaskarray(frames)
        infinite = np.isposinf(values) if self._takes_minus_infinity else np.isinf(values)
        refuse(infinite & ~masked, frames, "it must be finite")
        absent = np.isnan(values) | masked
        unexpected = absent & ~masked if self._scores_masked_values else absent
        unobserved = absent.all(axis=1, keepdims=True)
        if self._skip_missing:
            unexpected = unexpected & ~unobserved
            remedy = 'missing="skip" only skips a frame whose values are all missing'
        else:
            remedy = 'pass missing="skip" to treat frames of NaN or masked values as unobserved'
        if unexpected.any():
            refuse(unexpected, np.where(masked, "masked", "NaN"), remedy)
        if type(frames) is np.ndarray and not absent.any():
            return None
        return np.flatnonzero(~unobserved)

    def _complete_frames(self, sequences: list[Any]) -> list[Array] | None:
        """The checked frames of each sequence, or None if any value is missing."""
        parts = for_each(self._frames, sequences)
        gaps = for_each(self._observed, parts)
        return parts if all(observed is None for observed in gaps) else None

    def _name_path(self, path: Iterable[int]) -> Path:
        states = self.states
        return tuple([states[index] for index in path])


def wrong_width(frames: Array, n_columns: int | None) -> InputError:
    hint = "; give each sequence the shape (frames, 1)" if n_columns == 1 else ""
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
