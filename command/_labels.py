"""From the flags that name labels to the library's."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from runless._formats import Names, quote, read_lexicon
from runless.inference import Grammar, InputError, Lexicon, Potentials
from runless.inference.internal import (
    OPTIONS,
    Model,
    Options,
    is_learnt,
    make_labelling,
    preview,
    read_tags,
)

from ._errors import UsageError, flag


def read_label_options(
    args: argparse.Namespace, states: Sequence[Hashable], options: Options
) -> Options:
    """`options` with those that the flags give, in which labels are matched to the model's.

    Where labels are learnt, `states` lists them.
    """
    spec = options.labels
    labels = None if is_learnt(spec) else _labels(args.labels, states) or spec
    if isinstance(labels, str):
        # A name such as [PAD] may stand among tags only if it is ignored.
        strays = [state for text in args.ignore for state in Names(states).matches(text)]
        try:
            names = Names(read_tags(states, labels, strays or options.ignore).labels)
        except InputError as error:
            raise UsageError(error.cause) from None
    else:
        names = Names(make_labelling(states, labels).labels)
    ignore = [_known("--ignore", text, names) for text in args.ignore] or options.ignore
    kept = Names(make_labelling(states, labels, ignore).labels)
    options = options.replaced(labels=labels, ignore=ignore)
    flags = {name: getattr(args, name) for name in OPTIONS if OPTIONS[name].metavar}
    given = {name: _numbers(name, items, kept) for name, items in flags.items() if items}
    grammar = _grammar(args, states, options.only("labels", "ignore"))
    labels = spec if is_learnt(spec) else labels
    return options.replaced(**given, labels=labels, grammar=grammar or options.grammar)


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
    args: argparse.Namespace, states: Sequence[Hashable], options: Options
) -> Grammar | None:
    parts = [*map(Grammar.load, args.grammar), *[Grammar.strict_tags()] * args.strict_tags]
    for text in args.pattern:
        try:
            parts.append(Grammar.from_pattern(text))
            frame = Potentials(np.zeros((1, len(states))), states=states)
            Model(frame, options.replaced(grammar=parts[-1]))  # finds unknown labels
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


def _numbers(name: str, items: list[str], labels: Names[Hashable]) -> Any:
    """A number, or LABEL=NUMBER,... as a mapping, checked by the option that it is for."""
    pairs = [item.rpartition("=") for item in items]
    value: Any = _number(",".join(items))
    if all(equals for _, equals, _ in pairs):
        value = {_known(flag(name), label, labels): _number(count) for label, _, count in pairs}
    try:
        return OPTIONS[name].read(value)
    except InputError as error:
        raise UsageError(error.cause.replace(name, flag(name), 1)) from None


def _number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _known(option: str, text: str, names: Names[Hashable]) -> Hashable:
    name = names.find(text)
    if name is None:
        raise UsageError(f"{option}: {quote(text)} is not among {preview(names.names)}")
    return name
