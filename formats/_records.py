"""What every reader of data yields, and what it is told."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ..inference.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """How to read data.

    Attributes:
        features, sequence, label, order: the names of columns, keys or arrays, where given.
        truth: whether the true labels are needed.
        attributes: for CRFsuite, the model's attribute names. None where frames are numbers.
        states: the model's states, where they may name its columns or stand alone on a line.
    """

    data_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool = True
    features: Sequence[str] = ()
    sequence: str | None = None
    label: str | None = None
    order: str | None = None
    truth: bool = False
    attributes: Collection[str] | None = None
    states: Sequence[str] = ()


@dataclass
class Record:
    """One sequence of a file.

    Attributes:
        source: the file's name.
        id: the sequence's name, or its position in the file.
        frames: what the model reads.
        labels: the true label of each frame. order: the true order of labels.
        lines: the line of each frame, or the one line that holds them all.
        columns: the table columns that the frames came from.
        error: why the sequence cannot be used. The rest of the file can still be read.
    """

    source: str
    id: str | int
    frames: Any = None
    labels: Sequence[str] | None = None
    order: Sequence[str] | None = None
    lines: Sequence[int] = ()
    columns: Sequence[str] = ()
    error: InputError | None = None

    def place(self, frame: int | None = None) -> str:
        parts = [self.source]
        if self.lines:
            parts.append(f"line {self.lines[min(frame or 0, len(self.lines) - 1)]}")
        parts.append(f"sequence {self.id}")
        if frame is not None:
            parts.append(f"frame {frame}")
        return ", ".join(parts)

    def fail(self, cause: str, frame: int | None = None) -> None:
        """Note the first thing that is wrong."""
        if self.error is None:
            self.error = InputError(f"{self.place(frame)}: {cause}")


def line_error(source: str, line: int, cause: str) -> InputError:
    return InputError(f"{source}, line {line}: {cause}")
