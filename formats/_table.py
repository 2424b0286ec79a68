"""Finding a table in lines of text: its delimiter, its header and its rows."""

from __future__ import annotations

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from ..inference.errors import InputError
from ._names import Names
from ._numbers import is_number
from ._records import ReadOptions, line_error
from ._text import quote

Row = tuple[int, list[str]]

RANGE = ".."
_HEAD_LINES = 200
# In order of preference: a comma comes late because it may be a decimal mark.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Column names, and the rows below them with their line numbers. `sample` is the first few."""

    header_line: int
    names: list[str]
    sample: list[Row]
    rows: Iterator[Row]


def read_table(lines: Iterator[str], source: str, options: ReadOptions) -> Table:
    head = list(islice(lines, _HEAD_LINES))
    delimiter = options.delimiter
    if head and (hint := _EXCEL_HINT.fullmatch(head[0])):
        delimiter, head[0] = delimiter or hint[1], "\n"
    delimiter = delimiter or _find_delimiter(head, options)
    rows = read_rows(chain(head, lines), delimiter, source)
    sample = list(islice(rows, _HEAD_LINES))
    if not sample:
        raise InputError(f"{source} is empty")
    top = _find_header(sample, source, options)
    line, cells = sample[top]
    if options.header:
        names, top = _column_names(cells), top + 1
    else:
        names = [str(position + 1) for position in range(_filled_width(sample))]
    return Table(line, names, sample[top:], chain(sample[top:], rows))


def read_rows(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    """The rows that are not blank, each with the line on which it starts."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, delimiter):
                raise csv.Error("a quoted cell holds whole rows")
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        cause = f'{error}. Is a quote left open? A cell that is one quote is written """"'
        raise line_error(source, line, cause) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 1) for cell in cells)


def _find_delimiter(head: list[str], options: ReadOptions) -> str:
    """The one that cuts the most lines into the same number of cells."""
    filled = [line for line in head if line.strip()]
    if options.header and filled and _is_one_column(filled):
        return ";"
    for candidates in (_DELIMITERS, " "):
        votes = {delimiter: _agreeing_lines(filled, delimiter) for delimiter in candidates}
        best = max(votes, key=votes.__getitem__)
        # Rows end the sample, whatever stands above them.
        if votes[best] > len(filled) / 2 or (votes[best] > 1 and best in filled[-1]):
            return best
    return next((delimiter for delimiter in _DELIMITERS if filled and delimiter in filled[0]), ";")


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
    # numpy.savetxt starts its header with "# ".
    return [cell.strip() for cell in (cells[0].removeprefix("# "), *cells[1:])]


def _find_header(rows: list[Row], source: str, options: ReadOptions) -> int:
    """The first row that has the names asked for, or else the first as wide as the data."""
    width = _filled_width(rows)
    wide = [index for index, (_, cells) in enumerate(rows) if _last_filled(cells) >= width]
    if not options.header:
        return 0
    asked = [*options.features, *filter(None, (options.sequence, options.label, options.order))]
    for index in chain(wide, range(wide[0])) if asked else ():
        names = Names(_column_names(rows[index][1]))
        if all(_has_column(names, name) for name in asked):
            return index
    top = _below_group_names(rows, wide[0])
    line, cells = rows[top]
    if sum(map(is_number, cells)) > _last_filled(cells) / 2 and not _is_counted_header(cells):
        raise line_error(
            source,
            line,
            f"the first full row starts with {quote(cells[0])} and looks like data. If there is "
            "no header, pass --no-header; if this is one, name its columns with --features",
        )
    return top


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


def _is_counted_header(cells: list[str]) -> bool:
    """Columns named 1, 2, 3, ... or 0, 1, 2, ... beside at least one that is named by a word."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    counted = [[str(first + step) for step in range(len(numbers))] for first in (0, 1)]
    return len(numbers) < len(cells) and len(numbers) > 2 and numbers in counted
