"""From --labels, --ignore and --min-duration to the options of `Posterior`."""

from __future__ import annotations

import argparse
from collections.abc import Hashable, Sequence
from typing import Any

from .._formats._names import Names
from .._formats._text import quote
from ..inference._labelling import make_labelling, preview
from ..inference.errors import InputError


def read_label_options(args: argparse.Namespace, states: Sequence[Hashable]) -> dict[str, Any]:
    labels = _labels(args.labels, states)
    names = Names(make_labelling(states, labels).labels)
    ignore = [_known("--ignore", text, names) for text in args.ignore]
    kept = Names(label for label in names.names if label not in ignore)
    return {
        "labels": labels,
        "ignore": ignore,
        "min_duration": _min_duration(args.min_duration, kept),
    }


def _labels(items: list[str] | None, states: Sequence[Hashable]) -> str | list[Hashable] | None:
    if items is None:
        return None
    if items == ["bio"]:
        return "bio"
    known = Names(states)
    pairs = [item.partition("=") for item in items]
    if all(state and equals for state, equals, _ in pairs):
        renamed = {_known("--labels", state, known): label.strip() for state, _, label in pairs}
        return [renamed.get(state, str(state)) for state in states]
    if len(items) != len(states):
        raise InputError(
            f"--labels has {len(items)} labels for the {len(states)} states {preview(states)}"
        )
    return list(items)


def _min_duration(items: list[str] | None, names: Names[Hashable]) -> Any:
    if items is None:
        return None
    pairs = [item.rpartition("=") for item in items]
    for _, equals, count in pairs:
        if not (count.strip().isdecimal() and int(count) > 0 and (equals or len(pairs) == 1)):
            raise InputError("--min-duration takes a number of frames from 1, or LABEL=N,...")
    if not pairs[0][1]:
        return int(pairs[0][2])
    return {_known("--min-duration", label, names): int(count) for label, _, count in pairs}


def _known(option: str, text: str, names: Names[Hashable]) -> Hashable:
    name = names.find(text)
    if name is None:
        raise InputError(f"{option}: {quote(text)} is not among {preview(names.names)}")
    return name
