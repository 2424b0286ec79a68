"""A table of text, laid out for a terminal, Markdown or HTML."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

from runless.inference.internal import aligned

MISSING = "-"
_MARKDOWN_SYNTAX = re.compile(r"[\\`*<>|&~]|\b_|_\b|\](?=[(\[])")


@dataclass(frozen=True)
class TextTable:
    """The first `n_names` columns say what a row is, and the rest hold numbers."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_names: int = 1

    def text(self) -> str:
        sides = ("<" * self.n_names).ljust(len(self.head), ">")
        return "\n".join(aligned([self.head, *self.rows], sides)[0])

    def markdown(self) -> str:
        rule = ["---" if place < self.n_names else "--:" for place in range(len(self.head))]
        head, *rows = (list(map(escape_markdown, line)) for line in [self.head, *self.rows])
        return "\n".join(f"| {' | '.join(line)} |" for line in [head, rule, *rows])

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            opening = [f'<{tag} class="name">'] * self.n_names + [f"<{tag}>"] * len(cells)
            pairs = zip(opening, map(html.escape, cells), strict=False)
            return "<tr>" + "".join(f"{start}{cell}</{tag}>" for start, cell in pairs) + "</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.head)}</thead><tbody>\n{body}\n</tbody></table>"

    def without_empty_columns(self) -> TextTable:
        places = range(len(self.head))
        kept = [at for at in places if any(row[at] not in ("", MISSING) for row in self.rows)]
        head, *rows = ([line[at] for at in kept] for line in [self.head, *self.rows])
        return TextTable(head, rows, self.n_names)


def escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", " ".join(text.split()))


def number(value: float | None, digits: int = 1) -> str:
    return MISSING if value is None else f"{value:.{digits}f}"


def with_interval(
    value: float, low: float | None, high: float | None, *, signed: bool = False
) -> str:
    form = "+.1f" if signed else ".1f"
    return f"{value:{form}}" + ("" if low is None else f" ({low:{form}}, {high:{form}})")
