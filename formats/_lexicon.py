"""Reading a lexicon: a word a line, with an optional weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from itertools import chain

from runless.inference import InputError
from runless.inference.internal import preview

from ._names import Names, fold, split_list, split_order
from ._numbers import NumberReader, is_number
from ._sequences import line_error
from ._sheet import Row
from ._text import checked, is_decoded, open_source, quote, read_lines, recode

Word = tuple[Hashable, ...]

_WEIGHT_HEADINGS = ("weight", "count", "frequency", "probability")
_HEAD_LINES = 20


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
    with open_source(path) as source:
        lines = [
            line if is_decoded(line) or not encoding else recode(line, encoding) or line
            for _, line in read_lines(source)
        ]
    separator = _find_separator(lines, labels)
    names, numbers = Names(labels), NumberReader(decimal, semicolons=separator == ";")
    numbered = enumerate((_cells(line, separator) for line in lines), 1)
    rows = _below_header([(number, cells) for number, cells in numbered if cells])
    numbers.learn(chain.from_iterable(cells[1:] for _, cells in rows))
    weighted = sum(len(cells) > 1 for _, cells in rows) >= len(rows) / 2
    weights: dict[Word, float] = {}
    for number, (text, *rest) in rows:
        try:
            weight = _weight(rest, numbers, weighted)
            word = _word(text, names)
            weights[word] = weights.get(word, 0.0) + weight
        except InputError as error:
            reject(line_error(source.name, number, error.cause))
    if not any(weights.values()):
        raise InputError(f"{source.name} holds no word that can be used")
    return weights if weighted else list(weights)


def read_orders(path: str, labels: Sequence[Hashable], encoding: str | None = None) -> list[Word]:
    """An order a line, spelled as a word of a lexicon. Repeated ones are kept."""
    names, orders = Names(labels), []
    with open_source(path) as source:
        for number, line in read_lines(source, encoding):
            try:
                orders += [_word(line.strip(), names)] if line.strip() else []
            except InputError as error:
                raise line_error(source.name, number, error.cause) from None
    return orders


def _find_separator(lines: list[str], labels: Sequence[Hashable]) -> str:
    """Of a tab, a semicolon and a comma, the one on most lines, unless a label holds it."""
    spelled = "".join(map(str, labels))
    candidates = ["\t", *(separator for separator in ";," if separator not in spelled)]
    return max(candidates, key=lambda separator: sum(separator in line for line in lines))


def _cells(line: str, separator: str) -> list[str]:
    """Between tabs, quotes are left for `_word`, since they may be around a label."""
    try:
        cells = line.split("\t") if separator == "\t" else split_list(line, separator)
    except InputError:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _below_header(rows: list[Row]) -> list[Row]:
    """Where a header names the two columns, the rows below it, as word and weight."""
    for index, (_, cells) in enumerate(rows[:_HEAD_LINES]):
        headings = [fold(cell.strip('"')) for cell in cells]
        weight = next((name for name in _WEIGHT_HEADINGS if name in headings), None)
        if "word" in headings and weight:
            columns = headings.index("word"), headings.index(weight)
            return [
                (number, [row[at] if at < len(row) else "" for at in columns])
                for number, row in rows[index + 1 :]
            ]
    return rows


def _word(text: str, names: Names[Hashable]) -> Word:
    if not text:
        raise InputError("the word is missing")
    parts = split_order(text)
    if text.startswith('"') and len(parts) == 1 and not names.matches(parts[0]):
        parts = split_order(parts[0])  # A spreadsheet quoted the whole cell.
    word = []
    for part in names.spelled_out(parts):
        label = names.find(part)
        if label is None:
            shown = quote(checked(part))
            raise InputError(f"{shown} is not one of the labels {preview(names.names)}")
        word.append(label)
    return tuple(word)


def _weight(cells: list[str], numbers: NumberReader, weighted: bool) -> float:
    text = "\t".join(cells).strip('"')
    if text and (len(cells) > 1 or not is_number(text)):
        raise InputError(
            f"{quote(text)} is not a weight. A line is labels between spaces, a tab and a weight; "
            'a header names the columns "word" and "weight"'
        )
    if bool(text) != weighted:
        raise InputError(f"this word has {'no' if weighted else 'a'} weight, unlike the others")
    weight = numbers.read(text) if weighted else 1.0
    if not 0 <= weight < math.inf:
        raise InputError(f"the weight {quote(text)} is not a count or a probability")
    return weight
