"""Showing users' text at a terminal, where it must stay text."""

from __future__ import annotations

import sys

from tqdm import tqdm

from runless.inference.internal import printable


def say(message: str) -> None:
    """One line on standard error, above the progress bar if there is one."""
    tqdm.write(f"runless: {printable(message)}", file=sys.stderr)
