"""From the options that name labels to those of `Posterior` and its decoders."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from runless._formats import Names, quote, read_lexicon
from runless.inference import Grammar, InputError, Lexicon, Potentials
from runless.inference.internal import Model, make_labelling, preview, read_tags

from ._errors import UsageError


def read_label_options(args: argparse.Namespace, states: Sequence[Hashable]) -> dict[str, Any]:
    labels = _labels(args.labels, states)
    if isinstance(labels, str):
        # A name such as [PAD] may stand among tags only if it is ignored.
        strays = [state for text in args.ignore for state in Names(states).matches(text)]
        try:
            names = Names(read_tags(states, labels, strays).labels)
        except InputError as error:
            raise UsageError(error.cause) from None
    else:
        names = Names(labels or states)
    ignore = [_known("--ignore", text, names) for text in args.ignore]
    kept = Names(make_labelling(states, labels, ignore).labels)
    return {
        "labels": labels,
        "ignore": ignore,
        "min_duration": _min_duration(args.min_duration, kept),
        "grammar": _grammar(args, states, labels, ignore),
    }


def read_lexicon_options(
    args: argparse.Namespace, labels: Sequence[Hashable], reject: Callable[[InputError], None]
) -> Lexicon:
    words = read_lexicon(
        args.lexicon, labels, encoding=args.encoding, decimal=args.decimal, reject=reject
    )
    if args.word_delimiter is None:
        return Lexicon(words)
    delimiter = _known("--word-delimiter", args.word_delimiter, Names(labels))
    return Lexicon(
        words, delimiter=delimiter, penalty=args.word_penalty, boost=args.word_boost or 0
    )


def _grammar(
    args: argparse.Namespace, states: Sequence[Hashable], labels: Any, ignore: list[Hashable]
) -> Grammar | None:
    parts = [*map(Grammar.load, args.grammar), *[Grammar.strict_tags()] * args.strict_tags]
    for text in args.pattern:
        try:
            parts.append(Grammar.from_pattern(text))
            frame = Potentials(np.zeros((1, len(states))), states=states)
            Model(frame, labels=labels, ignore=ignore, grammar=parts[-1])  # finds unknown labels
        except InputError as error:
            raise UsageError(f"--pattern: {str(error).splitlines()[0]}") from None
    return reduce(and_, parts) if parts else None


def _labels(items: list[str] | None, states: Sequence[Hashable]) -> str | list[Hashable] | None:
    if items is None:
        return None
    if len(items) == 1 and "=" not in items[0] and (len(states) > 1 or items == ["bio"]):
        return items[0]  # the name of a tag scheme
    known = Names(states)
    pairs = [item.partition("=") for item in items]
    if all(state and equals for state, equals, _ in pairs):
        renamed = {_known("--labels", state, known): label.strip() for state, _, label in pairs}
        return [renamed.get(state, str(state)) for state in states]
    if len(items) != len(states):
        raise UsageError(
            f"--labels has {len(items)} labels for the {len(states)} states {preview(states)}"
        )
    return list(items)


def _min_duration(items: list[str] | None, names: Names[Hashable]) -> Any:
    if items is None:
        return None
    pairs = [item.rpartition("=") for item in items]
    for _, equals, count in pairs:
        if not (count.strip().isdecimal() and int(count) > 0 and (equals or len(pairs) == 1)):
            raise UsageError("--min-duration takes a number of frames from 1, or LABEL=N,...")
    if not pairs[0][1]:
        return int(pairs[0][2])
    return {_known("--min-duration", label, names): int(count) for label, _, count in pairs}


def _known(option: str, text: str, names: Names[Hashable]) -> Hashable:
    name = names.find(text)
    if name is None:
        raise UsageError(f"{option}: {quote(text)} is not among {preview(names.names)}")
    return name
