"""One sequence's log-potentials: the form that every host model is brought into."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..cyx._memory import require_memory
from .errors import InputError, TooLargeError

Floats = NDArray[np.float64]

MAX_FRAMES = 2**31 - 2
MAX_STATES = 2**15
# Sums of this many nats over any number of frames stay finite.
MAX_SCORE = 1e200
_FINGERPRINTED = 64 * 64


class Potentials:
    """The scores that a chain model gives one sequence.

    All are natural logs, need not be normalised, and are -inf for the impossible. The arrays are
    copied and read-only.

    Args:
        emission: (T, M), the score of each state at each frame.
        transition: (M, M), where `[i, j]` is from i to j; or (T-1, M, M), where `[t]` leads from
            frame t to frame t+1.
        start, end: (M,), the scores of the first and the last state. Default 0.
        states: M distinct names. Default 0..M-1.
    """

    __slots__ = ("_emission", "_end", "_fingerprint", "_start", "_states", "_transition")

    def __init__(
        self,
        emission: ArrayLike,
        transition: ArrayLike,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
    ) -> None:
        self._emission = _read_emission(emission)
        n_frames, n_states = self._emission.shape
        square = (n_states, n_states)
        self._transition = _read("transition", transition, square, (n_frames - 1, *square))
        self._start = _read("start", np.zeros(n_states) if start is None else start, (n_states,))
        self._end = _read("end", np.zeros(n_states) if end is None else end, (n_states,))
        self._states = _read_states(states, n_states)
        # A batch compares its members' moves. Bytes compare in far less time than small arrays do.
        small = self._transition.tobytes() if self._transition.size <= _FINGERPRINTED else None
        ends = self._start.tobytes() + self._end.tobytes()
        self._fingerprint = (self._transition.shape, small, ends, self._states)

    @property
    def emission(self) -> Floats:
        return self._emission

    @property
    def transition(self) -> Floats:
        return self._transition

    @property
    def start(self) -> Floats:
        return self._start

    @property
    def end(self) -> Floats:
        return self._end

    @property
    def states(self) -> tuple[Hashable, ...]:
        return self._states

    def __repr__(self) -> str:
        n_frames, n_states = self._emission.shape
        return f"<Potentials of {n_frames} frames and {n_states} states>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Potentials, (self._emission, self._transition, self._start, self._end, self._states)

    def _with_emission(self, emission: Floats) -> Potentials:
        """Another sequence under the same (M, M) transitions, with no copy and no check.

        `emission` must be C-contiguous float64 (T, M) with T > 0, and have passed `check_scores`.
        """
        sibling = Potentials.__new__(Potentials)
        sibling._emission = emission
        sibling._transition = self._transition
        sibling._start = self._start
        sibling._end = self._end
        sibling._states = self._states
        sibling._fingerprint = self._fingerprint
        return sibling

    def _has_moves_of(self, other: Potentials) -> bool:
        """Whether the two differ in their emissions alone."""
        return self._fingerprint == other._fingerprint and (
            self._transition is other._transition
            or self._transition.size <= _FINGERPRINTED
            or np.array_equal(self._transition, other._transition)
        )


def check_scores(name: str, scores: Floats, *, by_frame: bool = False) -> None:
    """Refuse NaN, +inf and overflowing scores. With `by_frame`, axis 0 is the frame."""
    if scores.size == 0 or scores.max() <= MAX_SCORE:
        return
    place = tuple(int(index) for index in np.argwhere(~(scores <= MAX_SCORE))[0])
    raise InputError(
        f"{name}{list(place)} is {scores[place]}; a log-potential must be -inf or a number "
        f"up to {MAX_SCORE:g}",
        frame=place[0] if by_frame else None,
    )


def _as_floats(name: str, values: Any) -> Floats:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them with 0 (unobserved) or -inf")
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {given.dtype}")
        require_memory(8.0 * given.size)
        array = np.array(given, dtype=np.float64, order="C")
    except MemoryError as error:
        raise TooLargeError(f"{name} is too large: {error}") from None
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from error
    array.flags.writeable = False
    return array


def _read_emission(values: ArrayLike) -> Floats:
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) == 2 and (shape[0] > MAX_FRAMES or shape[1] > MAX_STATES):
        raise TooLargeError(
            f"emission has shape {tuple(shape)}; the limits are {MAX_FRAMES:,} frames and "
            f"{MAX_STATES:,} states"
        )
    emission = _as_floats("emission", values)
    if emission.ndim != 2:
        raise InputError(f"emission has shape {emission.shape}; it must be (frames, states)")
    if emission.size == 0:
        lacking = "frames" if len(emission) == 0 else "states"
        raise InputError(f"the sequence is empty: emission has no {lacking}")
    check_scores("emission", emission, by_frame=True)
    return emission


def _read(name: str, values: ArrayLike, *shapes: tuple[int, ...]) -> Floats:
    array = _as_floats(name, values)
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{name} has shape {array.shape}; the emission calls for {wanted}")
    check_scores(name, array, by_frame=array.ndim == 3)
    return array


def _read_states(states: Iterable[Hashable] | None, n_states: int) -> tuple[Hashable, ...]:
    if states is None:
        return tuple(range(n_states))
    try:
        names = tuple(states.tolist() if isinstance(states, np.ndarray) else states)
        distinct = len(set(names))
    except TypeError as error:
        raise InputError(f"states must be a sequence of hashable names: {error}") from error
    if len(names) != n_states:
        raise InputError(f"there are {len(names)} state names for {n_states} states")
    if distinct != n_states:
        raise InputError("state names must differ; to let states share a label, pass labels=")
    return names
