"""Mistakes in the options, and the library's messages in the command's terms."""

from __future__ import annotations

import re
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from runless._formats import FileSequence, join_list
from runless.inference import InputError
from runless.inference.internal import CHAIN, HOST, SEARCH, MismatchWarning

from ._terminal import say

_OF_FILES = "blank_lines|columns|decimal|delimiter|encoding|features|frame_rate|label|lag|order"
_OPTIONS = "|".join([*HOST, *CHAIN, *SEARCH, _OF_FILES, "output|scores|sequence|stay|truth"])
_SWITCHES = {"header=False": "--no-header", "allow_pickle=True": "--allow-pickle"}
# Quoted text is the user's own, and is matched only to be passed over.
_KEYWORD = re.compile(
    rf"""(?<![\w=])'[^']*'|{"|".join(_SWITCHES)}"""
    rf"""|\b({_OPTIONS})=(?:["']([\w-]+)["']|([\d.]*\d))?(?![\w/])"""
)
_PLACE = re.compile(r"in sequence (\d+)(?:, at frame (\d+))?")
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

    text = str(message)
    if isinstance(message, MismatchWarning) and message.labels:
        listed = shlex.quote(join_list(message.labels.values()))
        text = text.replace(f"labels={message.labels!r}", f"--labels {listed}")
    return _KEYWORD.sub(rewrite, text)


@contextmanager
def placed_in_files(sequences: Sequence[FileSequence]) -> Iterator[None]:
    """Where the library's errors and warnings count these sequences, name the file and line."""

    def place(match: re.Match[str]) -> str:
        return f"in {sequences[int(match[1])].place(int(match[2]) if match[2] else None)}"

    with warnings.catch_warnings():
        # Reading the truths has warned of each such label already.
        warnings.filterwarnings("ignore", ".* since no state has such a label")
        warnings.showwarning = lambda message, *_, **__: say(
            f"warning: {_PLACE.sub(place, with_flags(message))}"
        )
        try:
            yield
        except InputError as error:
            if error.sequence is None:
                raise InputError(_PLACE.sub(place, str(error))) from None
            place_of_error = sequences[error.sequence].place(error.frame)
            raise InputError(f"{place_of_error}: {error.cause}") from None


def blame(sequence: FileSequence, error: InputError, *, columns: bool = False) -> None:
    """Note an error of the library's at its line of the file, and under its column's name."""
    cause, names = error.cause, sequence.columns
    if names:
        cause = _COLUMN.sub(lambda match: f"column {names[int(match[1])]!r}", cause)
    if columns and names:
        listed = ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-3:]])
        cause += f" (the features read were {listed}; choose them with --features)"
    sequence.fail(cause, error.frame)
