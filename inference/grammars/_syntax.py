"""Reading the text of a pattern into a tree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn, TypeAlias

from ..errors import InputError

_BARE = r"""[^\s.()|*+?'"]"""
_TOKEN = re.compile(
    rf"""(?P<bare>{_BARE}+) | (?P<quoted>"(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*') | \S""",
    re.VERBOSE | re.DOTALL,
)
_DOT_IN_A_WORD = re.compile(rf"(?<={_BARE})\.(?={_BARE})")
_REPEATS = ("*", "+", "?")
_DEEPEST = 50
_EXCERPT = 30  # characters on each side of a mistake


class Word(NamedTuple):
    """A label as it is written, or None for any label."""

    text: str | None
    position: int


class Series(NamedTuple):
    parts: list[Tree]


class Choice(NamedTuple):
    parts: list[Tree]


class Repeat(NamedTuple):
    part: Tree
    operator: str


Tree: TypeAlias = "Word | Series | Choice | Repeat"


class _Token(NamedTuple):
    kind: str  # "label", "end", or the operator itself
    text: str
    position: int


def parse(pattern: str) -> Tree:
    return _Parser(pattern).whole()


def mistake(pattern: str, position: int, problem: str) -> InputError:
    """An error that points at a character, counted from 0."""
    before = pattern[max(0, position - _EXCERPT) : position]
    excerpt = before + pattern[position : position + _EXCERPT]
    shown = "".join(character if character.isprintable() else " " for character in excerpt)
    return InputError(
        f"position {position} of the pattern: {problem}\n  {shown}\n  {' ' * len(before)}^"
    )


def written(label: str) -> str:
    """A label's text as a pattern has to hold it."""
    if re.fullmatch(f"{_BARE}+", label) and label.isprintable():
        return label
    return '"' + re.sub(r'(["\\])', r"\\\1", label) + '"'


def _tokens(pattern: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(pattern):
        text, position = match[0], match.start()
        if match["bare"]:
            yield _Token("label", text, position)
        elif match["quoted"]:
            yield _Token("label", re.sub(r"""\\(["'\\])""", r"\1", text[1:-1]), position)
        elif text in "'\"":
            raise mistake(pattern, position, "this quote is never closed")
        elif _DOT_IN_A_WORD.match(pattern, position):
            problem = "put quotes round a label that holds a dot, or spaces round a dot"
            raise mistake(pattern, position, f"{problem} that means any label")
        else:
            yield _Token(text, text, position)
    yield _Token("end", "", len(pattern))


class _Parser:
    """choice = series ("|" series)*;  series = (item repeat?)+;  item = label | "." | (choice)."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        self._tokens = _tokens(pattern)
        self._next = next(self._tokens)

    def whole(self) -> Tree:
        tree = self._choice(0)
        if self._next.kind == ")":
            self._fail("this bracket closes nothing")
        return tree

    def _choice(self, depth: int) -> Tree:
        parts = [self._series(depth)]
        while self._next.kind == "|":
            self._take()
            parts.append(self._series(depth))
        return Choice(parts) if len(parts) > 1 else parts[0]

    def _series(self, depth: int) -> Tree:
        parts = [self._repeat(depth)]
        while self._next.kind not in ("|", ")", "end"):
            parts.append(self._repeat(depth))
        return Series(parts) if len(parts) > 1 else parts[0]

    def _repeat(self, depth: int) -> Tree:
        item = self._item(depth)
        if self._next.kind not in _REPEATS:
            return item
        operator = self._take().kind
        # Elsewhere +? and *+ are single operators, so either reading would surprise someone.
        if self._next.kind in _REPEATS:
            self._fail(
                f"{self._next.text} cannot follow {operator}; use brackets, or quotes if it is "
                f"part of a label"
            )
        return Repeat(item, operator)

    def _item(self, depth: int) -> Tree:
        kind, text, position = self._next
        if kind in _REPEATS:
            self._fail(f"{text} has nothing before it to repeat")
        if kind not in ("label", ".", "("):
            self._fail("a label is missing here")
        if kind == "(" and depth == _DEEPEST:
            self._fail(f"brackets may be nested at most {_DEEPEST} deep")
        self._take()
        if kind != "(":
            return Word(text if kind == "label" else None, position)
        inner = self._choice(depth + 1)
        if self._next.kind != ")":
            raise mistake(self._pattern, position, "this bracket is never closed")
        self._take()
        return inner

    def _take(self) -> _Token:
        taken, self._next = self._next, next(self._tokens)
        return taken

    def _fail(self, problem: str) -> NoReturn:
        raise mistake(self._pattern, self._next.position, problem)
