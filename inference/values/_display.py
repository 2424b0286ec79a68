"""How orders, probabilities and users' text look in a terminal and a notebook."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Hashable, Sequence

_MOST_LABELS = 30
# Control characters, line separators, overrides of the writing direction, lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

Ranking = Sequence[tuple[Sequence[Hashable], float]]  # orders, each with its log-probability


def printable(text: str) -> str:
    """`text` with whatever a terminal would obey spelled out as an escape, such as `\\x1b`."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def aligned(
    rows: Sequence[Sequence[str]], sides: Sequence[str], widths: Sequence[int] = ()
) -> tuple[list[str], list[int]]:
    """Rows as lines, and their columns' widths: at least `widths`. A side is "<" or ">"."""
    widths = [
        max([least, *(_width(row[at]) for row in rows)])
        for at, least in enumerate(widths or [0] * len(sides))
    ]

    def padded(cell: str, side: str, width: int) -> str:
        padding = " " * (width - _width(cell))
        return cell + padding if side == "<" else padding + cell

    return ["  ".join(map(padded, row, sides, widths)).rstrip() for row in rows], widths


def _width(text: str) -> int:
    """How many cells of a terminal `text` takes."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not unicodedata.combining(character)
    )


def order_text(labels: Sequence[Hashable]) -> str:
    if len(labels) > _MOST_LABELS:
        half = _MOST_LABELS // 2
        hidden = len(labels) - 2 * half
        return f"{order_text(labels[:half])} ... {hidden:,} more ... {order_text(labels[-half:])}"
    texts = map(str, labels)
    plain = (
        text if text.isprintable() and text.split() == [text] else repr(text) for text in texts
    )
    return " ".join(plain) or "(empty)"


def probability_text(log_prob: float) -> str:
    if log_prob > -700 or log_prob == -math.inf:
        return f"{math.exp(log_prob):.3g}"
    return f"exp({log_prob:.1f})"


def ranking_text(heading: str, ranking: Ranking) -> str:
    rows = (f"{probability_text(log_prob):>10}  {order_text(order)}" for order, log_prob in ranking)
    return "\n".join([heading, *rows])


def ranking_html(heading: str, ranking: Ranking) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><td>{probability_text(log_prob)}</td>"
        f"<td {left}>{as_code(order_text(order))}</td></tr>"
        for order, log_prob in ranking
    )
    return (
        f"<table><caption>{_escaped(heading)}</caption>"
        f"<tr><th>probability</th><th {left}>sequence</th></tr>{rows}</table>"
    )


def as_code(text: str) -> str:
    return f"<code>{_escaped(text)}</code>"


def _escaped(text: str) -> str:
    import html

    return html.escape(text)


def preview(names: Sequence[Hashable], most: int = 12) -> str:
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
