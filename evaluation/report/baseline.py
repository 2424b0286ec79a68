"""Holding a report against an earlier one."""

from __future__ import annotations

import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runless.inference import InputError

from .._answers import Fields
from .build import FORMAT, SPEED, VERSION
from .estimators import runs_with

_ACCURACIES = {"rows": {"exact": "Exact", "eds": "EDS"}, "recognition": {"accuracy": "accuracy"}}
# These rows repeated whichever other row was chosen, and that row is still compared.
_COPIES_IN_VERSION_2 = ("fitted", "fitted-ngram", "map+fitted", "map+fitted-ngram", "tuned")


@dataclass(frozen=True)
class Figures:
    """A report's gated numbers: accuracies by (task, host, decoder, metric), ratios by case."""

    accuracies: dict[tuple[str, str, str, str], float]
    ratios: dict[tuple[str, str, str], float]

    @classmethod
    def of(cls, report: Fields) -> Figures:
        accuracies = {
            (experiment["name"], row["host"], row["decoder"], title): _finite(row[metric])
            for experiment in report["experiments"]
            if "skipped" not in experiment
            for table, metrics in _ACCURACIES.items()
            for row in experiment[table]
            for metric, title in metrics.items()
        }
        ratios = {
            (row["name"], row["ours"], row["against"]): _finite(row["ratio"])
            for row in report["speed"]
        }
        return cls(accuracies, ratios)


def read_baseline(
    path: Path, *, quick: bool, parts: Collection[str], hosts: Collection[str] | None
) -> Figures:
    """The figures of an earlier report, less the parts and hosts that the user has left out."""
    try:
        report = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    if not isinstance(report, dict) or report.get("format") != FORMAT:
        raise InputError(f"{path} is not the JSON of a runless report")
    if (version := report.get("version")) not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r}; this release reads 1 to {VERSION}"
        )
    try:
        figures, was_quick = Figures.of(report), report["quick"]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None
    if was_quick != quick:
        size = "with" if was_quick else "without"
        raise InputError(f"{path} was made {size} --quick, so this run must be too")
    accuracies = {
        key: value
        for key, value in figures.accuracies.items()
        if key[0] in parts
        and (hosts is None or runs_with(key[1], hosts))
        and not (version == 2 and key[2] in _COPIES_IN_VERSION_2)
    }
    ratios = figures.ratios if SPEED in parts else {}
    if not accuracies and not ratios:
        raise InputError(f"{path} has no figure in common with this run")
    return Figures(accuracies, ratios)


def find_regressions(
    old: Figures, new: Figures, *, max_drop: float, max_slowdown: float
) -> list[str]:
    """What got worse. A figure that is no longer measured counts, or a gate could pass unseen."""
    found = []
    for key, before in old.accuracies.items():
        task, host, decoder, metric = key
        after = new.accuracies.get(key)
        if after is None:
            found.append(f"{task} on {host} is in the baseline, but not all of it was measured")
        elif before - after > max_drop + 1e-9:
            found.append(
                f"{task}, {host}, {decoder}: {metric} fell from {before:.1f} to {after:.1f}"
            )
    for case, before in old.ratios.items():
        name = "{}, {} against {}".format(*case)
        after = new.ratios.get(case)
        if after is None:
            found.append(f"{name} is in the baseline, but was not measured")
        elif after > before * max_slowdown:
            found.append(f"{name}: the ratio rose from {before:.3g} to {after:.3g}")
    return list(dict.fromkeys(found))


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a figure")
    return float(value)
