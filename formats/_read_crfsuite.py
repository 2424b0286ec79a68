"""Sequences from CRFsuite's text format.

A line is a frame: its label, then attributes, between tabs. An attribute is `name` or
`name:value`, with `\\:` and `\\\\` for those characters in a name. A blank line ends a sequence.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import groupby

from runless.inference import InputError
from runless.inference.internal import warn

from ._sequences import FileSequence, ReadOptions
from ._text import Source, checked, quote, read_lines, readings, tidy

_ESCAPE_OR_COLON = re.compile(r"\\([\\:])|:")
# Training files may weight a sequence; decoding has no use for that.
_DECLARATION = "@weight:"


def read_crfsuite(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    if options.attributes is None:
        raise InputError(f"{source.name}: CRFsuite's text format needs a CRFsuite model")
    lines = read_lines(source, options.encoding, lone_cr=False)
    kept = (pair for pair in lines if not pair[1].startswith(_DECLARATION))
    blocks = (block for blank, block in groupby(kept, _is_blank) if not blank)
    for index, block in enumerate(blocks):
        numbers: list[int] = []
        labels: list[str] = []
        sequence = FileSequence(source.name, index, [], lines=numbers)
        for frame, (number, line) in enumerate(block):
            numbers.append(number)
            label, *fields = line.split("\t")
            try:
                if not fields and len(label.split()) > 1 and label not in options.states:
                    raise InputError(f"{quote(label)} has no tabs between label and attributes")
                sequence.frames.append(_attributes(fields, options.attributes))
            except InputError as error:
                sequence.fail(error.cause, frame)
                break
            labels.append(_split(label)[0] if "\\" in label else label)
        if options.truth or (options.truth is None and not set(labels).isdisjoint(options.states)):
            sequence.labels = labels
        if index == 0 and sequence.error is None and not _any_known(sequence, options.attributes):
            warn(f"{sequence.place()}: the model knows none of its attributes")
        yield sequence


def _is_blank(numbered: tuple[int, str]) -> bool:
    """A tab makes a frame, if one with no label and no attributes."""
    return not numbered[1].strip(" \r")


def _any_known(sequence: FileSequence, known: Collection[str]) -> bool:
    return any(name in known for frame in sequence.frames for name in frame)


def _attributes(fields: list[str], known: Collection[str]) -> dict[str, float]:
    attributes: dict[str, float] = {}
    for field in filter(None, fields):
        name, value = _split(field)
        name = name if name in known else _as_known(name, known)
        try:
            attributes[name] = attributes.get(name, 0.0) + (float(value) if value else 1.0)
        except ValueError:
            raise InputError(
                f"in {quote(field)}, the value {quote(value)} is not a number with a decimal "
                "point. A colon that is part of a name is written \\:"
            ) from None
    return attributes


def _as_known(name: str, known: Collection[str]) -> str:
    """The model's spelling of a name that an editor padded, decomposed or saved in a code page."""
    found = {tidied for reading in readings(name) if (tidied := tidy(reading)) in known}
    return found.pop() if len(found) == 1 else checked(name)


def _split(field: str) -> tuple[str, str]:
    """The unescaped name, and what follows the first bare colon."""
    name, start = "", 0
    for match in _ESCAPE_OR_COLON.finditer(field):
        name += field[start : match.start()]
        start = match.end()
        if match[1] is None:
            return name, field[start:]
        name += match[1]
    return name + field[start:], ""
