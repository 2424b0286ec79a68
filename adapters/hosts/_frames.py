"""Reads per-frame probabilities or logits for a `FrameModel`."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials
from runless.inference.internal import (
    MAX_STATES,
    Array,
    ClassScores,
    Floats,
    warn,
    with_emission,
)

from ..reading._base import Adapter, Path, collects, for_each, name_path, read_each, skips
from ..reading._bulk import BulkAdapter
from ..reading._splitting import Piece, RowReader, frames_of, only_sequence
from ..reading._values import refuse
from ._frame_model import FrameModel as FrameModel  # Pickles of release 0.1 name it here.
from ._frame_model import Scores as Scores

_ROUNDING = 1e-3  # Half-precision softmax can overshoot by this much.
_SUM_ROUNDING = 2e-2  # and its sums, or those of printed probabilities, by this much
_LEAST_DOUBT = 0.1  # A row that is no further from a sum of 1 passes for a distribution.
# Smaller sequences are converted sooner all together than they are borrowed one by one.
_LEAST_BORROWED = 2048


class FrameAdapter(Adapter):
    """A FrameModel may leave its number of states to the input. `states` is then empty."""

    supports = "per-frame probabilities or logits, through runless.FrameModel"
    options = frozenset({"missing", "states"})
    takes_rows = scores_frames_alone = scores_are_reproducible = True
    _rows: RowReader

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, FrameModel)

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        return model._content() if isinstance(model, FrameModel) else None

    def __init__(self, model: FrameModel, *, missing: str = "raise", states: Any = None) -> None:
        skips(missing)
        self._model, self._missing = model._snapshot(states), missing
        self.has_transitions = model._has_transitions()
        n_states = self._model._count_states()
        self._sized = None if n_states is None else self._of_size(n_states)
        self.template = None if self._sized is None else self._sized.template
        self.states = () if self._sized is None else self._sized.states
        self._rows = RowReader(self.states or None)

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        return self._rows.split(X, lengths)

    def read_one(self, x: Any) -> Potentials:
        sequence = only_sequence(self.split(x))
        return self._reader([sequence])._read_alone(sequence)

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        sequences = self.split(X, lengths)
        return self._reader(sequences).read_split(sequences, errors)

    def borrow(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        sequences = self.split(X, lengths)
        reader = self._reader(sequences)
        if sum(map(len, sequences)) * len(reader.states) < _LEAST_BORROWED * len(sequences):
            return reader.read_split(sequences, errors)
        return read_each(reader.borrow_one, sequences, collect=collects(errors))

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        return for_each(self.host_rule, self.read(X, lengths))

    def host_rule(self, potentials: Potentials) -> Path:
        """The classifier's own answer: each frame's highest score."""
        return name_path(potentials.states, potentials.emission.argmax(axis=1).tolist())

    def _reader(self, sequences: list[Any]) -> _SizedAdapter:
        reader = self._sized
        if reader is not None and self.states:
            return reader
        usable = (one for one in sequences if not (isinstance(one, Piece) and one.fault))
        widths = Counter(part.shape[1] for part in map(frames_of, usable) if np.size(part))
        # One column would be a binary classifier's, with its other class left out: refuse it.
        del widths[1]
        n_states = widths.most_common(1)[0][0] if widths else 2
        if reader is None or len(reader.states) != n_states:
            self._sized = reader = self._of_size(n_states)
        return reader

    def _of_size(self, n_states: int) -> _SizedAdapter:
        return _SizedAdapter(self._model._chain(n_states), self._model.scores, self._missing)


class _SizedAdapter(BulkAdapter):
    _takes_minus_infinity = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return False

    def __init__(self, chain: Potentials, scores: Scores, missing: str) -> None:
        super().__init__(chain, len(chain.states), missing)
        self._kind = scores
        self._doubts_sums = scores != "logits"  # until it has warned

    def borrow_one(self, sequence: Any) -> Potentials:
        """Potentials that are a view of the frames, unless some value needs a closer look."""
        frames = self._frames(sequence)
        if type(sequence) is np.ndarray and frames.dtype.kind == "f":
            scores = self._class_scores(frames)
            if np.isfinite(scores.total).all():
                return with_emission(self.template, self._checked(scores))
        return self._read_alone(sequence)

    def _score(self, frames: Array) -> Floats:
        return self._checked(self._class_scores(frames)).log_scores()

    def _class_scores(self, frames: Array) -> ClassScores:
        is_single = frames.dtype.kind == "f" and frames.itemsize <= 4
        return ClassScores(
            np.require(frames, np.float32 if is_single else np.float64, ["C", "A"]), self._kind
        )

    def _checked(self, scores: ClassScores) -> ClassScores:
        rows = scores.frames
        if self._kind == "probabilities":
            if scores.lowest.min() < 0 or scores.peak.max() > 1 + _ROUNDING:
                remedy = 'a probability lies in 0..1; for other input set scores="logits"'
                refuse((rows < 0) | (rows > 1 + _ROUNDING), rows, remedy)
        elif self._kind == "log_probabilities" and scores.peak.max() > _ROUNDING:
            remedy = 'a log-probability is at most 0; for other input set scores="logits"'
            refuse(rows > _ROUNDING, rows, remedy)
        if self._doubts_sums:
            self._check_sums(scores)
        return scores

    def _check_sums(self, scores: ClassScores) -> None:
        holds_logs = self._kind == "log_probabilities"
        sums = scores.total * np.exp(scores.peak) if holds_logs else scores.total
        errors = np.abs(sums - 1)
        worst = errors.argmax()
        if errors[worst] <= _LEAST_DOUBT or not sums[worst]:  # Zeros are refused as impossible.
            return
        # If they were rounded, to one decimal or finer, the least of them is at least one step.
        row = scores.frames[worst]
        if holds_logs or errors[worst] > len(row) * float(row[row > 0].min(initial=0.1)) / 2:
            warn(
                f"the rows' probabilities do not add up to 1, but to between {sums.min():.3g} and "
                f"{sums.max():.3g}. Leave out any column that is no state. If several classes or "
                "none can be on at once, as with sigmoids, decode each class by itself, as two "
                "columns of 1 - p and p"
            )
            self._doubts_sums = False

    def _frames(self, sequence: Any) -> Array:
        if self._kind != "logits" and self._is_transposed(frames := frames_of(sequence)):
            raise InputError(
                f"the probabilities have shape {frames.shape}, and their columns sum to 1 while "
                "their rows do not; transpose them, so that a row is a frame and a column a class"
            )
        return super()._frames(sequence)

    def _is_transposed(self, frames: Array) -> bool:
        def sum_to_one(values: Array) -> bool:
            """Whether each column does."""
            if self._kind == "log_probabilities":
                values = np.exp(np.minimum(values, 1))
            near = abs(np.add.reduce(values) - 1) < _SUM_ROUNDING
            return bool(near.all() if near.ndim else near)

        # The first column alone clears nearly all input, without a pass over the rest.
        is_table = len(frames) > 1 and frames.shape[1] > 1
        with np.errstate(all="ignore"):
            return (
                is_table
                and len(frames) <= MAX_STATES
                and sum_to_one(frames[:, 0])
                and sum_to_one(frames)
                and not sum_to_one(frames.T)
            )
