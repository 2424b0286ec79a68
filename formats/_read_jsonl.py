"""Sequences from JSON Lines, one a line, or from one JSON array of them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from runless.inference import InputError
from runless.inference.internal import MAX_STATES, preview

from ._names import Names, split_order
from ._sequences import FileSequence, ReadOptions
from ._text import MAX_LINE, Source, checked, quote, read_lines, tidy

Line = tuple[int, str]

_NUMBER_KINDS = {int, float, bool, type(None)}


def read_jsonl(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    if len(options.features) > 1:
        raise InputError(f"{source.name}: for JSON Lines, features= names the one key of frames")
    for index, (line, value) in enumerate(_values(source, options)):
        sequence = FileSequence(source.name, 0 if options.live else index, lines=[line])
        try:
            if isinstance(value, InputError):
                raise value
            if not isinstance(value, list | dict):
                raise InputError('a line must be a list of frames, or an object with "frames"')
            if options.live and _is_one_frame(value, options):
                value = [value]
            _fill(sequence, value if isinstance(value, dict) else {"frames": value}, options)
        except InputError as error:
            sequence.fail(error.cause, error.frame)
        yield sequence


def _is_one_frame(value: Any, options: ReadOptions) -> bool:
    """A live line is more of one sequence: a frame, or a list of them."""
    if isinstance(value, dict):
        return options.attributes is not None and not _has_frames(value, options)
    return bool(value) and not any(isinstance(item, list | dict) for item in value)


def _has_frames(fields: dict[str, Any], options: ReadOptions) -> bool:
    key = next(iter(options.features), "frames")
    return any(isinstance(fields[name], list) for name in Names(fields).matches(key))


def _values(source: Source, options: ReadOptions) -> Iterator[tuple[int, Any]]:
    """Each sequence's line, and its JSON value or why there is none."""
    lines = (pair for pair in read_lines(source, options.encoding) if pair[1].strip())
    head = list(islice(lines, 1))
    first = "" if options.live or not head else head[0][1]
    if sum(map(first.count, "[{")) > sum(map(first.count, "]}")):
        head = _as_one_document(source, head, lines)
    for number, line in chain(head, lines):
        value = _parse(line)
        yield from zip(repeat(number), value if _holds_sequences(value, options) else [value])


def _as_one_document(source: Source, head: list[Line], later: Iterator[Line]) -> list[Line]:
    """The first line leaves a bracket open: it starts a document, unless it is just a bad line."""
    size = 0
    for line in later:
        head.append(line)
        if (size := size + len(line[1])) > MAX_LINE:
            break
    by_number = dict(head)
    whole = "\n".join(by_number.get(number, "") for number in range(1, head[-1][0] + 1))
    if head[0][1].strip() not in ("[", "{") and isinstance(_parse(whole), InputError):
        return head
    if size > MAX_LINE:
        raise InputError(
            f"{source.name}: one JSON document may have {MAX_LINE:,} characters; "
            "write a sequence a line"
        )
    return [(head[0][0], whole)]


def _holds_sequences(value: Any, options: ReadOptions) -> bool:
    first = value[0] if isinstance(value, list) and value else None
    if isinstance(first, dict):
        return options.attributes is None or _has_frames(first, options)
    return isinstance(first, list) and bool({list, dict} & set(map(type, first)))


def _parse(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, " * ("\n" in text) + f"column {error.colno}"
        return InputError(f"not JSON at {place}: {error.msg}")
    except (ValueError, RecursionError) as error:
        return InputError(f"cannot read the JSON: {error}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError(f"an object repeats one of its keys, {preview(list(fields))}")
    return fields


def _fill(sequence: FileSequence, fields: dict[str, Any], options: ReadOptions) -> None:
    keys = Names(fields)

    def get(name: str) -> Any:
        key = keys.find(name)
        return None if key is None else fields[key]

    def absence(key: str) -> str:
        return f"{quote(key)} is missing; the keys are {preview(keys.names)}"

    def require(key: str) -> Any:
        if (value := get(key)) is None:
            raise InputError(absence(key))
        return value

    if (name := require(options.sequence) if options.sequence else get("id")) is not None:
        sequence.id = name if type(name) is int else checked(tidy(_text("the id", name)))
    frames = require(next(iter(options.features), "frames"))
    if not isinstance(frames, list):
        raise InputError(f"the frames must be a list, not {_shown(frames)}")
    sequence.frames = _numbers(frames) if options.attributes is None else _attributes(frames)
    if options.group is not None:
        sequence.group = _text("the group", require(options.group))
    if options.truth is False:
        return
    order = get(options.order or "order") if options.order or not options.label else None
    if order is not None:
        sequence.order = split_order(order) if isinstance(order, str) else _labels(order)
    elif not options.order and (labels := get(options.label or "labels")) is not None:
        sequence.labels = _labels(labels)
    elif options.truth:
        sequence.why_unlabelled = absence(options.order or options.label or "labels")


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return json.dumps(value)[:60]


def _text(what: str, value: Any) -> str:
    if value is None or isinstance(value, list | dict):
        raise InputError(f"{what} must be text or a number, not {_shown(value)}")
    return str(value)


def _labels(values: Any) -> list[str]:
    if not isinstance(values, list):
        raise InputError(f"the labels must be a list, not {_shown(values)}")
    return ["" if one is None else _text(f"label {at}", one) for at, one in enumerate(values)]


def _attributes(frames: list[Any]) -> list[Any]:
    """The frames as they are, once all their text is known to be valid."""
    pending = list(frames)
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            checked(value)
        elif isinstance(value, list | dict):
            pending.extend(value)
            pending.extend(value.values() if isinstance(value, dict) else ())
    return frames


def _numbers(frames: list[Any]) -> Any:
    """A (frames, features) array, with NaN for null, or a column of symbols that are words."""
    kinds = set(map(type, frames))
    if kinds == {str}:
        return np.array([checked(frame) for frame in frames], dtype=object)[:, None]
    try:
        if kinds <= _NUMBER_KINDS:
            return np.array(frames, dtype=np.float64)[:, None]
        first = next(frame for frame in frames if frame is not None)
        width = len(first) if isinstance(first, list) else 1
        if width > MAX_STATES:
            raise InputError(f"it has {width:,} features; the limit is {MAX_STATES:,}", frame=0)
        rows = (_row(frame, width, index) for index, frame in enumerate(frames))
        return np.fromiter(chain.from_iterable(rows), np.float64).reshape(len(frames), width)
    except OverflowError:
        raise InputError("a number is too large for floating point") from None


def _row(frame: Any, width: int, index: int) -> list[Any]:
    row = [None] * width if frame is None else frame if isinstance(frame, list) else [frame]
    if len(row) != width:
        raise InputError(
            f"it has {len(row)} features, but earlier frames have {width}", frame=index
        )
    if not _NUMBER_KINDS.issuperset(map(type, row)):
        other = next(value for value in row if type(value) not in _NUMBER_KINDS)
        raise InputError(f"{_shown(other)} is not a number", frame=index)
    return row
