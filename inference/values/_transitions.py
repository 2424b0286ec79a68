"""A model's transition scores, kept in the structure that they have."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import require_memory

from ..errors import InputError, TooLargeError
from ._checks import sized, warn
from ._scores import MAX_SCORE, Floats, bad_score, check_scores, frozen, real_array

Indices = NDArray[np.integer[Any]]

MAX_STATES = 2**20
MAX_DENSE_STATES = 2**15
# Up to this many states, vector loops over a full matrix beat any use of its structure.
FEW_STATES = 128
_SPARSE_SHARE = 0.25
_BLOCK_CELLS = 2**18
_PICKLE_VERSION = 1


class Transitions(ABC):
    """The log-score of each move between states. Its arrays are read-only.

    `numpy.asarray` gives the full matrix, where `[i, j]` is from i to j.
    """

    __slots__ = ("shape",)
    shape: tuple[int, ...]

    @property
    def n_states(self) -> int:
        return self.shape[-1]

    @property
    def is_absent(self) -> bool:
        """Whether every move scores 0, so that the frames are independent."""
        return False

    @abstractmethod
    def between(self, sources: Indices, targets: Indices) -> Floats:
        """The scores of these moves. The two broadcast against each other."""

    @abstractmethod
    def arcs(self) -> tuple[Indices, Indices, Floats]:
        """The source, the target and the scores, (1 or T-1, arcs), of each allowed move."""

    @abstractmethod
    def _parts(self) -> tuple[Any, ...]:
        """The arguments of the constructor."""

    @sized
    def dense(self) -> Floats:
        """The full matrix."""
        require_memory(8.0 * self.n_states**2)
        return frozen(self._matrix())

    @abstractmethod
    def _matrix(self) -> Floats: ...

    def equals(self, other: Transitions) -> bool:
        return self is other or (
            type(self) is type(other) and all(map(np.array_equal, self._parts(), other._parts()))
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.dense().astype(dtype or np.float64, copy=bool(copy))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} transitions between {self.n_states} states>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (_PICKLE_VERSION, type(self), self._parts())


def _unpickle(version: int, kind: Any, parts: tuple[Any, ...]) -> Any:
    if version != _PICKLE_VERSION:
        raise InputError(f"these transitions were pickled by a later release (version {version})")
    return kind(*parts)


class Sticky(Transitions):
    """State j stays with the score `stay[j]`, and moves to each other state with `leave[j]`."""

    __slots__ = ("_is_absent", "leave", "stay")

    def __init__(self, stay: Floats, leave: Floats) -> None:
        self.shape = (len(stay), len(stay))
        self.stay, self.leave = (frozen(np.array(part, np.float64)) for part in (stay, leave))
        self._is_absent = not (self.stay.any() or self.leave.any())

    @classmethod
    def absent(cls, n_states: int) -> Sticky:
        return cls(np.zeros(n_states), np.zeros(n_states))

    @property
    def is_absent(self) -> bool:
        return self._is_absent

    def between(self, sources: Indices, targets: Indices) -> Floats:
        return np.where(sources == targets, self.stay[sources], self.leave[sources])

    def arcs(self) -> tuple[Indices, Indices, Floats]:
        return Dense(self.dense()).arcs()

    def _matrix(self) -> Floats:
        matrix = np.repeat(self.leave[:, None], self.n_states, axis=1)
        np.fill_diagonal(matrix, self.stay)
        return matrix

    def _parts(self) -> tuple[Any, ...]:
        return self.stay, self.leave


class Sparse(Transitions):
    """Only the listed moves are allowed. No pair of states may be listed twice."""

    __slots__ = ("score", "source", "target")

    def __init__(self, n_states: int, source: Indices, target: Indices, score: Floats) -> None:
        self.shape = (n_states, n_states)
        order = np.lexsort((target, source))
        order = order[score[order] > -np.inf]
        self.source, self.target = (frozen(end[order].astype(np.intp)) for end in (source, target))
        self.score: Floats = frozen(score[order].astype(np.float64))

    def between(self, sources: Indices, targets: Indices) -> Floats:
        listed = np.append(self.source * self.n_states + self.target, self.n_states**2)
        wanted = np.asarray(sources, np.intp) * self.n_states + targets
        place = np.searchsorted(listed, wanted)
        return np.where(listed[place] == wanted, np.append(self.score, 0.0)[place], -np.inf)

    def arcs(self) -> tuple[Indices, Indices, Floats]:
        return self.source, self.target, self.score[None]

    def _matrix(self) -> Floats:
        matrix = np.full(self.shape, -np.inf)
        matrix[self.source, self.target] = self.score
        return matrix

    def _parts(self) -> tuple[Any, ...]:
        return self.n_states, self.source, self.target, self.score


class Dense(Transitions):
    """A matrix (M, M), or one for each step from a frame to the next (T-1, M, M). Not copied."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Floats) -> None:
        self.shape, self.matrix = matrix.shape, frozen(matrix)

    @property
    def is_absent(self) -> bool:
        return self.matrix.ndim == 2 and not self.matrix[0, 0] and not self.matrix.any()

    def between(self, sources: Indices, targets: Indices) -> Floats:
        return self.matrix[..., sources, targets]

    def arcs(self) -> tuple[Indices, Indices, Floats]:
        require_memory(8.0 * self.matrix.size + 16.0 * self.n_states**2)
        if self.matrix.ndim == 2:
            allowed = self.matrix > -np.inf
            scores = self.matrix[allowed][None]
        else:
            allowed = self.matrix.max(axis=0, initial=-np.inf) > -np.inf
            scores = self.matrix[:, allowed] if len(self.matrix) else np.empty((1, 0))
        source, target = allowed.nonzero()
        return source, target, scores

    def dense(self) -> Floats:
        return self._matrix()

    def _matrix(self) -> Floats:
        return self.matrix

    def _parts(self) -> tuple[Any, ...]:
        return (self.matrix,)


def read_transitions(value: Any, n_states: int, n_frames: int | None = None) -> Transitions:
    """Check and copy what a user gives as `transition`, and find its structure.

    That is None, a matrix, a scipy sparse matrix or `Transitions`; with `n_frames`, also a matrix
    for each step.
    """
    if value is None:
        return Sticky.absent(n_states)
    is_sparse = "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value)
    if not (is_sparse or isinstance(value, Transitions)):
        value = real_array("transition", value)
    square = (n_states, n_states)
    shapes = [square] if n_frames is None else [square, (n_frames - 1, *square)]
    if tuple(value.shape) not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"transition has shape {value.shape}; the emission calls for {wanted}")
    if isinstance(value, Transitions):
        return value
    return _from_scipy(value) if is_sparse else _from_array(value)


def _from_scipy(matrix: Any) -> Sparse:
    if matrix.format == "dia":  # whose own conversion drops stored zeros
        target = np.broadcast_to(np.arange(matrix.data.shape[1]), matrix.data.shape)
        source = target - matrix.offsets[:, None]
        inside = (source >= 0) & (np.maximum(source, target) < matrix.shape[0])
        source, target, score = source[inside], target[inside], matrix.data[inside]
    else:
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        source, target, score = entries.row, entries.col, entries.data
    score = real_array("transition", score).astype(np.float64)
    if len(wrong := np.flatnonzero(~(score <= MAX_SCORE))):
        first = wrong[0]
        raise bad_score("transition", [int(source[first]), int(target[first])], score[first])
    is_padded = matrix.format == "dia" or getattr(matrix, "blocksize", (1, 1)) != (1, 1)
    if is_padded and len(zeros := np.flatnonzero(score == 0)):
        warn(
            f"transition[{source[zeros[0]]}, {target[zeros[0]]}] is a stored zero, which allows "
            f"that move, but the {matrix.format.upper()} format pads with zeros that were never "
            "set. Build the matrix as CSR, with just the moves that are allowed"
        )
    return Sparse(matrix.shape[0], source, target, score)


@sized
def _from_array(array: NDArray[Any]) -> Transitions:
    n_states = array.shape[-1]
    if array.ndim == 2 and n_states > FEW_STATES and (structured := _structure_of(array)):
        return structured
    if n_states > MAX_DENSE_STATES:
        raise TooLargeError(
            f"transition has {n_states:,} states and is neither sticky nor sparse; the limit for "
            f"such a matrix is {MAX_DENSE_STATES:,}"
        )
    require_memory(8.0 * array.size)
    matrix = np.array(array, dtype=np.float64, order="C")
    check_scores("transition", matrix, by_frame=matrix.ndim == 3)
    return Dense(matrix)


def _structure_of(matrix: NDArray[Any]) -> Transitions | None:
    """The matrix as sticky or sparse transitions, if it is that and all its scores are valid."""
    n_states = len(matrix)
    if not float(matrix.max()) <= MAX_SCORE:
        return None
    stay, leave = matrix.diagonal(), np.append(matrix[0, 1], matrix[1:, 0])
    if all(
        np.count_nonzero(matrix[rows] != leave[rows, None]) == np.sum(stay[rows] != leave[rows])
        for rows in _blocks(n_states)
    ):
        return Sticky(stay, leave)
    cells, n_arcs = [], 0
    for rows in _blocks(n_states):
        cells.append(rows.start * n_states + np.flatnonzero(matrix[rows] > -np.inf))
        n_arcs += len(cells[-1])
        if n_arcs > _SPARSE_SHARE * n_states**2:
            return None
    source, target = np.divmod(np.concatenate(cells), n_states)
    return Sparse(n_states, source, target, matrix[source, target])


def _blocks(n_states: int) -> Iterator[slice]:
    """A few rows at a time, so that no temporary is as large as the matrix."""
    height = max(1, _BLOCK_CELLS // n_states)
    return (slice(first, first + height) for first in range(0, n_states, height))
