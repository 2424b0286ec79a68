"""The report as one self-contained HTML page."""

from __future__ import annotations

from importlib.resources import files

from .._answers import IOUS, METRICS, Record
from .._table import MISSING, Table, number, with_interval
from ._figures import noise_figures, reliability_figures
from ._markdown import QUICK_WARNING
from ._sections import cases, describe_run, finished, marked_gain, summary_sections


def render_page(report: Record) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    package, found = files(__package__), list(cases(report))
    page: str = environment.from_string(package.joinpath("report.html").read_text("utf-8")).render(
        style=package.joinpath("report.css").read_text("utf-8"),
        command=report["command"],
        warning=QUICK_WARNING if report["quick"] else None,
        run=describe_run(report),
        sections=summary_sections(report),
        noise=noise_figures(found),
        reliability=reliability_figures(found),
        experiments=[(one, _decoders(one), _calibrations(one)) for one in finished(report)],
    )
    return page


def _decoders(experiment: Record) -> Table:
    def scores(row: Record, metric: str) -> list[str]:
        gains = row["versus"].get("viterbi")
        return [
            with_interval(*(row[metric + end] for end in ("", "_low", "_high"))),
            marked_gain(gains[metric]) if gains else MISSING,
        ]

    rows = [
        [
            row["host"],
            "its own" if row["decoder"] == "host" else row["decoder"],
            *(cell for metric in METRICS for cell in scores(row, metric)),
            " / ".join(number(row[key], 0) for key in IOUS),
            number(row["certified"]),
            number(row["calibration_error"], 2),
            f"{1000 * row['seconds']:,.0f}",
        ]
        for row in experiment["rows"]
    ]
    head = ("Host", "Decoder", "Exact", "over viterbi", "EDS", "over viterbi", "F1@10 / 25 / 50")
    return Table((*head, "Certified, %", "Calibration error", "ms"), rows, 2)


def _calibrations(experiment: Record) -> Table:
    rows = [
        [
            chosen["model"],
            chosen["chosen_for"],
            str(chosen["fold"]) if experiment["sizes"]["folds"] > 1 else MISSING,
            number(chosen["emission_scale"], 2),
            number(chosen["switch_penalty"], 2),
            str(chosen["n_substates"]),
        ]
        for chosen in experiment["calibrations"]
    ]
    head = ("Model", "Calibrated for", "Fold", "Emission scale", "Switch penalty", "Sub-states")
    return Table(head, rows, 2).without_empty_columns()
