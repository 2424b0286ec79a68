"""Showing users' text at a terminal, where it must stay text."""

from __future__ import annotations

import sys
import unicodedata

from tqdm import tqdm

from ..inference._display import printable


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
