"""Sequences from a table with a row a frame."""

from __future__ import annotations

import contextlib
import sqlite3
import warnings
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import compress, groupby
from typing import Any

import numpy as np

from ..inference._labelling import preview
from ..inference.errors import InputError
from ._names import Names, split_order
from ._numbers import NumberReader
from ._records import ReadOptions, Record, line_error
from ._table import RANGE, Row, Table, read_table
from ._text import Source, checked, quote, read_lines, tidy


def read_csv(source: Source, options: ReadOptions) -> Iterator[Record]:
    table = read_table(read_lines(source, options.encoding), source.name, options)
    try:
        columns = _Columns(table.names, options)
        frames = _frame_reader(table, columns, options)
    except InputError as error:
        raise line_error(source.name, table.header_line, error.cause) from None
    rows = (_padded(row, table, source.name) for row in table.rows)
    # The names seen so far go to a temporary database, so that they do not fill the memory.
    with contextlib.closing(sqlite3.connect("")) as seen:
        seen.execute("CREATE TABLE names (name BLOB PRIMARY KEY) WITHOUT ROWID")
        for name, group in groupby(rows, lambda row: columns.sequence_of(row, source.name)):
            record = Record(source.name, name, columns=frames.names)
            _fill(record, group, columns, frames)
            try:
                seen.execute("INSERT INTO names VALUES (?)", [str(name).encode()])
            except sqlite3.IntegrityError:
                cause = "this sequence also has earlier rows; sort the rows by sequence"
                raise InputError(f"{record.place()}: {cause}") from None
            yield record


class _Columns:
    """The position of each column that has a role."""

    def __init__(self, names: list[str], options: ReadOptions) -> None:
        self.names = names
        self._known = Names(filter(None, names))
        self._counts = Counter(names)
        self._positions = {name: position for position, name in enumerate(names)}
        features = [position for name in options.features for position in self._span(name)]
        self.sequence = self._role(options.sequence, "sequence", features)
        label = self._role(options.label, "label", features)
        order = self._role(options.order, "order", features)
        self.features = features or self._default_features({self.sequence, label, order}, options)
        self.order = order if options.truth and (options.order or not options.label) else None
        self.label = label if options.truth and self.order is None else None
        if options.truth and self.label is None and self.order is None:
            raise InputError(
                "name the column of true labels with --label or --order; "
                f"the columns are {preview(names)}"
            )

    def sequence_of(self, row: Row, source: str) -> str | int:
        if self.sequence is None:
            return 0
        line, cells = row
        try:
            name = checked(tidy(cells[self.sequence]))
        except InputError as error:
            raise line_error(source, line, error.cause) from None
        if not name:
            column = quote(self.names[self.sequence])
            raise line_error(source, line, f"column {column} is empty, so the row has no sequence")
        return name

    def _position(self, text: str) -> int:
        name = self._known.find(text)
        if name is None:
            raise InputError(f"there is no column {quote(text)}, only {preview(self.names)}")
        if self._counts[name] > 1:
            raise InputError(f"{self._counts[name]} columns are named {quote(name)}")
        return self._positions[name]

    def _span(self, text: str) -> range:
        first, dots, last = text.partition(RANGE)
        if not dots or self._known.matches(text):
            first = last = text
        start, stop = self._position(first), self._position(last)
        step = 1 if start <= stop else -1
        return range(start, stop + step, step)

    def _role(self, given: str | None, default: str, features: list[int]) -> int | None:
        if given is not None:
            return self._position(given)
        position = self._position(default) if self._known.matches(default) else None
        return None if position in features else position

    def _default_features(self, taken: set[int | None], options: ReadOptions) -> list[int]:
        if (
            options.attributes is None
            and options.states
            and all(map(self._known.matches, options.states))
        ):
            by_state = [self._position(state) for state in options.states]
            if len(set(by_state) - taken) == len(by_state):
                self._warn_of_unused(taken.union(by_state))
                return by_state
        others = [at for at, name in enumerate(self.names) if name and at not in taken]
        if not others:
            raise InputError(f"no column is left for the features among {preview(self.names)}")
        return others

    def _warn_of_unused(self, used: set[int | None]) -> None:
        unused = [name for at, name in enumerate(self.names) if name and at not in used]
        if unused and self.sequence is None:
            warnings.warn(
                f"the table is read as one sequence; if one of {preview(unused)} tells "
                "sequences apart, pass it as --sequence",
                stacklevel=1,
            )


class _NumberFrames:
    """Frames as rows of numbers."""

    def __init__(self, names: list[str], numbers: NumberReader) -> None:
        self.names = names
        self._numbers = numbers

    def start(self) -> Any:
        return array("d")

    def add(self, frames: Any, cells: list[str]) -> None:
        frames.extend(self._numbers.read_row(cells) or map(self._read, self.names, cells))

    def finish(self, frames: Any) -> Any:
        return np.frombuffer(frames).reshape(-1, len(self.names))

    def _read(self, name: str, cell: str) -> float:
        try:
            return self._numbers.read(cell)
        except InputError as error:
            raise InputError(f"in column {quote(name)} of the --features, {error.cause}") from None


class _AttributeFrames(_NumberFrames):
    """Frames for CRFsuite. The model tells a column of values from one of words such as "1999"."""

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

    def add(self, frames: Any, cells: list[str]) -> None:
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
                frame[name] = self._read(name, cell)
        frames.append(frame)

    def finish(self, frames: Any) -> Any:
        return frames


def _frame_reader(table: Table, columns: _Columns, options: ReadOptions) -> _NumberFrames:
    names = [table.names[position] for position in columns.features]
    numbers = NumberReader(options.decimal)
    if options.attributes is None:
        frames, numeric = _NumberFrames(names, numbers), columns.features
    else:
        frames = _AttributeFrames(names, numbers, options.attributes)
        named = zip(columns.features, frames.names, strict=True)
        numeric = [position for position, name in named if name in options.attributes]
    numbers.learn(cells[at] for _, cells in table.sample for at in numeric if at < len(cells))
    return frames


def _padded(row: Row, table: Table, source: str) -> Row:
    """The row with a cell for each name. Only empty, unnamed cells may be missing or extra."""
    line, cells = row
    width = len(table.names)
    if len(cells) == width:
        return row
    if "".join(cells[width:] + table.names[len(cells) :]).strip():
        raise line_error(
            source,
            line,
            f"it has {len(cells)} cells, but line {table.header_line} has {width}. "
            "If the cells are cut in the wrong places, pass --delimiter",
        )
    return line, cells + [""] * (width - len(cells))


def _fill(record: Record, rows: Iterator[Row], columns: _Columns, reader: _NumberFrames) -> None:
    frames, lines, labels = reader.start(), array("q"), []
    record.lines = lines
    order = ""
    for frame, (line, cells) in enumerate(rows):
        lines.append(line)
        try:
            reader.add(frames, [cells[position] for position in columns.features])
            if columns.label is not None:
                labels.append(cells[columns.label])
            if columns.order is not None and (text := cells[columns.order].strip()):
                if order not in ("", text):
                    raise InputError(f"the order changes from {quote(order)} to {quote(text)}")
                order = text
        except InputError as error:
            record.fail(error.cause, frame)
            return
    record.frames = reader.finish(frames)
    if columns.label is not None:
        record.labels = labels
    if columns.order is not None:
        try:
            record.order = split_order(order)
        except InputError as error:
            record.fail(error.cause)
