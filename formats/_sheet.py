"""Finding a table in lines of text: its delimiter, its header and its rows."""

from __future__ import annotations

import contextlib
import csv
import re
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any

from runless.cyx.internal import read_plain_rows
from runless.inference import InputError
from runless.inference.internal import Floats

from ._names import Names
from ._numbers import is_number, is_whole
from ._sequences import ReadOptions
from ._text import Block, Source, quote, read_blocks

Row = tuple[int, list[str]]
# A block's numbers, and its runs of rows that agree in the other cells: the first row, those cells.
Plain = tuple[Floats, list[tuple[int, list[str]]]]

RANGE = ".."
HEAD_ROWS = 200
MAX_COLUMNS = 2**16

# No more text than this is looked at to tell the layout, once there are a few lines.
_HEAD_CHARACTERS = 2**18
_FEW_LINES = 5
# In order of preference: a comma comes late because it may be a decimal mark.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\s*', re.IGNORECASE)


class Sheet(ABC):
    """Named columns, whose rows come in blocks.

    Attributes:
        sample: the first few rows.
        blocks: all rows, in blocks that have a `first_line`.
        blank_lines: what blank rows mean in this format, where it says: "split" or "ignore".
    """

    source: str
    names: list[str]
    sample: list[Row]
    blocks: Iterator[Any]
    header_line = 0
    unit = "line"
    semicolons = False
    blank_lines: str | None = None

    @abstractmethod
    def rows(self, block: Any) -> Iterator[Row]:
        """Each row with its line, and a cell for each name. A blank row has no cells."""

    def plain(
        self, block: Any, numeric: Sequence[int], kept: Sequence[int], mark: str | None
    ) -> Plain | None:
        """These columns of a block, quickly. None where it takes `rows` to tell what it holds."""
        return None

    def error(self, line: int, cause: str) -> InputError:
        place = f", {self.unit} {line}" if line else ""
        return InputError(f"{self.source}{place}: {cause}")


class TextSheet(Sheet):
    """A table in delimited text."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.blocks = source.name, iter(())
        blocks = read_blocks(source, options.encoding)
        lines = read_head(blocks, live=options.live)
        head = _first_lines(lines)
        delimiter = options.delimiter
        if head and (hint := _EXCEL_HINT.fullmatch(head[0])):
            delimiter, head[0] = delimiter or hint[1], ""
        self._refuse_wide(head, delimiter or f"{_DELIMITERS} ")
        self._delimiter = delimiter or _find_delimiter(head, options)
        self.semicolons = self._delimiter == ";" and any(";" in line for line in head)
        rows = self._sample(_uncomment_header(head, self._delimiter))
        if options.header:
            top, self.names = self._find_header(rows, options)
            self.header_line, cells = rows[top]
            self.sample, above = rows[top + 1 :], self.header_line + "".join(cells).count("\n")
        else:
            numbered = [str(position + 1) for position in range(_filled_width(rows))]
            self.names = list(options.columns) or numbered
            self.header_line, self.sample, above = rows[0][0], rows, rows[0][0] - 1
        if is_double_spaced(self.sample):
            self.blank_lines = "ignore"
        self.blocks = chain([as_block(above + 1, lines[above:])], blocks)

    def rows(self, block: Block) -> Iterator[Row]:
        """Only empty, unnamed cells may be missing or extra."""
        width = len(self.names)
        for line, cells in self._cut(block):
            if cells and len(cells) != width:
                if "".join(cells[width:] + self.names[len(cells) :]).strip():
                    raise self.error(
                        line,
                        f"it has {len(cells):,} cells, but line {self.header_line} has {width}. "
                        "If the cells are cut in the wrong places, pass delimiter=",
                    )
                cells += [""] * (width - len(cells))
            yield line, cells

    def plain(
        self, block: Block, numeric: Sequence[int], kept: Sequence[int], mark: str | None
    ) -> Plain | None:
        if not self._delimiter.isascii() or "\0" in block.text:  # csv refuses NUL before 3.11
            return None
        text, marks = block.text.encode("utf-8", "surrogatepass"), (self._delimiter, mark or "\0")
        return read_plain_rows(text, ord(marks[0]), ord(marks[1]), len(self.names), numeric, kept)

    def _cut(self, block: Block) -> Iterator[Row]:
        """The block's rows, and those of later blocks if a quoted cell runs on into them."""
        delimiter, waiting = self._delimiter, deque(block.lines())
        if len(block.text) > MAX_COLUMNS:
            self._refuse_wide(waiting, delimiter, block.first_line)

        def lines() -> Iterator[str]:
            while True:
                while waiting:
                    text = waiting.popleft()
                    yield f"{text.strip() if delimiter == ' ' else text}\n"
                if (later := next(self.blocks, None)) is None:
                    return
                waiting.extend(later.lines())

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        while waiting:
            line = block.first_line + reader.line_num
            try:
                cells = next(reader)
                several = block.first_line + reader.line_num > line + 1
                if several and _swallowed_rows(cells, delimiter):
                    raise csv.Error("a quoted cell holds whole rows")
            except csv.Error as error:
                cause = f'{error}. Is a quote left open? A cell that is one quote is written """"'
                raise self.error(line, cause) from None
            yield line, cells if "".join(cells).strip() else []

    def _refuse_wide(self, lines: Sequence[str], delimiters: str, first_line: int = 1) -> None:
        for number, line in enumerate(lines, first_line):
            if len(line) > MAX_COLUMNS and max(map(line.count, delimiters)) >= MAX_COLUMNS:
                raise self.error(number, f"it has over {MAX_COLUMNS:,} cells")

    def _sample(self, head: list[str]) -> list[Row]:
        rows: list[Row] = []
        try:
            rows.extend(row for row in self._cut(as_block(1, head)) if row[1])
        except InputError:
            if not rows:  # A later fault is met again when its turn comes.
                raise
        if not rows:
            raise InputError(f"{self.source} is empty")
        return rows

    def _find_header(self, rows: list[Row], options: ReadOptions) -> tuple[int, list[str]]:
        """The first row that has the names asked for, or else the first as wide as the data."""
        if _has_row_names(rows):
            return 0, ["", *_column_names(rows[0][1])]
        width = _filled_width(rows)
        wide = [index for index, (_, cells) in enumerate(rows) if _last_filled(cells) >= width]
        asked = options.named_columns
        for index in chain(wide, range(wide[0])) if asked else ():
            names = Names(_column_names(rows[index][1]))
            if all(_has_column(names, name) for name in asked):
                return index, _column_names(rows[index][1])
        top = _below_group_names(rows, wide[0])
        line, cells = rows[top]
        if _is_data(cells) and not _is_counted_header(cells, rows[top + 1 :]):
            if (
                top
                and len(rows[0][1]) > 1
                and not _is_data(rows[0][1])
                and line == rows[0][0] + top
            ):
                return 0, _column_names(rows[0][1])  # so it is this row that is too wide
            raise self.error(
                line,
                f"the first full row starts with {quote(cells[0])} and looks like data. If there "
                "is no header, pass header=False; if this is one, name its columns with features=",
            )
        return top, _column_names(cells)


def read_head(blocks: Iterator[Block], *, live: bool) -> list[str]:
    """The lines of enough blocks to tell the layout by. Of live text that is two lines."""
    lines: list[str] = []
    n_filled = n_characters = 0
    for block in blocks:
        lines += (new := block.lines())
        n_filled += sum(bool(line.strip()) for line in new)
        n_characters += len(block.text)
        enough = _FEW_LINES if n_characters > _HEAD_CHARACTERS else HEAD_ROWS
        if n_filled >= (2 if live else enough):
            break
    return lines


def as_block(first_line: int, lines: Sequence[str]) -> Block:
    return Block(first_line, "\n".join([*lines, ""]))


def is_double_spaced(rows: Sequence[Row]) -> bool:
    return len(rows) > 2 and all(later[0] > row[0] + 1 for row, later in pairwise(rows))


def _first_lines(lines: list[str]) -> list[str]:
    filled = [number for number, line in enumerate(lines, 1) if line.strip()]
    return lines[: max(islice(filled, HEAD_ROWS), default=0)]


def _uncomment_header(head: list[str], delimiter: str) -> list[str]:
    """numpy.savetxt starts its header with "# ", and leaves the delimiter in it to its caller."""
    at = next((at for at, line in enumerate(head) if not line.startswith("# ")), 0) - 1
    if at < 0:
        return head
    cells = head[at + 1].split(None if delimiter == " " else delimiter)
    names = re.split(r"[\s,;]+", head[at][2:].strip())
    if len(names) != len(cells) or not any(map(is_number, cells)):
        return head
    return [*[""] * at, delimiter.join(names), *head[at + 1 :]]


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 1) for cell in cells)


def _find_delimiter(head: list[str], options: ReadOptions) -> str:
    """The one that cuts the most lines into the same number of cells."""
    filled = [line for line in head if line.strip()]
    if options.header and filled and _is_one_column(filled):
        return ";"
    filled = [line for line in filled if not line.startswith("# ")] or filled
    for candidates in (_DELIMITERS, " "):
        votes = {delimiter: _agreeing_lines(filled, delimiter) for delimiter in candidates}
        best = max(votes, key=votes.__getitem__)
        # Rows end the sample, whatever stands above them.
        if votes[best] > len(filled) / 2 or (votes[best] > 1 and best in filled[-1]):
            return best
    if found := [delimiter for delimiter in _DELIMITERS if filled and delimiter in filled[0]]:
        return found[0]
    return " " if len(filled) == 2 and all(" " in line.strip() for line in filled) else ";"


def _is_one_column(lines: list[str]) -> bool:
    """One name above one number a line, which may have a decimal comma."""
    named = not any(delimiter in lines[0] for delimiter in _DELIMITERS)
    return named and all(map(is_number, lines[1:]))


def _agreeing_lines(lines: list[str], delimiter: str) -> int:
    widths: Counter[int] = Counter()
    with contextlib.suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            widths[len(cells)] += len(cells) > 1
    return max(widths.values(), default=0)


def _filled_width(rows: Sequence[Row]) -> int:
    """The usual number of cells, up to the last that is not empty, in the later rows."""
    widths = Counter(_last_filled(cells) for _, cells in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _last_filled(cells: list[str]) -> int:
    return max(position for position, cell in enumerate(cells, 1) if cell.strip())


def _column_names(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in (cells[0].removeprefix("# "), *cells[1:])]


def _is_data(cells: list[str]) -> bool:
    return sum(map(is_number, cells[:HEAD_ROWS])) > _last_filled(["-", *cells[1:HEAD_ROWS]]) / 2


def _has_row_names(rows: list[Row]) -> bool:
    """R's write.table starts each row with its name, and gives that column no heading."""
    header, *below = (cells for _, cells in rows)
    if not below or any(_last_filled(cells) != len(header) + 1 for cells in below):
        return False
    firsts = [cells[0] for cells in below]
    counted = all(map(is_whole, firsts)) and all(a < b for a, b in pairwise(map(int, firsts)))
    named = len(set(firsts)) == len(firsts) and not any(map(is_number, firsts))
    return len(header) > 1 and not _is_data(header) and (counted or (named and _is_data(below[0])))


def _has_column(names: Names[str], name: str) -> bool:
    return bool(names.matches(name)) or (
        RANGE in name and all(map(names.matches, name.split(RANGE)))
    )


def _below_group_names(rows: list[Row], top: int) -> int:
    """Pass over rows of group names, which have gaps that the row of names below them fills."""
    for (_, upper), (_, lower) in zip(rows[top:], rows[top + 1 :], strict=False):
        gaps = [sum(not cell.strip() for cell in cells) for cells in (upper, lower)]
        if gaps[0] <= gaps[1] or any(map(is_number, lower)) or not any(map(str.strip, lower)):
            break
        top += 1
    return top


def _is_counted_header(cells: list[str], below: list[Row]) -> bool:
    """Columns named 0, 1, 2, ... as by pandas, or 1, 2, 3, ... beside one that is not a number.

    One or two such names could well be a frame, unless no other frame has a bare integer.
    """
    numbers = {at: cell.strip() for at, cell in enumerate(cells) if is_number(cell)}
    firsts = (0, 1) if len(numbers) < len(cells) else (0,)
    counted = [[str(first + step) for step in range(len(numbers))] for first in firsts]
    others = (row[at] for _, row in below for at in numbers if at < len(row))
    return [*numbers.values()] in counted and (
        len(numbers) > 2 or (bool(below) and not any(map(is_whole, others)))
    )
