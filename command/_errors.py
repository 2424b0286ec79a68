"""Mistakes in the options, and the library's messages in the command's terms."""

from __future__ import annotations

import re

from runless._formats import FileSequence
from runless.inference import InputError
from runless.inference.internal import CHAIN, HOST, SEARCH

_OF_FILES = "blank_lines|columns|decimal|delimiter|encoding|features|frame_rate|label|lag|order"
_OPTIONS = "|".join([*HOST, *CHAIN, *SEARCH, _OF_FILES, "output|scores|sequence|stay|truth"])
_SWITCHES = {"header=False": "--no-header", "allow_pickle=True": "--allow-pickle"}
# Quoted text is the user's own, and is matched only to be passed over.
_KEYWORD = re.compile(
    rf"""(?<![\w=])'[^']*'|{"|".join(_SWITCHES)}"""
    rf"""|\b({_OPTIONS})=(?:["']([\w-]+)["']|([\d.]*\d))?(?![\w/])"""
)
_COLUMN = re.compile(r"^column (\d+)")


class UsageError(InputError):
    """A mistake in the options, as opposed to one in a file."""


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def with_flags(message: object) -> str:
    """The message with each `name="value"` of the library as `--name value`."""

    def rewrite(match: re.Match[str]) -> str:
        if match[1] is None:
            return _SWITCHES.get(match[0], match[0])
        return f"{flag(match[1])} {match[2] or match[3] or ''}".rstrip()

    return _KEYWORD.sub(rewrite, str(message))


def blame(sequence: FileSequence, error: InputError, *, columns: bool = False) -> None:
    """Note an error of the library's at its line of the file, and under its column's name."""
    cause, names = error.cause, sequence.columns
    if names:
        cause = _COLUMN.sub(lambda match: f"column {names[int(match[1])]!r}", cause)
    if columns and names:
        listed = ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-3:]])
        cause += f" (the features read were {listed}; choose them with --features)"
    sequence.fail(cause, error.frame)
