"""Which decoders are compared, their scores batch by batch, and the table that results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from runless.inference import Calibration, InputError
from runless.inference.internal import CHAIN, Options

from ._answers import METRICS, Answers, Fields, Reference, Scorecard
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
    """

    rows: list[Fields]
    n_sequences: int

    def __repr__(self) -> str:
        return as_text(self, _PRINTED)

    def _repr_html_(self) -> str:
        return f"{_table(self.rows, _PRINTED).html()}<p>{_legend(self)}</p>"


class Evaluator:
    """Scores decoders against the first of them, the baseline."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._cards: dict[str, Scorecard] = {}

    def add(self, truth: Reference, answers: Mapping[str, Answers]) -> None:
        """Count each decoder's answers to one batch."""
        baseline = None
        for name, found in answers.items():
            eds = self._cards.setdefault(name, Scorecard(name)).add(truth, found, baseline)
            baseline = eds if baseline is None else baseline

    def comparison(self) -> Comparison:
        cards = list(self._cards.values())
        if not cards:
            raise InputError("no sequence could be scored")
        return Comparison([card.row(self._seed) for card in cards], len(cards[0].tally))


def list_decoders(
    methods: Iterable[str], options: Options, base: Calibration | None = None
) -> dict[str, Options]:
    """Each row's name and options: every method on the plain model, and then with all the options.

    `base` is a calibration that counts as part of the plain model.
    """

    def row(method: str, chosen: Options) -> Options:
        # A calibration warns when another method than its own uses it, which here is the point.
        calibration = chosen.calibration or base
        untied = calibration and replace(calibration, method=None)
        return chosen.for_method(method).replaced(calibration=untied)

    tuning = [name for name in options.chain.given if name not in ("labels", "ignore")]
    tuning.sort(key=lambda name: (name != "calibration", CHAIN.index(name)))
    suffix = "".join(f"+{name}" for name in tuning)
    methods, free = list(methods), options.without("lexicon")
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
    return f"Sequences: {comparison.n_sequences:,}. Gains are over {first['decoder']}, {intervals}."
