"""Which decoders are compared, their scores batch by batch, and the table that results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from runless.inference import Calibration, Decoding, InputError, Potentials
from runless.inference.internal import CHAIN, Options, Span, Truth, order_of

from ._answers import METRICS, Answers, Fields, Reference, Scorecard, flatten
from ._intervals import Floats, Integers, Interval
from ._placing import align_each, place
from ._stretches import FEWEST_STRETCHES, are_few_and_long, edits_by_stretch, margins
from ._table import TextTable, number, with_interval

# The columns that may follow the scores and gains: each one's heading and decimals.
_COLUMNS = {
    "f1_10": ("F1@10", 1),
    "f1_25": ("F1@25", 1),
    "f1_50": ("F1@50", 1),
    "certified": ("certified", 1),
    "calibration_error": ("ECE", 2),
    "seconds": ("seconds", 3),
}
_PRINTED = ("f1_50", "certified", "calibration_error", "seconds")


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as a table.

    Attributes:
        rows: a dict of plain values for each decoder, ready for a data frame or JSON. The first
            is the baseline, from which gains are counted. The keys are "decoder"; "exact", "eds",
            "exact_gain" and "eds_gain", in percent, each with a "_low" and a "_high" for its 95%
            interval; "f1_10", "f1_25", "f1_50" and "certified", in percent; "calibration_error",
            from 0 to 1; and "seconds". What does not apply is None.
        n_sequences: the number of sequences that were scored.
        n_stretches: how many stretches of a few long sequences were resampled for the intervals of
            EDS, or 0 if only whole sequences or groups were.
    """

    rows: list[Fields]
    n_sequences: int
    n_stretches: int = 0

    def __repr__(self) -> str:
        return as_text(self, _PRINTED)

    def _repr_html_(self) -> str:
        return f"{_table(self.rows, _PRINTED).html()}<p>{_legend(self)}</p>"


class Decoded(NamedTuple):
    """One of our decoders' answers to a batch, and the options that gave them."""

    options: Options
    decodings: list[Decoding]
    seconds: float = 0.0


class Evaluator:
    """Scores decoders against the first of them, the baseline, a batch at a time."""

    def __init__(self, options: Options) -> None:
        self._options, self._seed = options, options.seed
        self._cards: dict[str, Scorecard] = {}
        self._n_sequences = 0
        # Each decoder's edits in each recording, for as long as stretches may be resampled.
        self._stretches: dict[str, list[Floats]] | None = {}

    def add(
        self,
        potentials: Sequence[Potentials | None],
        truths: Sequence[Truth],
        answers: Mapping[str, Answers | Decoded],
        groups: Integers | None = None,
        *,
        f1: bool,
    ) -> None:
        """Count each decoder's answers to sequences that have labels, on their labelled frames.

        `Answers` are the host's, with their spans. `f1` needs the spans of every truth.
        `groups` are numbered from 0; two or more are resampled, and then stretches are not.
        """
        if not are_few_and_long(truths, self._n_sequences) or (groups is not None and groups.any()):
            self._stretches = None
        groups = groups if self._stretches is None else None  # a single group tells nothing
        self._n_sequences += len(truths)
        is_whole = np.array([one.known is None for one in truths])
        true_spans = [one.spans or [] for one in truths]
        reference = Reference(
            [one.order for one in truths], groups, true_spans if f1 else (), is_whole
        )
        if self._stretches is not None:
            true_spans = [
                spans or (place(one, truth.order, self._options) if one else [])
                for spans, one, truth in zip(true_spans, potentials, truths, strict=True)
            ]
        baseline = None
        for name, given in answers.items():
            found, times = as_seen(given, potentials, truths, f1, self._stretches is not None)
            eds = self._cards.setdefault(name, Scorecard(name)).add(reference, found, baseline)
            baseline = eds if baseline is None else baseline
            if self._stretches is not None:
                edits = map(edits_by_stretch, true_spans, times)
                self._stretches.setdefault(name, []).extend(edits)

    def comparison(self) -> Comparison:
        if not self._cards:
            raise InputError("no sequence could be scored")
        rows = [card.row(self._seed) for card in self._cards.values()]
        by_decoder = list((self._stretches or {}).values())
        n_stretches = sum(map(len, by_decoder[0])) if by_decoder else 0
        if n_stretches < FEWEST_STRETCHES:
            return Comparison(rows, self._n_sequences)
        for row, recordings in zip(rows, by_decoder, strict=True):
            of_eds, of_gain = margins(recordings, by_decoder[0], self._seed)
            for name, margin, least in (("eds", of_eds, 0.0), ("eds_gain", of_gain, -100.0)):
                low, high = max(row[name] - margin, least), min(row[name] + margin, 100.0)
                # Stretches show the variation within recordings, and sequences that between them.
                ends = row[f"{name}_low"], row[f"{name}_high"]
                if None in ends or high - low > ends[1] - ends[0]:
                    row |= flatten(name, Interval(row[name], low, high))
        return Comparison(rows, self._n_sequences, n_stretches)


def as_seen(
    given: Answers | Decoded,
    potentials: Sequence[Potentials | None],
    truths: Sequence[Truth],
    f1: bool = False,
    all_timed: bool = False,
) -> tuple[Answers, list[list[Span]]]:
    """The answers as the labelled frames show them; and their segments, where times are needed.

    An impossible answer has no segments for F1, but has times like any other.
    """
    if isinstance(given, Answers):
        found, times = given, list(given.spans)
    else:
        options, decodings, seconds = given
        needs_times = [all_timed or truth.known is not None for truth in truths]
        wanted = [one if f1 or needs_times[at] else None for at, one in enumerate(potentials)]
        found = Answers.of_decodings(decodings, seconds, align_each(wanted, decodings, options))
        times = [
            spans or (place(one, order, options) if one and is_needed else [])
            for spans, one, order, is_needed in zip(
                found.spans, potentials, found.orders, needs_times, strict=True
            )
        ]
    times = list(map(Truth.seen, truths, times))
    orders = [
        order if truth.known is None else order_of(spans)
        for order, truth, spans in zip(found.orders, truths, times, strict=True)
    ]
    spans = [seen if own else [] for own, seen in zip(found.spans, times, strict=True)]
    return replace(found, orders=orders, spans=spans), times


def list_decoders(
    methods: Iterable[str], options: Options, base: Calibration | None = None
) -> dict[str, Options]:
    """Each row's name and options: every method on the plain model, and then with all the options.

    `base` is a calibration that counts as part of the plain model. By default that is any matching
    of states to labels, without which no answer could be scored. The rows of "auto" are named for
    the method that it stands for.
    """
    if base is None and options.calibration and (matching := options.calibration.matching):
        base = Calibration(matching=matching)

    def row(method: str, chosen: Options) -> Options:
        # A calibration warns when another method than its own uses it, which here is the point.
        calibration = chosen.calibration or base
        untied = calibration and replace(calibration, method=None)
        return chosen.for_method(method).replaced(calibration=untied)

    tuning = [name for name in options.chain.given if name not in ("labels", "ignore")]
    tuning.sort(key=lambda name: (name != "calibration", CHAIN.index(name)))
    suffix = "".join(f"+{name}" for name in tuning)
    free = options.without("lexicon")
    methods = [
        free.replaced(method=one).resolved(free.calibration or base).method for one in methods
    ]
    decoders = {method: row(method, free.without(*tuning)) for method in methods}
    decoders |= {method + suffix: row(method, free) for method in methods}
    if options.lexicon is not None:
        decoders[f"map{suffix}+lexicon"] = row("map", options.without("length"))
    return decoders


def as_text(comparison: Comparison, columns: Iterable[str]) -> str:
    """The table of scores and gains, and then these columns where they have values."""
    return f"{_table(comparison.rows, columns).text()}\n\n{_legend(comparison)}"


def _table(rows: list[Fields], columns: Iterable[str]) -> TextTable:
    def cells(row: Fields) -> Iterable[str]:
        yield row["decoder"]
        for metric in METRICS:
            ends = (row[f"{metric}_gain{end}"] for end in ("", "_low", "_high"))
            yield number(row[metric])
            yield "" if row is rows[0] else with_interval(*ends, signed=True)
        yield from (number(row[name], digits) for name, (_, digits) in shown.items())

    shown = {name: _COLUMNS[name] for name in columns}
    head = ("decoder", "Exact", "gain", "EDS", "gain ", *(text for text, _ in shown.values()))
    return TextTable(head, [list(cells(row)) for row in rows]).without_empty_columns()


def _legend(comparison: Comparison) -> str:
    first = comparison.rows[0]
    intervals = "too few for an interval" if first["eds_low"] is None else "with 95% intervals"
    if comparison.n_stretches:
        intervals += f".\nThose of EDS resample {comparison.n_stretches:,} stretches of segments"
        intervals += ", or the sequences if that is wider" * (first["exact_low"] is not None)
    return f"Sequences: {comparison.n_sequences:,}. Gains are over {first['decoder']}, {intervals}."
