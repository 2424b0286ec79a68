"""Per-frame probabilities or logits from any classifier."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..inference import InputError, Potentials, TooLargeError
from ..inference._arrays import Array, as_numbers
from ..inference._checks import one_of, whole_number
from ..inference._labelling import as_labels
from ..inference._potentials import MAX_STATES, Floats
from ._base import Adapter, Path, for_each, make_chain, skips
from ._batches import Piece, is_split, split_rows, unmask
from ._bulk import BulkAdapter
from ._values import refuse, require_matrix

Scores = Literal["probabilities", "logits", "log_probabilities"]

_ROUNDING = 1e-3  # Half-precision softmax can overshoot by this much.


class FrameModel:
    """A model whose input is a classifier's output: one row a frame, one column a state.

    Args:
        transition: (M, M) natural logs, `[i, j]` from i to j, as `sticky_transition` makes them.
            By default the frames are independent.
        start, end: (M,) natural logs for the first and the last state. Default 0.
        states: M distinct names, such as the classifier's `classes_`. Default 0..M-1.
        scores: what the rows hold: "probabilities", "logits" or "log_probabilities".
    """

    def __init__(
        self,
        transition: ArrayLike | None = None,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
        *,
        scores: Scores = "probabilities",
    ) -> None:
        self.transition = _copy("transition", transition)
        self.start = _copy("start", start)
        self.end = _copy("end", end)
        self.states = None if states is None else tuple(as_labels("states", states))
        self.scores = scores
        FrameAdapter(self)  # Refuse a bad argument here, not at the first use.
        if self.transition is not None and _is_stochastic(self.transition):
            warnings.warn(
                "transition looks like a matrix of probabilities, but it is read as natural logs",
                stacklevel=2,
            )

    def __repr__(self) -> str:
        n_states = _count_states(self, self.states)
        size = "" if n_states is None else f"{n_states} states, "
        return f"<FrameModel of {size}{self.scores}>"


def sticky_transition(n_states: int, stay: float | ArrayLike) -> Floats:
    """The log transition matrix of states that persist, and otherwise move to any other alike.

    `stay` is the probability of remaining for one more frame: one number, or one a state. A mean
    duration of d frames is `stay = 1 - 1 / d`.
    """
    n_states = whole_number("n_states", n_states, 1)
    _check_size(n_states)
    stays = as_numbers(stay, "stay").astype(np.float64)
    if stays.shape not in ((), (1,), (n_states,)) or not ((stays >= 0) & (stays <= 1)).all():
        raise InputError(f"stay must be a probability, or {n_states} of them, not {stay!r}")
    if n_states == 1:
        return np.zeros((1, 1))
    transition = np.empty((n_states, n_states))
    with np.errstate(divide="ignore"):
        transition[:] = np.log1p(-stays).reshape(-1, 1) - math.log(n_states - 1)
        np.fill_diagonal(transition, np.log(stays))
    return transition


class FrameAdapter(Adapter):
    """A FrameModel may leave its number of states to the input. `states` is then empty."""

    supports = "per-frame probabilities or logits, through runless.FrameModel"
    options = frozenset({"mask", "missing", "states"})

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, FrameModel)

    def __init__(
        self, model: FrameModel, *, mask: Any = None, missing: str = "raise", states: Any = None
    ) -> None:
        one_of("scores", model.scores, tuple(_READERS))
        skips(missing)
        self._model, self._mask, self._missing = model, mask, missing
        self._names = model.states if states is None else as_labels("states", states)
        n_states = _count_states(model, self._names)
        self._sized = None if n_states is None else self._of_size(n_states)
        self.states = () if self._sized is None else self._sized.states

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        sequences = split_rows(X, lengths)
        return sequences if self._mask is None or is_split(X) else unmask(sequences, self._mask, 0)

    def read_one(self, x: Any) -> Potentials:
        sequences = self.split(x)
        return self._reader(sequences).read_one(sequences)

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        sequences = self.split(X, lengths)
        return self._reader(sequences).read(sequences, errors=errors)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        """The classifier's own answer: each frame's highest score."""
        sequences = self.split(X, lengths)
        reader = self._reader(sequences)
        return [
            reader._name_path(potentials.emission.argmax(axis=1).tolist())
            for potentials in for_each(reader.read_one, sequences)
        ]

    def _reader(self, sequences: list[Any]) -> _SizedAdapter:
        if self._sized is not None:
            return self._sized
        parts = [item.frames if isinstance(item, Piece) else item for item in sequences]
        widths = Counter(part.shape[1] for part in parts if np.size(part))
        # One column would be a binary classifier's, with its other class left out: refuse it.
        del widths[1]
        return self._of_size(widths.most_common(1)[0][0] if widths else 2)

    def _of_size(self, n_states: int) -> _SizedAdapter:
        _check_size(n_states)
        model = self._model
        transition = (
            np.zeros((n_states, n_states)) if model.transition is None else model.transition
        )
        chain = make_chain(n_states, transition, model.start, model.end, self._names)
        return _SizedAdapter(chain, model.scores, self._missing)


class _SizedAdapter(BulkAdapter):
    _takes_minus_infinity = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return False

    def __init__(self, chain: Potentials, scores: Scores, missing: str) -> None:
        super().__init__(chain, len(chain.states), missing)
        self._read_scores = _READERS[scores]

    def _score(self, frames: Array) -> Floats:
        return self._read_scores(np.array(frames, dtype=np.float64, order="C"))


def _from_probabilities(rows: Floats) -> Floats:
    remedy = 'a probability lies in 0..1; for other input set scores="logits" on the FrameModel'
    refuse((rows < 0) | (rows > 1 + _ROUNDING), rows, remedy)
    with np.errstate(divide="ignore"):
        return np.log(rows, out=rows)


def _from_log_probabilities(rows: Floats) -> Floats:
    refuse(rows > _ROUNDING, rows, "a log-probability is at most 0; check the FrameModel's scores=")
    return rows


def _from_logits(rows: Floats) -> Floats:
    """Log-softmax. A row that is all -inf stays so."""
    peaks = rows.max(axis=1, keepdims=True)
    with np.errstate(under="ignore", over="ignore"):
        rows -= np.where(np.isfinite(peaks), peaks, 0)
        rows -= np.log(np.maximum(np.exp(rows).sum(axis=1, keepdims=True), 1))
    return rows


_READERS = {
    "probabilities": _from_probabilities,
    "logits": _from_logits,
    "log_probabilities": _from_log_probabilities,
}


def _copy(name: str, values: ArrayLike | None) -> Floats | None:
    if values is None:
        return None
    array = as_numbers(values, name).astype(np.float64)
    if array.ndim != (2 if name == "transition" else 1):
        wanted = "(states, states)" if name == "transition" else "(states,)"
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}")
    return array


def _is_stochastic(matrix: Floats) -> bool:
    return bool(matrix.min() >= 0) and np.allclose(matrix.sum(axis=1), 1)


def _count_states(model: FrameModel, names: Any) -> int | None:
    parts = (model.transition, model.start, model.end, names)
    return next((len(part) for part in parts if part is not None), None)


def _check_size(n_states: int) -> None:
    if n_states > MAX_STATES:
        raise TooLargeError(f"there are {n_states:,} states; the limit is {MAX_STATES:,}")
    require_matrix(n_states, n_states)
