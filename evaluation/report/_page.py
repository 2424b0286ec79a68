"""The report as one self-contained HTML page."""

from __future__ import annotations

from importlib.resources import files
from itertools import groupby
from operator import itemgetter

from .._answers import IOUS, METRICS, Fields
from .._table import MISSING, TextTable, number, with_interval
from ._figures import gains_figure, noise_figures, reliability_figures
from ._markdown import warnings_of
from ._pairings import finished, marked_gain, pairings
from ._sections import main_sections, opening
from .appendix import appendix_sections, describe_run


def render_page(report: Fields) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    package, found = files(__package__), pairings(report)
    sections = (*main_sections(report), *appendix_sections(report))
    page: str = environment.from_string(package.joinpath("report.html").read_text("utf-8")).render(
        style=package.joinpath("report.css").read_text("utf-8"),
        warnings=warnings_of(report),
        gains=gains_figure(found),
        opening=opening(report),
        sections=[section for section in sections if section.table.rows],
        noise=noise_figures(found),
        reliability=reliability_figures(found),
        experiments=[(one, _hosts(one)) for one in finished(report)],
        command=report["command"],
        run=describe_run(report),
    )
    return page


def _hosts(experiment: Fields) -> list[tuple[str, TextTable, list[Fields]]]:
    """Each host's name, all its rows, and what was fitted for it on the first fold."""
    fitted = [one for one in experiment["settings"] if one["fold"] == 0 and "description" in one]
    head = ("Decoder", "Exact", "over host", "EDS", "over host", "F1@10 / 25 / 50")
    head_rest = ("Frames right", "Certified, %", "Calibration error", "ms")
    return [
        (
            host,
            TextTable((*head, *head_rest), list(map(_cells, rows))).without_empty_columns(),
            [one for one in fitted if one["host"] == host and "tuned" not in one["decoder"]],
        )
        for host, rows in groupby(experiment["rows"], itemgetter("host"))
    ]


def _cells(row: Fields) -> list[str]:
    cells, gains = [row["decoder"]], row["versus"].get("host")
    for metric in METRICS:
        cells.append(with_interval(*(row[metric + end] for end in ("", "_low", "_high"))))
        cells.append(marked_gain(gains[metric]) if gains else MISSING)
    overlaps = [row[key] for key in IOUS]
    return [
        *cells,
        MISSING if None in overlaps else " / ".join(number(value, 0) for value in overlaps),
        number(row["frame_accuracy"]),
        number(row["certified"]),
        number(row["calibration_error"], 2),
        f"{1000 * row['seconds']:,.0f}",
    ]
