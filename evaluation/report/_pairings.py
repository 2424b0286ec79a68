"""A report's rows by task and model, and the cells and tables that are made of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from runless.datasets.internal import CLASSIFIERS

from .._answers import METRICS, Fields
from .._table import MISSING, TextTable, number, with_interval
from ._summary import MEAN
from .estimators import ESTIMATORS
from .hosts import FAMILIES, SEMI_MARKOV

Gain = Sequence[float]  # the difference, and the ends of its interval

_ROUNDING = 1e-9  # gains that cancel need not add up to exactly 0
_MARKS = {"win": "▲", "tie": "", "loss": "▼"}


@dataclass(frozen=True)
class Section:
    """`terms` are explained under the table, each in a line."""

    title: str
    text: str
    table: TextTable
    terms: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Pairing:
    """One task under one model, with its rows by decoder, the semi-Markov CRF's too.

    Its cells are `MISSING` for a decoder that did not run.
    """

    experiment: Fields
    host: str
    rows: dict[str, Fields]

    @property
    def names(self) -> list[str]:
        if self.host in CLASSIFIERS:
            return [CLASSIFIERS[self.host].videos, CLASSIFIERS[self.host].model]
        if self.host in ESTIMATORS:
            return [self.experiment["title"], ESTIMATORS[self.host].title]
        model = f"mean of {len(CLASSIFIERS)}" if self.host == MEAN else FAMILIES[self.host]
        return [self.experiment["title"], model]

    def difference(self, decoder: str, rival: str, metric: str = "eds") -> Gain | None:
        if decoder == SEMI_MARKOV:  # it is stored once, with no host of its own
            reverse = self.difference(rival, decoder, metric)
            return reverse and (-reverse[0], -reverse[2], -reverse[1])
        gains = self.rows.get(decoder, {}).get("versus", {}).get(rival)
        return gains[metric] if gains else None

    def gain(self, decoder: str, rival: str, metric: str = "eds") -> str:
        gain = self.difference(decoder, rival, metric)
        return MISSING if gain is None else marked_gain(gain)

    def value(self, decoder: str, key: str = "eds", digits: int = 1) -> str:
        return number(self.rows.get(decoder, {}).get(key), digits)

    def values(self, *decoders: str, key: str = "eds", digits: int = 1) -> str:
        cells = [self.value(decoder, key, digits) for decoder in decoders]
        return MISSING if set(cells) == {MISSING} else " / ".join(cells)

    def scores(self, decoder: str, rival: str = "") -> str:
        """Exact / EDS, each marked if it differs from the rival's."""
        if decoder not in self.rows:
            return MISSING
        return " / ".join(
            self.value(decoder, metric) + mark(self.difference(decoder, rival, metric))
            for metric in METRICS
        )

    def settings(self, decoder: str) -> list[Fields]:
        """What was tuned or fitted for it in each fold; for the mean, of each classifier."""
        return [
            one
            for one in self.experiment["settings"]
            if one["decoder"] == decoder and self.host in (one["host"], MEAN)
        ]


def finished(report: Fields) -> list[Fields]:
    return [experiment for experiment in report["experiments"] if "skipped" not in experiment]


def pairings(report: Fields) -> list[Pairing]:
    """Hosts with the same parameters give the same answers, so only the first of them counts."""
    found = []
    for experiment in finished(report):
        by_host: dict[str, dict[str, Fields]] = {}
        for row in experiment["rows"]:
            by_host.setdefault(row["host"], {})[row["decoder"]] = row
        rival = {SEMI_MARKOV: by_host.pop(SEMI_MARKOV)["viterbi"]} if SEMI_MARKOV in by_host else {}
        firsts: dict[str, str] = {}
        for host, rows in by_host.items():
            if firsts.setdefault(FAMILIES.get(host, host), host) == host:
                found.append(Pairing(experiment, host, rows | rival))
    return found


def without_single_classifiers(found: Sequence[Pairing]) -> list[Pairing]:
    """Their mean stands for them, where there is one."""
    has_mean = any(pairing.host == MEAN for pairing in found)
    return [pairing for pairing in found if not (has_mean and pairing.host in CLASSIFIERS)]


def having(found: Sequence[Pairing], decoder: str) -> list[Pairing]:
    return [pairing for pairing in found if decoder in pairing.rows]


def tabulate(found: Sequence[Pairing], columns: dict[str, Callable[[Pairing], str]]) -> TextTable:
    """A row for each pairing that has anything to show."""
    rows = [[*pairing.names, *(cell(pairing) for cell in columns.values())] for pairing in found]
    filled = [row for row in rows if set(row[2:]) != {MISSING}]
    return TextTable(("Task", "Model", *columns), filled, 2).without_empty_columns()


def verdict(gain: Gain) -> str:
    _, low, high = gain
    return "win" if low > _ROUNDING else "loss" if high < -_ROUNDING else "tie"


def mark(gain: Gain | None) -> str:
    return "" if gain is None else _MARKS[verdict(gain)]


def marked_gain(gain: Gain) -> str:
    # Adding 0 turns the -0.0 of a rounded tiny loss into 0.0.
    rounded = (round(value, 1) + 0 for value in gain)
    return f"{mark(gain)} {with_interval(*rounded, signed=True)}".strip()
