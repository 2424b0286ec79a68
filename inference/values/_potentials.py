"""One sequence's log-potentials: the form that every host model is brought into."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from runless.cyx.internal import require_memory

from ..errors import InputError, TooLargeError
from ._checks import sized
from ._names import by_name, read_names
from ._scores import MAX_SCORE as MAX_SCORE
from ._scores import ClassScores, check_scores, frozen, real_array
from ._scores import Floats as Floats
from ._transitions import MAX_STATES as MAX_STATES
from ._transitions import Dense, Transitions, read_transitions

MAX_FRAMES = 2**31 - 2
_FINGERPRINTED = 64 * 64

# C-contiguous float32 or float64 log-scores, or a classifier's rows that stand for them.
Emission = NDArray[np.floating[Any]] | ClassScores


class _Shared(NamedTuple):
    """What the sequences of one model have in common."""

    transitions: Transitions
    start: Floats
    end: Floats
    states: tuple[Hashable, ...]
    # A batch compares all its members, and bytes compare far sooner than small arrays do.
    fingerprint: tuple[Any, ...]
    is_whole_fingerprint: bool  # whether it covers the transitions


class Potentials:
    """The scores that a chain model gives one sequence.

    All are natural logs, need not be normalised, and are -inf for the impossible. The arrays are
    copied and read-only.

    Args:
        emission: (T, M), the score of each state at each frame.
        transition: (M, M), where `[i, j]` is from i to j; or (T-1, M, M), where `[t]` leads from
            frame t to frame t+1. In a scipy sparse matrix the stored entries, zeros included, are
            the scores, and the other moves are forbidden. By default the frames are independent.
        start: (M,), the score of each state as the first. Default 0.
        end: (M,), the score of each state as the last. Default 0.
        states: M distinct names, or a mapping from each name to its column. Default 0..M-1.
            A DataFrame or Series that is labelled with these names is read by name.

    Example:
        >>> import numpy as np
        >>> import runless
        >>> emission = np.log([[0.9, 0.1], [0.8, 0.2], [0.1, 0.9]])
        >>> moves = runless.sticky_transition(2, stay=0.7)
        >>> scores = runless.Potentials(emission, moves, states=["rest", "walk"])
        >>> runless.decode(scores)[0].sequence
        ('rest', 'walk')
    """

    __slots__ = ("_emission", "_shared")

    @sized
    def __init__(
        self,
        emission: ArrayLike,
        transition: ArrayLike | None = None,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
    ) -> None:
        if states is not None:
            states = read_names("states", states)
            _check_names(states)
            emission = by_name(emission, states, (1,))
            transition = by_name(transition, states, (0, 1))
            start, end = by_name(start, states, (0,)), by_name(end, states, (0,))
        self._emission: Emission = _read_emission(emission)
        n_frames, n_states = self._emission.shape
        transitions = read_transitions(transition, n_states, n_frames)
        first, last = _read_row("start", start, n_states), _read_row("end", end, n_states)
        names = tuple(range(n_states)) if states is None else states
        if len(names) != n_states:
            raise InputError(f"there are {len(names)} state names for {n_states} states")
        is_small = isinstance(transitions, Dense) and transitions.matrix.size <= _FINGERPRINTED
        moves = transitions.dense().tobytes() if is_small else None
        fingerprint = transitions.shape, moves, first.tobytes() + last.tobytes(), names
        self._shared = _Shared(transitions, first, last, names, fingerprint, is_small)

    @property
    def n_frames(self) -> int:
        """T, the number of frames."""
        return len(self._emission)

    @property
    def emission(self) -> Floats:
        """(T, M) float64, the log-score of each state at each frame."""
        self._emission = emission = as_doubles(self._emission)
        return emission

    @property
    def transition(self) -> Floats:
        """(M, M) or (T-1, M, M), the log-score of each move, `[i, j]` from i to j.

        The matrix is made now if the transitions are absent, sticky or sparse.
        """
        return self._shared.transitions.dense()

    @property
    def transitions(self) -> Transitions:
        """`transition` in compact form, which can be given as `transition` again."""
        return self._shared.transitions

    @property
    def start(self) -> Floats:
        """(M,), the log-score of each state as the first."""
        return self._shared.start

    @property
    def end(self) -> Floats:
        """(M,), the log-score of each state as the last."""
        return self._shared.end

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the M states, in the order of the columns."""
        return self._shared.states

    def __repr__(self) -> str:
        return f"<Potentials of {self.n_frames} frames and {len(self.states)} states>"

    def __reduce__(self) -> tuple[Any, ...]:
        transitions, start, end, states, *_ = self._shared
        emission = self.emission if isinstance(self._emission, ClassScores) else self._emission
        transition = transitions.matrix if isinstance(transitions, Dense) else transitions
        return Potentials, (emission, transition, start, end, states)

    def _has_moves_of(self, other: Potentials) -> bool:
        """Whether the two differ in their emissions alone."""
        ours, theirs = self._shared, other._shared
        return ours is theirs or (
            ours.fingerprint == theirs.fingerprint
            and (ours.is_whole_fingerprint or ours.transitions.equals(theirs.transitions))
        )


def with_emission(template: Potentials, emission: Emission) -> Potentials:
    """Another sequence under the same transitions, with no copy and no check.

    `emission` has at least one frame, as many as any transitions by frame call for, and no score
    that `check_scores` refuses.
    """
    sibling = Potentials.__new__(Potentials)
    sibling._emission, sibling._shared = emission, template._shared
    return sibling


def emissions_alike(readings: Sequence[Any], first: int, n_frames: float) -> list[Emission]:
    """Those of `readings[first]` and the next that have its moves, until they hold `n_frames`."""
    emissions, leader = [], readings[first]
    for index in range(first, len(readings)):
        one = readings[index]
        if n_frames <= 0 or not (isinstance(one, Potentials) and leader._has_moves_of(one)):
            break
        emissions.append(one._emission)
        n_frames -= len(one._emission)
    return emissions


def as_doubles(emission: Emission) -> Floats:
    if isinstance(emission, ClassScores):
        return emission.log_scores()
    doubles: NDArray[Any] = emission if emission.itemsize == 8 else _copied(emission, np.float64)
    return doubles


@sized
def _copied(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    require_memory(float(array.size) * np.dtype(dtype).itemsize)
    return frozen(np.array(array, dtype=dtype, order="C"))


def _read_emission(values: ArrayLike) -> NDArray[np.floating[Any]]:
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) == 2 and (shape[0] > MAX_FRAMES or shape[1] > MAX_STATES):
        raise TooLargeError(
            f"emission has shape {tuple(shape)}; the limits are {MAX_FRAMES:,} frames and "
            f"{MAX_STATES:,} states"
        )
    given = real_array("emission", values)
    if given.ndim != 2:
        raise InputError(f"emission has shape {given.shape}; it must be (frames, states)")
    if given.size == 0:
        lacking = "frames" if len(given) == 0 else "states"
        raise InputError(f"the sequence is empty: emission has no {lacking}")
    is_single = given.dtype.kind == "f" and given.itemsize <= 4
    emission = _copied(given, np.float32 if is_single else np.float64)
    check_scores("emission", emission, by_frame=True)
    return emission


def _read_row(name: str, values: ArrayLike | None, n_states: int) -> Floats:
    if values is None:
        return frozen(np.zeros(n_states))
    given = real_array(name, values)
    if given.shape != (n_states,):
        raise InputError(f"{name} has shape {given.shape}; the emission calls for {(n_states,)}")
    row = frozen(given.astype(np.float64))
    check_scores(name, row)
    return row


def _check_names(names: tuple[Hashable, ...]) -> None:
    try:
        distinct = len(set(names))
    except TypeError as error:
        raise InputError(f"states must be a sequence of hashable names: {error}") from error
    if distinct != len(names):
        raise InputError("state names must differ; to let states share a label, pass labels=")
