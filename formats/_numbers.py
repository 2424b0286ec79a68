"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from runless.inference import InputError

from ._text import quote

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
_OTHER = {".": ",", ",": "."}
_WORD = {".": "point", ",": "comma"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


class NumberReader:
    """Reads one file's numbers. A file has one decimal mark, which its numbers give away.

    "1,234" does not: it is read as a thousand only when the user has named the mark. Between
    `semicolons`, where decimal commas are the custom, the same holds for "1.234".
    """

    def __init__(self, decimal: str | None = None, *, semicolons: bool = False) -> None:
        self.mark = next((mark for mark, word in _WORD.items() if word == decimal), None)
        self._stated = self.mark is not None
        self._semicolons = semicolons

    def learn(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that can be read in only one way."""
        for cell in cells if self.mark is None else ():
            marks = [mark for mark in _OTHER if _parse(cell, mark) is not None]
            if len(marks) == 1:
                self.mark = marks[0]
                return

    def read_row(self, cells: Sequence[str]) -> list[float] | None:
        """The numbers of a plain row, quickly. None where it takes `read` to tell."""
        joined = "".join(cells)
        if self.mark is None and ("." in joined or "," in joined):
            self.learn(cells)
            return None
        if "_" in joined or (self.mark == "," and "." in joined):
            return None
        try:
            if self.mark == ",":
                return [float(cell.replace(",", ".")) for cell in cells]
            return list(map(float, cells))
        except ValueError:
            return None

    def read(self, cell: str) -> float:
        """The number in a cell, or NaN where it is missing."""
        if is_missing(cell):
            return math.nan
        self.learn([cell])
        mark = self.mark or "."
        value, otherwise = _parse(cell, mark), _parse(cell, _OTHER[mark])
        if value is None and otherwise is None:
            raise InputError(f"{quote(cell)} is not a number")
        if value is None:
            raise InputError(
                f"{quote(cell)} has a decimal {_WORD[_OTHER[mark]]}, but the file is being read "
                f"with a decimal {_WORD[mark]} (decimal=)"
            )
        doubtful = _OTHER[mark] in cell or (self._semicolons and self.mark is None)
        if otherwise not in (None, value) and doubtful and not self._stated:
            raise InputError(
                f"{quote(cell)} could be {value:g} or {otherwise:g}; "
                'pass decimal="point" or decimal="comma"'
            )
        if mark in cell:
            self.mark = mark
        return value


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(_parse(cell, mark) is not None for mark in _OTHER)


def is_whole(cell: str) -> bool:
    """Whether the cell is written as an integer."""
    return re.fullmatch(r"\s*-?\d{1,18}\s*", cell) is not None


def _parse(cell: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{_OTHER[mark]} '’]", "", text)
    if _OTHER[mark] in text or "_" in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
