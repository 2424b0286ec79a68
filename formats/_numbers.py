"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ..inference.errors import InputError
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

    "1,234" does not: it is read as a thousand only when the user has named the mark.
    """

    def __init__(self, decimal: str | None = None) -> None:
        self._mark = next((mark for mark, word in _WORD.items() if word == decimal), None)
        self._stated = self._mark is not None

    def learn(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that can be read in only one way."""
        for cell in cells if self._mark is None else ():
            marks = [mark for mark in _OTHER if _parse(cell, mark) is not None]
            if len(marks) == 1:
                self._mark = marks[0]
                return

    def read_row(self, cells: Sequence[str]) -> list[float] | None:
        """The numbers of a plain row, quickly. None where it takes `read` to tell."""
        joined = "".join(cells)
        if self._mark is None and ("." in joined or "," in joined):
            self.learn(cells)
            return None
        if "_" in joined or (self._mark == "," and "." in joined):
            return None
        try:
            if self._mark == ",":
                return [float(cell.replace(",", ".")) for cell in cells]
            return list(map(float, cells))
        except ValueError:
            return None

    def read(self, cell: str) -> float:
        """The number in a cell, or NaN where it is missing."""
        if cell.strip().lower() in _MISSING:
            return math.nan
        self.learn([cell])
        mark = self._mark or "."
        value, otherwise = _parse(cell, mark), _parse(cell, _OTHER[mark])
        if value is None and otherwise is None:
            raise InputError(f"{quote(cell)} is not a number")
        if value is None:
            raise InputError(
                f"{quote(cell)} has a decimal {_WORD[_OTHER[mark]]}, but the file is being read "
                f"with a decimal {_WORD[mark]} (--decimal)"
            )
        if otherwise not in (None, value) and _OTHER[mark] in cell and not self._stated:
            raise InputError(
                f"{quote(cell)} could be {value:g} or {otherwise:g}; "
                "pass --decimal point or --decimal comma"
            )
        if mark in cell:
            self._mark = mark
        return value


def is_number(cell: str) -> bool:
    return any(_parse(cell, mark) is not None for mark in _OTHER)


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
