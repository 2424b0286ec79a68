"""The model of a classifier's output: its transitions, and the names of its columns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from runless.inference import InputError, Potentials, TooLargeError
from runless.inference.internal import (
    FEW_STATES,
    MAX_DENSE_STATES,
    MAX_STATES,
    Dense,
    Floats,
    Sticky,
    Transitions,
    as_numbers,
    by_name,
    one_of,
    read_names,
    read_transitions,
    warn,
    whole_number,
)

from ..reading._base import make_chain
from ..reading._fingerprints import content_of, twin_of

Scores = Literal["probabilities", "logits", "log_probabilities"]

_PICKLE_VERSION = 2


class FrameModel:
    """A model whose input is a classifier's output: one row a frame, one column a state.

    Args:
        transition: (M, M) natural logs, `[i, j]` from i to j. In a scipy sparse matrix the stored
            entries are the logs, and other moves are forbidden. By default, and without `stay`,
            the frames are independent.
        start: (M,) natural logs for the first state. Default 0.
        end: (M,) natural logs for the last state. Default 0.
        states: M distinct names, such as the classifier's `classes_`, or a vocabulary from each
            name to its column. Default 0..M-1.
        scores: what the rows hold: "probabilities", "logits" or "log_probabilities".
        stay: in place of `transition`, the probability that a state remains for one more frame:
            one number, or one a state. It makes no matrix, and suits any number of states.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.9)
        >>> walking = [0.1, 0.1, 0.8, 0.1, 0.1, 0.9, 0.9, 0.9]
        >>> runless.decode(model, [[1 - p, p] for p in walking])[0].sequence
        ('rest', 'walk')
    """

    stay: Any = None  # which a pickle of release 0.1 lacks
    _moves: Floats | Transitions | None

    def __init__(
        self,
        transition: ArrayLike | None = None,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
        *,
        scores: Scores = "probabilities",
        stay: float | ArrayLike | None = None,
    ) -> None:
        self.states = None if states is None else read_names("states", states)
        self.scores = scores
        self.transition = transition
        self.start, self.end = self._row("start", start), self._row("end", end)
        if stay is not None:
            is_one = np.ndim(stay) == 0
            self.stay = float(as_numbers(stay, "stay")) if is_one else self._row("stay", stay)
        self._snapshot()._chain(self._count_states() or 2)  # Refuse now, not at the first use.
        if isinstance(self._moves, np.ndarray) and _is_stochastic(self._moves):
            warn("transition looks like a matrix of probabilities, but it is read as natural logs")

    @property
    def transition(self) -> Any:
        """(M, M) natural logs, which may be edited; None if no `transition` was given.

        A large sticky or sparse matrix is only made in full when this is read.
        """
        if isinstance(self._moves, Transitions):
            self._moves = self._moves.dense().copy()
        return self._moves

    @transition.setter
    def transition(self, value: Any) -> None:
        if value is None:
            self._moves = None
            return
        if not (isinstance(value, Transitions) or hasattr(value, "tocoo")):
            value = as_numbers(by_name(value, self.states or (), (0, 1)), "transition")
        if len(value.shape) != 2:
            raise InputError(f"transition has shape {value.shape}; it must be (states, states)")
        moves = read_transitions(value, value.shape[0])
        is_plain = isinstance(moves, Dense) or moves.n_states <= FEW_STATES
        self._moves = moves.dense().copy() if is_plain else moves

    def __repr__(self) -> str:
        n_states = self._count_states()
        size = "" if n_states is None else f"{n_states} states, "
        return f"<FrameModel of {size}{self.scores}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_version", 1)) > _PICKLE_VERSION:
            raise InputError(f"this FrameModel was pickled by a later release (version {version})")
        if "transition" in state:
            state["_moves"] = state.pop("transition")
        vars(self).update(state)

    def _row(self, name: str, values: Any) -> Floats | None:
        if values is None:
            return None
        row = as_numbers(by_name(values, self.states or (), (0,)), name).astype(np.float64)
        if row.ndim != 1:
            raise InputError(f"{name} has shape {row.shape}; it must be (states,)")
        return row

    def _content(self) -> object:
        moves = self._moves if isinstance(self._moves, Transitions) else content_of(self._moves)
        names = None if self.states is None else tuple(self.states)
        return self.scores, names, moves, *map(content_of, (self.start, self.end, self.stay))

    def _snapshot(self, states: Any = None) -> FrameModel:
        """The model as it is now, perhaps with other names."""
        one_of("scores", self.scores, get_args(Scores))
        twin: FrameModel = twin_of(self)
        twin.states = self.states if states is None else read_names("states", states)
        return twin

    def _has_transitions(self) -> bool:
        return self._moves is not None or self.stay is not None

    def _count_states(self) -> int | None:
        stays = self.stay if np.size(self.stay) > 1 else None
        parts: tuple[Any, ...] = (self._moves, self.start, self.end, self.states, stays)
        return next((len(part) for part in parts if part is not None), None)

    def _chain(self, n_states: int) -> Potentials:
        _check_size(n_states)
        if self.stay is not None and self._moves is not None:
            raise InputError("give the FrameModel a transition or stay=, not both")
        moves = self._moves if self.stay is None else _sticky(n_states, self.stay)
        return make_chain(n_states, moves, self.start, self.end, self.states)


def sticky_transition(n_states: int, stay: float | ArrayLike, *, compact: bool = False) -> Any:
    """The log transition matrix of states that persist, and otherwise move to any other alike.

    Args:
        n_states: how many states there are.
        stay: the probability of remaining for one more frame: one number, or one a state. A mean
            duration of d frames is `stay = 1 - 1 / d`.
        compact: return, in place of an array, an object of 2 numbers a state that `FrameModel` and
            `Potentials` take alike. Past 32,768 states the result is always compact.

    Returns:
        An (n_states, n_states) array of natural logs, `[i, j]` from i to j, or the compact object.

    Example:
        >>> import numpy as np
        >>> from runless import sticky_transition
        >>> np.exp(sticky_transition(3, stay=0.8))[0].round(2).tolist()
        [0.8, 0.1, 0.1]
    """
    n_states = whole_number("n_states", n_states, 1)
    _check_size(n_states)
    moves = _sticky(n_states, stay)
    if compact or n_states > MAX_DENSE_STATES:
        return moves
    matrix = moves.dense()
    matrix.flags.writeable = True
    return matrix


def _sticky(n_states: int, stay: float | ArrayLike) -> Sticky:
    stays = as_numbers(stay, "stay").astype(np.float64)
    if stays.shape not in ((), (1,), (n_states,)) or not ((stays >= 0) & (stays <= 1)).all():
        raise InputError(f"stay must be a probability, or {n_states} of them, not {stay!r}")
    if n_states == 1:
        return Sticky.absent(1)
    stays = np.broadcast_to(stays, (n_states,))
    with np.errstate(divide="ignore"):
        return Sticky(np.log(stays), np.log1p(-stays) - math.log(n_states - 1))


def _is_stochastic(matrix: Floats) -> bool:
    return bool(matrix.min() >= 0) and np.allclose(matrix.sum(axis=1), 1)


def _check_size(n_states: int) -> None:
    if n_states > MAX_STATES:
        raise TooLargeError(f"there are {n_states:,} states; the limit is {MAX_STATES:,}")
