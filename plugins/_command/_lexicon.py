"""Reading a lexicon: a word a line, with an optional weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from itertools import chain

from ..inference._labelling import preview
from ..inference.errors import InputError
from ._data import open_source
from ._names import Names, split_list, split_order
from ._numbers import NumberReader, is_number
from ._records import line_error
from ._text import checked, is_decoded, quote, read_lines, recode, tidy

Word = tuple[Hashable, ...]


def read_lexicon(
    path: str,
    labels: Sequence[Hashable],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    reject: Callable[[InputError], None],
) -> list[Word] | dict[Word, float]:
    """The words, or each word's weight. `reject` is told of each line that cannot be used.

    `encoding` is the data's, so it is used only for lines that are not valid UTF-8.
    """
    names, numbers = Names(labels), NumberReader(decimal)
    with open_source(path) as source:
        lines = [
            (number, line if is_decoded(line) or not encoding else recode(line, encoding) or line)
            for number, line in enumerate(read_lines(source), 1)
            if line.strip()
        ]
    separator = _find_separator([line for _, line in lines], labels)
    rows = [(number, _cells(line, separator)) for number, line in lines]
    rows = [(number, cells) for number, cells in rows if cells]
    if _has_header([cells for _, cells in rows[:2]]):
        del rows[0]
    numbers.learn(chain.from_iterable(cells[1:] for _, cells in rows))
    weighted = any(len(cells) > 1 for _, cells in rows)
    weights: dict[Word, float] = {}
    for number, (text, *rest) in rows:
        try:
            if not text:
                raise InputError("the word is missing")
            weight = _weight(rest, numbers) if weighted else 1.0
            word = spell(split_order(text), names)
            weights[word] = weights.get(word, 0.0) + weight
        except InputError as error:
            reject(line_error(source.name, number, error.cause))
    if not any(weights.values()):
        raise InputError(f"{source.name} holds no word that can be used")
    return weights if weighted else list(weights)


def spell(parts: Sequence[str], names: Names[Hashable]) -> Word:
    """The labels of a word. Where every label is one character, no spaces are needed."""
    word = []
    for part in letters(parts, names):
        label = names.find(part)
        if label is None:
            raise InputError(
                f"{quote(checked(part))} is not one of the labels {preview(names.names)}"
            )
        word.append(label)
    return tuple(word)


def letters(parts: Sequence[str], names: Names[Hashable]) -> Sequence[str]:
    if len(parts) == 1 and names.single_characters:
        return list(checked(tidy(parts[0]))) or parts
    return parts


def _find_separator(lines: list[str], labels: Sequence[Hashable]) -> str:
    """A tab, or else a semicolon or comma that is in the file and in no label."""
    spelled = "".join(map(str, labels))
    for separator in "\t;,":
        if separator not in spelled and any(separator in line.strip() for line in lines):
            return separator
    return "\t"


def _cells(line: str, separator: str) -> list[str]:
    """Quotes are a spreadsheet's, around a whole cell, unless a tab is the separator."""
    try:
        cells = line.split("\t") if separator == "\t" else split_list(line, separator)
    except InputError:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _has_header(top: list[list[str]]) -> bool:
    """Whether a word, as in "word,count", stands above the first weight."""
    weights = [cells[1] for cells in top if len(cells) == 2]
    return list(map(is_number, weights)) == [False, True] and weights[0][:1].isalpha()


def _weight(cells: list[str], numbers: NumberReader) -> float:
    if not cells:
        raise InputError("this word has no weight, but others have")
    if len(cells) > 1 or not is_number(cells[0]):
        raise InputError(
            f"{preview(cells)} is not a weight; write labels between spaces, a tab and a weight"
        )
    weight = numbers.read(cells[0])
    if not 0 <= weight < math.inf:
        raise InputError(f"the weight {quote(cells[0])} is not a count or a probability")
    return weight
