"""Showing users' text at a terminal, where it must stay text."""

from __future__ import annotations

import re
import sys
import unicodedata

from tqdm import tqdm

# Control characters, line separators, overrides of the writing direction, lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with whatever a terminal would obey spelled out as an escape, such as `\\x1b`."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def width(text: str) -> int:
    """How many cells of a terminal `text` takes."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not unicodedata.combining(character)
    )


def say(message: str) -> None:
    """One line on standard error, above the progress bar if there is one."""
    tqdm.write(f"runless: {printable(message)}", file=sys.stderr)
