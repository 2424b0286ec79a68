"""Sequences from a table with a row a frame."""

from __future__ import annotations

import contextlib
import sqlite3
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, groupby, pairwise
from operator import attrgetter
from typing import Any, NamedTuple, cast

import numpy as np

from runless.inference import InputError
from runless.inference.internal import preview, warn

from ._columns import Columns
from ._names import Names, split_order
from ._numbers import NumberReader
from ._sequences import FileSequence, ReadOptions
from ._sheet import Sheet, TextSheet
from ._text import Source, checked, quote, tidy

_RECENT_NAMES = 256
_FIND_NAME = "SELECT 1 FROM names WHERE name = ?"


class _Run(NamedTuple):
    """Consecutive rows that differ only in their frames. `cells` holds the others, by role."""

    id: str | int
    cells: dict[str, str]
    lines: range
    frames: Any
    fault: str | None = None


def read_csv(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    return read_table(TextSheet(source, options), options)


def read_table(sheet: Sheet, options: ReadOptions) -> Iterator[FileSequence]:
    try:
        reader = _TableReader(sheet, options)
    except InputError as error:
        raise sheet.error(sheet.header_line, error.cause) from None
    with contextlib.closing(_SeenNames()) as seen:
        for name, runs in groupby(reader.runs(), attrgetter("id")):
            n_frames = 0
            for piece in zip(runs) if options.live else [runs]:
                sequence = reader.gather(name, piece, n_frames)
                if not n_frames and not seen.add(str(name)):
                    cause = "this sequence also has earlier rows; sort the rows by sequence"
                    raise InputError(f"{sequence.place()}: {cause}")
                n_frames += len(sequence.lines)
                yield sequence


class _SeenNames:
    """A set that moves its names to a temporary database, so that they do not fill the memory."""

    def __init__(self) -> None:
        self._stored = sqlite3.connect("")
        self._stored.execute("CREATE TABLE names (name TEXT PRIMARY KEY) WITHOUT ROWID")
        self._recent: dict[str, None] = {}
        self._last = -1, ""

    def add(self, name: str) -> bool:
        """Whether it is new. Names mostly count upward, and are then new without a search."""
        if (len(name), name) > self._last:
            self._last = len(name), name
        elif name in self._recent or self._stored.execute(_FIND_NAME, [name]).fetchone():
            return False
        self._recent[name] = None
        if len(self._recent) == _RECENT_NAMES:
            self._stored.executemany("INSERT INTO names VALUES (?)", zip(self._recent))
            self._recent.clear()
        return True

    def close(self) -> None:
        self._stored.close()


class _TableReader:
    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._sheet = sheet
        self._columns = Columns(sheet, options)
        self._frames = _frame_reader(sheet, self._columns.features, options)
        # Blank lines between tokens end a sentence; between rows of numbers they may mean nothing.
        custom = None if options.attributes is None else "split"
        self._blank_lines = options.blank_lines or sheet.blank_lines or custom
        self._constants = {role: "" for role in ("order", "group") if role in self._columns.roles}
        self._position = -1  # of the sequence, where no column names it
        self._after_blank = False

    def runs(self) -> Iterator[_Run]:
        """Each block in bulk if it is plain, and otherwise row by row, which finds the faults."""
        sheet, features, frames = self._sheet, self._columns.features, self._frames
        kept = list(self._columns.roles.values())
        for block in sheet.blocks:
            if frames.numeric and (
                plain := sheet.plain(block, features, kept, frames.numbers.mark)
            ):
                values, runs = plain
                flat, first, width = array("d", values.tobytes()), block.first_line, len(features)
                for (start, cells), (stop, _) in pairwise([*runs, (len(values), [])]):
                    lines = range(first + start, first + stop)
                    yield self._run(cells, lines, flat[start * width : stop * width])
                continue
            for line, cells in sheet.rows(block):
                if not cells:
                    self._after_blank = True
                    continue
                try:
                    frame, fault = frames.read([cells[at] for at in features]), None
                except InputError as error:
                    frame, fault = [], error.cause
                yield self._run([cells[at] for at in kept], range(line, line + 1), frame, fault)

    def gather(self, name: str | int, runs: Iterable[_Run], first_frame: int) -> FileSequence:
        sequence = FileSequence(self._sheet.source, name)
        sequence.unit, sequence.first_frame = self._sheet.unit, first_frame
        sequence.columns, sequence.why_unlabelled = self._frames.names, self._columns.why_unlabelled
        frames, labels, constants = self._frames.start(), [], self._constants.copy()
        for _, cells, lines, added, fault in runs:
            frame = len(sequence.lines)
            sequence.lines = _joined(sequence.lines, lines) if frame else lines
            for role, before in constants.items():
                constants[role] = text = cells[role].strip() or before
                if before not in ("", text):
                    fault = fault or f"the {role} changes from {quote(before)} to {quote(text)}"
            if fault is not None:
                sequence.fail(fault, frame)
                return sequence
            frames.extend(added)
            if "label" in cells:
                labels += [cells["label"]] * len(lines)
        sequence.frames = self._frames.finish(frames)
        sequence.labels, sequence.group = labels or None, constants.get("group")
        try:
            sequence.order = split_order(constants["order"]) if "order" in constants else None
        except InputError as error:
            sequence.fail(error.cause)
        return sequence

    def _run(self, kept: list[str], lines: range, frames: Any, fault: str | None = None) -> _Run:
        cells = dict(zip(self._columns.roles, kept, strict=True))
        if "sequence" not in cells:
            return _Run(self._count_sequences(lines[0]), cells, lines, frames, fault)
        try:
            if not (name := checked(tidy(cells["sequence"]))):
                column = quote(self._sheet.names[self._columns.roles["sequence"]])
                raise InputError(f"column {column} is empty, so the row has no sequence")
        except InputError as error:
            raise self._sheet.error(lines[0], error.cause) from None
        return _Run(name, cells, lines, frames, fault)

    def _count_sequences(self, line: int) -> int:
        if self._position < 0 or (self._after_blank and self._blank_lines == "split"):
            self._position += 1
        elif self._after_blank and self._blank_lines is None:
            self._blank_lines = "ignore"
            advice = 'pass blank_lines="split" if it starts a sequence, or blank_lines="ignore"'
            cause = f"this row follows a blank line, and is read as the same sequence; {advice}"
            warn(str(self._sheet.error(line, cause)))
        self._after_blank = False
        return self._position


def _joined(earlier: Any, later: range) -> Sequence[int]:
    """Line numbers, which stay a range for as long as there is no gap."""
    if isinstance(earlier, range):
        if earlier.stop == later.start:
            return range(earlier.start, later.stop)
        earlier = array("q", earlier)
    earlier.extend(later)
    return cast("Sequence[int]", earlier)


class _NumberFrames:
    """Frames as rows of numbers."""

    numeric = True

    def __init__(self, names: list[str], numbers: NumberReader) -> None:
        self.names = names
        self.numbers = numbers

    def start(self) -> Any:
        return array("d")

    def read(self, cells: list[str]) -> list[Any]:
        """What a row adds to the frames."""
        return self.numbers.read_row(cells) or list(map(self._number, self.names, cells))

    def finish(self, frames: Any) -> Any:
        return np.ndarray((len(frames) // len(self.names), len(self.names)), np.float64, frames)

    def _number(self, name: str, cell: str) -> float:
        try:
            return self.numbers.read(cell)
        except InputError as error:
            raise InputError(f"in column {quote(name)} of the features=, {error.cause}") from None


class _AttributeFrames(_NumberFrames):
    """Frames for CRFsuite. The model tells a column of values from one of words such as "1999"."""

    numeric = False

    def __init__(self, names: list[str], numbers: NumberReader, known: Collection[str]) -> None:
        stems = Names(attribute.partition(":")[0] for attribute in known)
        super().__init__([stems.find(name) or name for name in names], numbers)
        self._known = known
        self._used = [name in known or bool(stems.matches(name)) for name in self.names]
        if not any(self._used):
            raise InputError(
                f"the model knows none of the columns {preview(names)}; "
                f"its attributes start with {preview(stems.names)}"
            )

    def start(self) -> Any:
        return []

    def read(self, cells: list[str]) -> list[Any]:
        frame = {}
        for name, cell in compress(zip(self.names, cells, strict=True), self._used):
            word = f"{name}:{cell.strip()}"
            if word in self._known:
                frame[word] = 1.0
            elif name not in self._known:
                frame[checked(tidy(word))] = 1.0
            elif (flag := cell.strip().lower()) in ("", "true", "false"):
                frame[name] = float(flag == "true")
            else:
                frame[name] = self._number(name, cell)
        return [frame]

    def finish(self, frames: Any) -> Any:
        return frames


def _frame_reader(sheet: Sheet, features: Sequence[int], options: ReadOptions) -> _NumberFrames:
    names = [sheet.names[position] for position in features]
    numbers = NumberReader(options.decimal, semicolons=sheet.semicolons)
    if options.attributes is None:
        frames, numeric = _NumberFrames(names, numbers), features
    else:
        frames = _AttributeFrames(names, numbers, options.attributes)
        named = zip(features, frames.names, strict=True)
        numeric = [position for position, name in named if name in options.attributes]
    numbers.learn(cells[at] for _, cells in sheet.sample for at in numeric if at < len(cells))
    return frames
