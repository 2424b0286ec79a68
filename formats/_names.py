"""Matching names as people type them, and orders of labels as one piece of text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, TypeVar

from runless.inference import InputError

from ._text import checked, quote, readings, tidy

Name = TypeVar("Name", bound=Hashable)

_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")
# By case, since "none" and "na" are names that people give to a class.
_NO_LABEL = {"", '""', "NA", "N/A", "n/a", "#N/A", "<NA>", "None"}
_NO_LABEL_IN_ANY_CASE = {"nan", "null", "-1", "\N{MINUS SIGN}1", "-100"}
_NEEDS_QUOTES = re.compile(r'[\s"]|^$')


class Names(Generic[Name]):
    """Known names, such as a model's labels, to look text up in.

    An exact match wins. Otherwise case, spaces, the form of accents and a trailing ".0" are set
    aside, and text in a legacy code page is read in the one that gives a known name.
    """

    def __init__(self, names: Iterable[Name]) -> None:
        self.names = tuple(dict.fromkeys(names))
        self._single_characters = all(len(str(name)) == 1 for name in self.names)
        self._exact = {str(name): name for name in self.names}
        self._indexes = [(key, self._index(key)) for key in (tidy, fold)]

    def matches(self, text: str) -> list[Name]:
        """The names that `text` can mean."""
        if text in self._exact:
            return [self._exact[text]]
        texts = readings(text)
        for key, index in self._indexes:
            if found := [name for reading in texts for name in index.get(key(reading), ())]:
                return list(dict.fromkeys(found))
        return []

    def find(self, text: str) -> Name | None:
        """The one name that `text` means, or None."""
        found = self.matches(text)
        if len(found) > 1:
            raise InputError(f"{quote(text)} could be {' or '.join(map(repr, found))}")
        return found[0] if found else None

    def spelled_out(self, parts: Sequence[str]) -> Sequence[str]:
        """Where every name is one character, a word needs no spaces."""
        if len(parts) == 1 and self._single_characters:
            return list(checked(tidy(parts[0]))) or parts
        return parts

    def _index(self, key: Callable[[str], str]) -> dict[str, list[Name]]:
        index = defaultdict(list)
        for name in self.names:
            for reading in readings(str(name)):
                index[key(reading)].append(name)
        return index


def fold(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def is_no_label(text: str) -> bool:
    """Whether this is how files say that a frame has no label, unless a label is named so."""
    return tidy(text) in _NO_LABEL or fold(text) in _NO_LABEL_IN_ANY_CASE


def may_be_class(mark: str) -> bool:
    """Whether people also give this mark of no label to a class as its name."""
    return fold(mark) not in ("", '""', "nan", "-100")


def join_order(labels: Iterable[Hashable]) -> str:
    """Labels between spaces, in double quotes where they hold a space or a quote."""
    return " ".join(
        '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
        for text in map(str, labels)
    )


def split_order(text: str) -> list[str]:
    """The inverse of `join_order`."""
    return split_list(text, " ") if '"' in text else text.split()


def join_list(names: Iterable[Hashable]) -> str:
    """The inverse of `split_list`."""
    csv.writer(text := io.StringIO(), lineterminator="").writerow(map(str, names))
    return text.getvalue()


def split_list(text: str, separator: str = ",") -> list[str]:
    try:
        return next(
            csv.reader([text.strip()], delimiter=separator, skipinitialspace=True, strict=True), []
        )
    except csv.Error as error:
        raise InputError(f"{quote(text)} is not a list of names: {error}") from None
