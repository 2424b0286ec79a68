"""A regular expression over labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from ..errors import InputError
from ..values._display import preview
from ._subsets import compile_tree
from ._syntax import mistake, parse, written


class Pattern:
    """Weight 1 for the orders that match as a whole, and 0 for the rest.

    A word names the labels that print as it, so `3` names the integer and the string alike.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"a pattern is a string, not {text!r}")
        self._text = text
        self.automaton, self._words = compile_tree(parse(text))
        self._symbol_of = {word.text: symbol for symbol, word in enumerate(self._words)}

    def symbols(self, labels: Iterable[Hashable]) -> list[int]:
        return [self._symbol_of.get(str(label), len(self._words)) for label in labels]

    def check_labels(self, labels: Sequence[Hashable], ignored: Sequence[Hashable]) -> None:
        """Refuse a word that names none of the model's labels."""
        texts = dict.fromkeys(map(str, labels))
        for text, position in self._words:
            if text is None or text in texts:
                continue
            if text in map(str, ignored):
                raise mistake(self._text, position, f"{text!r} is ignored, so no order holds it")
            problem = f"{text!r} is not among the output labels ({preview(labels)})"
            raise mistake(self._text, position, f"{problem}; {_advice(text, list(texts))}")

    def to_dict(self, write_label: Callable[[Hashable], Any]) -> dict[str, Any]:
        return {"kind": "pattern", "pattern": self._text}

    def __str__(self) -> str:
        text = self._text if len(self._text) <= 80 else f"{self._text[:77]}…"
        return f"the pattern {text!r}"


def _advice(text: str, labels: list[str]) -> str:
    from difflib import get_close_matches

    if len(text) > 1 and set(text) <= set(labels):
        return f"labels need spaces between them, as in {' '.join(map(written, text))}"
    if (foreign := re.search(r"[][{}^$]", text)) and foreign[0] not in "".join(labels):
        return f"{foreign[0]} means nothing in a pattern, whose operators are . ( ) | * + ?"
    by_lower_case = {label.lower(): label for label in labels}
    nearest = get_close_matches(text.lower(), by_lower_case, 1, cutoff=0.0)
    return f"the nearest is {by_lower_case[nearest[0]]!r}" if nearest else "all are ignored"
