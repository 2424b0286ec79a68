"""Sequences from JSON Lines, one a line."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..inference._labelling import preview
from ..inference.errors import InputError
from ._names import Names, split_order
from ._records import ReadOptions, Record
from ._text import Source, checked, quote, read_lines, tidy


def read_jsonl(source: Source, options: ReadOptions) -> Iterator[Record]:
    if len(options.features) > 1:
        raise InputError(f"{source.name}: for JSON Lines, --features names the one key of frames")
    lines = enumerate(read_lines(source, options.encoding), 1)
    for index, (number, line) in enumerate(pair for pair in lines if pair[1].strip()):
        record = Record(source.name, index, lines=[number])
        try:
            _fill(record, _parse(line), options)
        except InputError as error:
            record.fail(error.cause, error.frame)
        yield record


def _parse(line: str) -> dict[str, Any]:
    try:
        value = json.loads(line.rstrip(), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not JSON at column {error.colno}: {error.msg}. Each line must hold one whole sequence"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read the JSON: {error}") from None
    if not isinstance(value, list | dict):
        raise InputError('a line must be a list of frames, or an object with "frames"')
    return value if isinstance(value, dict) else {"frames": value}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError(f"an object repeats one of its keys, {preview(list(fields))}")
    return fields


def _fill(record: Record, fields: dict[str, Any], options: ReadOptions) -> None:
    keys = Names(fields)

    def get(given: str | None, default: str, *, required: bool = False) -> Any:
        key = keys.find(given or default)
        value = None if key is None else fields[key]
        if value is None and (given or required):
            raise InputError(
                f"{quote(given or default)} is missing; the keys are {preview(keys.names)}"
            )
        return value

    if (name := get(options.sequence, "id")) is not None:
        record.id = name if type(name) is int else checked(tidy(_text("the id", name)))
    frames = get(next(iter(options.features), None), "frames", required=True)
    if not isinstance(frames, list):
        raise InputError(f"the frames must be a list, not {_shown(frames)}")
    record.frames = _numbers(frames) if options.attributes is None else _attributes(frames)
    if not options.truth:
        return
    order = get(options.order, "order") if options.order or not options.label else None
    if order is not None:
        record.order = split_order(order) if isinstance(order, str) else _labels(order)
    else:
        record.labels = _labels(get(options.label, "labels", required=True))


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
    return [_text(f"label {position}", value) for position, value in enumerate(values)]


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
    if frames and all(isinstance(frame, str) for frame in frames):
        return np.array([checked(frame) for frame in frames], dtype=object)[:, None]
    width = next(
        (len(frame) if isinstance(frame, list) else 1 for frame in frames if frame is not None), 1
    )
    gap = [None] * width
    rows = [
        gap if frame is None else frame if isinstance(frame, list) else [frame] for frame in frames
    ]
    for index, row in enumerate(rows):
        if len(row) != width:
            raise InputError(
                f"it has {len(row)} features, but earlier frames have {width}", frame=index
            )
        for value in row:
            if isinstance(value, str | list | dict):
                raise InputError(f"{_shown(value)} is not a number", frame=index)
    try:
        return np.array(rows, dtype=np.float64).reshape(len(rows), width)
    except OverflowError:
        raise InputError("a number is too large for floating point") from None
