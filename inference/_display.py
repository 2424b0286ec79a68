"""How results look in a terminal and a notebook."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._results import Decoding

_MOST_LABELS = 30


def decoding_text(decoding: Decoding) -> str:
    notes = [f"p = {_probability(decoding.log_prob)}"]
    if decoding.certified:
        notes.append("certified")
    if decoding.log_bound is not None:
        notes.append(f"not certified: another may reach {_probability(decoding.log_bound)}")
    if decoding.risk is not None:
        notes.append(f"risk {decoding.risk:.3f}")
    return f"{_sequence(decoding.sequence)}  ({', '.join(notes)})"


def decoding_html(decoding: Decoding) -> str:
    return f"<code>{_escaped(decoding_text(decoding))}</code>"


def posterior_text(title: str, best: Sequence[Decoding]) -> str:
    rows = (f"{_probability(one.log_prob):>10}  {_sequence(one.sequence)}" for one in best)
    return "\n".join([_heading(title, best), *rows])


def posterior_html(title: str, best: Sequence[Decoding]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><td>{_probability(one.log_prob)}</td>"
        f"<td {left}><code>{_escaped(_sequence(one.sequence))}</code></td></tr>"
        for one in best
    )
    return (
        f"<table><caption>{_escaped(_heading(title, best))}</caption>"
        f"<tr><th>probability</th><th {left}>sequence</th></tr>{rows}</table>"
    )


def _heading(title: str, best: Sequence[Decoding]) -> str:
    verdict = "most probable" if best[0].certified else "best found, without a proof"
    return f"{title.strip('<>')}; {verdict}:"


def _escaped(text: str) -> str:
    import html

    return html.escape(text)


def _sequence(labels: Sequence[Hashable]) -> str:
    if len(labels) > _MOST_LABELS:
        half = _MOST_LABELS // 2
        hidden = len(labels) - 2 * half
        return f"{_sequence(labels[:half])} ... {hidden:,} more ... {_sequence(labels[-half:])}"
    texts = map(str, labels)
    plain = (
        text if text.isprintable() and text.split() == [text] else repr(text) for text in texts
    )
    return " ".join(plain) or "(empty)"


def _probability(log_prob: float) -> str:
    if log_prob > -700 or log_prob == -math.inf:
        return f"{math.exp(log_prob):.3g}"
    return f"exp({log_prob:.1f})"
