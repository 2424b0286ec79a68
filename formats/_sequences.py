"""What every reader of data yields, and what it is told."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from runless.inference import InputError, Potentials


@dataclass(frozen=True)
class ReadOptions:
    """How to read data.

    Attributes:
        features, sequence, label, order, group: the names of columns, keys or arrays, where given.
        columns: the names of all columns, for a table that has no header.
        blank_lines: "split" or "ignore", for a table with no column of sequences.
        truth: whether the true labels are needed. None reads them where the data has them.
        may_lack_truth: whether this file may have none even so, since others can have them.
        live: yield each sequence in pieces, as soon as they have arrived.
        attributes: for CRFsuite, the model's attribute names. None where frames are numbers.
        scores_states: whether a frame holds a score for each state.
        states: the model's states. With no model, the columns of a table say what they are.
        feature_names: those of the model's input, where it knows them.
        batch_axis: the axis of a padded array along which its sequences lie.
    """

    data_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool = True
    columns: Sequence[str] = ()
    blank_lines: str | None = None
    features: Sequence[str] = ()
    sequence: str | None = None
    label: str | None = None
    order: str | None = None
    group: str | None = None
    truth: bool | None = False
    may_lack_truth: bool = False
    live: bool = False
    attributes: Collection[str] | None = None
    scores_states: bool = False
    states: Sequence[Hashable] = ()
    feature_names: Sequence[Hashable] = ()
    batch_axis: int = 0

    @property
    def named_columns(self) -> list[str]:
        roles = (self.sequence, self.label, self.order, self.group)
        return [*self.features, *filter(None, roles)]

    def excuse(self, cause: str) -> str:
        """Why a file has no true labels, which is an error unless it may lack them."""
        if not self.may_lack_truth:
            raise InputError(cause)
        return cause


class Stretch(NamedTuple):
    """A true label from `start` to `stop`, and the line that says so."""

    start: float
    stop: float
    label: str
    line: int


@dataclass(slots=True)
class FileSequence:
    """One sequence of a file.

    Attributes:
        source: the file's name.
        id: the sequence's name, or its position in the file.
        frames: what the model reads.
        labels, order, stretches: the truth, as a label a frame, an order of labels, or segments.
        truth_source: the file that has the truth, if it is another.
        why_unlabelled: why there is no truth, where one was asked for.
        timed: whether the stretches count frames. If not, only their order is of use.
        group: the recording or person that the sequence is from.
        lines: the line of each frame, or the one line that holds them all.
        unit: what `lines` counts: "line", or "row" where the file is not text.
        first_frame: where these frames begin, if they are one piece of a live sequence.
        columns: the table columns that the frames came from.
        error: why the sequence cannot be used. The rest of the file can still be read.
    """

    source: str
    id: str | int
    frames: Any = None
    labels: Sequence[str] | None = None
    order: Sequence[str] | None = None
    stretches: Sequence[Stretch] | None = None
    truth_source: str | None = None
    why_unlabelled: str | None = None
    timed: bool = False
    group: str | None = None
    lines: Sequence[int] = ()
    unit: str = "line"
    first_frame: int = 0
    columns: Sequence[str] = ()
    error: InputError | None = None

    @property
    def n_frames(self) -> int:
        if isinstance(self.frames, Potentials):
            return self.frames.n_frames
        return 0 if self.frames is None else len(self.frames)

    @property
    def has_truth(self) -> bool:
        return any(truth is not None for truth in (self.labels, self.order, self.stretches))

    def place(self, frame: int | None = None) -> str:
        parts = [self.source]
        if self.lines:
            parts.append(f"{self.unit} {self.lines[min(frame or 0, len(self.lines) - 1)]}")
        parts.append(f"sequence {self.id}")
        if frame is not None:
            parts.append(f"frame {self.first_frame + frame}")
        return ", ".join(parts)

    def fail(self, cause: str, frame: int | None = None) -> None:
        """Note the first thing that is wrong."""
        if self.error is None:
            # A misspelt column of labels is read as a feature, and fails as one.
            also = f". Besides, {self.why_unlabelled}" if self.why_unlabelled else ""
            self.error = InputError(f"{self.place(frame)}: {cause}{also}")


def line_error(source: str, line: int, cause: str) -> InputError:
    return InputError(f"{source}, line {line}: {cause}")
