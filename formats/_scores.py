"""What a classifier's output says of itself, when no model comes with it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from runless.adapters.internal import Scores
from runless.inference import InputError
from runless.inference.internal import Floats, preview

from ._names import fold
from ._numbers import NumberReader, is_missing, is_number, is_whole
from ._sequences import FileSequence
from ._text import checked, quote, tidy

# How far from 1 the sum of probabilities may be, once they were rounded for a file.
_ROUNDING = 0.03
_MOST_EXTRAS = 4
_MOST_LOST = 0.25
_FEW_ROWS = 20
_MOST_ROWS = 10_000
_MOST_NUMBERS_HELD = 2**22
_COUNTERS = re.compile(r"(frame|time|timestamp|index|row|epoch|seconds?|step|unnamed: 0)([ _(].*)?")
_AFFIX = r"(?:p|pr|prob|proba|probs|probability|logp|logprob|log_prob|logits?|score|pred)"
_AFFIXED = [re.compile(form, re.I) for form in (rf"\.?{_AFFIX}[_. :](.+)", rf"(.+)[_. ]{_AFFIX}")]


def find_score_columns(names: list[str], among: list[int], rows: list[list[str]]) -> list[int]:
    """Those that hold numbers, less any that count time or name something by a number."""
    cells = {at: [row[at] for row in rows if len(row) >= len(names)] for at in among}
    numbers = {at: _as_numbers(column) for at, column in cells.items() if _is_numeric(column)}
    named = [at for at in numbers if not _COUNTERS.fullmatch(fold(names[at]))]
    fractional = [at for at in named if not all(map(is_whole, cells[at]))]
    irregular = [at for at in fractional if not _is_evenly_spaced(numbers[at])]
    within = [at for at in named if not (np.abs(numbers[at] - 0.5) > 0.5).any()]
    # A column of bare zeros is a state unless many rows never write a score in that way.
    writes_whole = len(rows) < _FEW_ROWS or any(any(map(is_whole, cells[at])) for at in fractional)
    choices = [list(numbers), within, fractional, irregular]
    choices = choices if writes_whole else [fractional, irregular, *choices]
    # Probabilities lie side by side, with perhaps a confidence or the like before or after them.
    for cut in range(1, min(_MOST_EXTRAS, len(irregular)) + 1):
        choices += [irregular[first : first - cut or None] for first in range(cut + 1)]
    for found in choices:
        if len(found) > 1 and _is_normalised(np.column_stack([numbers[at] for at in found])):
            return found
    return irregular if len(irregular) > 1 else named


def _is_numeric(cells: list[str]) -> bool:
    """A few words among numbers are faults, which reading will report."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, filled)) >= len(filled) / 2 and (bool(filled) or not cells)


def _as_numbers(cells: list[str]) -> Floats:
    readers = {False: NumberReader("point"), True: NumberReader("comma")}
    marks = (cell.rfind(",") > cell.rfind(".") for cell in cells)
    return np.array(
        [readers[m].read(c) if is_number(c) else np.nan for c, m in zip(cells, marks, strict=True)]
    )


def _is_evenly_spaced(values: Floats) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        usual = np.median(steps) if len(steps) > 3 else 0
        return bool(usual > 0 and np.isclose(steps, usual, rtol=0.1, atol=0).mean() > 0.7)


def are_probabilities(rows: Any, total: float = 1) -> bool:
    """Whether most rows have no negative number, and add up to `total`."""
    rows = np.asarray(rows[:_MOST_ROWS], np.float64)
    with np.errstate(all="ignore"):
        fitting = (np.abs(rows.sum(axis=1) / total - 1) < _ROUNDING) & (rows >= 0).all(axis=1)
    return bool(fitting.sum() > (~np.isnan(rows).any(axis=1)).sum() / 2)


def _is_normalised(rows: Any) -> bool:
    with np.errstate(all="ignore"):
        return are_probabilities(rows) or are_probabilities(np.exp(rows[:_MOST_ROWS], dtype=float))


def kind_of_scores(sequences: Sequence[FileSequence]) -> Scores:
    first = sequences[0]
    arrays = [one.frames for one in sequences if one.frames.shape[1] == first.frames.shape[1]]
    rows = np.concatenate([array[:_MOST_ROWS] for array in arrays])
    if are_probabilities(rows) or not ((rows < 0) | (rows > 1)).any():
        return "probabilities"
    if are_probabilities(rows, 100):
        raise InputError(
            f"{first.source}: the rows add up to 100. Divide percentages by 100, "
            'or pass scores="logits"'
        )
    return "log_probabilities" if _is_normalised(rows) else "logits"


def states_of(sequence: FileSequence) -> Sequence[Hashable]:
    """The names of its columns, without a shared "p_" or the like; or else their numbers."""
    n_frames, n_states = sequence.frames.shape
    if not sequence.columns:
        if n_states < 2 or (n_states > n_frames and not _is_normalised(sequence.frames)):
            raise InputError(
                f"{sequence.place()}: with no model, its shape ({n_frames}, {n_states}) does not "
                "tell what the states are. Give their names or their number with states="
            )
        return list(range(n_states))
    try:
        names = [checked(tidy(name)) for name in sequence.columns]
    except InputError as error:
        raise InputError(f"{sequence.source}: in its header, {error.cause}") from None
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{sequence.source}: two columns are named {quote(twice[0])}")
    for form in _AFFIXED:
        bare = [match[1] for name in names if (match := form.fullmatch(name))]
        if len(set(bare)) == len(names):
            return bare
    return names


class ScoreColumns:
    """Holds every table to what the start of the first one said of the states.

    If its columns were `guessed` and added up to 1, they must go on doing so.
    """

    def __init__(self, first: FileSequence, *, guessed: bool) -> None:
        self._header, self._states = first.columns, states_of(first)
        self._add_up = guessed and are_probabilities(first.frames[:_FEW_ROWS])

    def conform(self, sequence: FileSequence) -> None:
        if not (sequence.columns and has_numbers(sequence)):
            return
        states = self._states
        own = states if sequence.columns == self._header else states_of(sequence)
        if set(own) != set(states):
            sequence.fail(f"its columns are {preview(own)}, but the states are {preview(states)}")
            return
        if own != states:
            places = list(map(own.index, states))
            sequence.frames = sequence.frames[:, places]
            sequence.columns = [sequence.columns[at] for at in places]
        if self._add_up:
            with np.errstate(all="ignore"):
                sums = sequence.frames.sum(axis=1)
            for frame in np.flatnonzero(np.abs(sums - 1) > _MOST_LOST)[:1].tolist():
                sequence.fail(
                    f"the columns {preview(own)} add up to {sums[frame]:.3g} here, but to 1 at "
                    "first. Name the columns of the states with features=",
                    frame,
                )


def upright(sequences: Iterator[FileSequence], n_states: int) -> Iterator[FileSequence]:
    """The same with a row a frame, from arrays that lie either way. `n_states` may be 0."""
    head, sequences = peek(sequences, 4)
    arrays = [one.frames for one in head if has_numbers(one) and not one.lines]
    heights, widths = ({array.shape[axis] for array in arrays} for axis in (0, 1))
    down, across = (
        any(_is_normalised(array.swapaxes(0, axis)) for array in arrays) for axis in (1, 0)
    )
    turned = down if down != across else len(heights) == 1 < len(widths)
    for sequence in sequences:
        if has_numbers(sequence) and not sequence.lines:
            height, width = sequence.frames.shape
            if height == n_states if n_states and height != width else turned:
                sequence.frames = sequence.frames.T
        yield sequence


def has_numbers(sequence: FileSequence) -> bool:
    frames = sequence.frames
    return isinstance(frames, np.ndarray) and frames.dtype.kind in "biuf" and frames.size > 0


def peek(
    sequences: Iterator[FileSequence], most: int, n_states: int = 1
) -> tuple[list[FileSequence], Iterator[FileSequence]]:
    """The first few, and all of them again. A fault among the few is raised in its turn.

    They are fewer than `most` if their features, or their scores for `n_states`, are many.
    """
    head: list[FileSequence] = []
    room = _MOST_NUMBERS_HELD
    try:
        for sequence in sequences:
            head.append(sequence)
            n_features = sequence.frames.shape[1] if has_numbers(sequence) else 0
            room -= sequence.n_frames * max(n_features, n_states)
            if len(head) >= most or room <= 0:
                break
    except InputError as error:
        sequences = _raising(error)
    return head, chain(head, sequences)


def _raising(error: InputError) -> Iterator[FileSequence]:
    yield from ()
    raise error
