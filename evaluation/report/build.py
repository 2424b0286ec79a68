"""The report: run the experiments and the speed table, and write the files."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from pathlib import Path
from time import perf_counter
from typing import Any

from runless.inference.internal import atomic_write

from .._answers import Fields
from .._intervals import RESAMPLES
from ._environment import describe_environment
from ._figures import gains_figure
from ._markdown import FIGURE_FILE, render_markdown
from ._page import render_page
from ._pairings import pairings
from ._runner import Checkpoints, run_experiments
from ._trial import Findings
from .cases import available_cases
from .experiment import Settings
from .speed import measure
from .tasks import SEED, TASKS

FORMAT = "runless-report"
VERSION = 3
SPEED = "speed"
PARTS = (*TASKS, SPEED)


def make_report(
    folder: Path,
    settings: Settings,
    parts: Sequence[str] = PARTS,
    *,
    command: str = "runless report",
    jobs: int = 1,
    client: Any = None,
    cache: str | None = None,
    on_finish: Callable[[Fields, bool], None] = lambda record, resumed: None,
) -> tuple[Fields, list[Path]]:
    """Write the report into `folder`. Returns what its JSON holds, and the files."""
    began = perf_counter()
    names = [name for name in TASKS if name in parts]
    checkpoints = Checkpoints(folder / "unfinished", settings)
    experiments = run_experiments(
        names, settings, checkpoints, jobs=jobs, client=client, cache=cache, on_finish=on_finish
    )
    report: Fields = {
        "format": FORMAT,
        "version": VERSION,
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "command": command,
        "quick": settings.quick,
        "hosts": list(settings.hosts),
        "seed": SEED,
        "resamples": RESAMPLES,
        "environment": describe_environment(),
        "experiments": experiments,
        "speed": [],
        "failures": [
            {"part": one["name"], **failure} for one in experiments for failure in one["failures"]
        ],
    }
    if SPEED in parts:  # last and alone, so that nothing competes with it
        report["speed"], failures = _measure_speed(settings)
        report["failures"] += [{"part": SPEED, **failure} for failure in failures]
        on_finish({"name": SPEED, "failures": failures}, False)
    report["seconds"] = perf_counter() - began
    files = write_report(folder, report)
    if not report["failures"]:
        checkpoints.clear(names)
    return report, files


def _measure_speed(settings: Settings) -> tuple[list[Fields], list[Fields]]:
    """The rows, and the failures."""
    rows, findings = [], Findings()
    with findings.step("listing the cases"):
        for topic, case in available_cases(settings.data):
            if case.quick or not settings.quick:
                with findings.step(case.title):
                    if row := measure(case, seconds=0.3 if settings.quick else 1.0):
                        rows.append({"topic": topic, **row})
    return rows, findings.failures


def write_report(folder: Path, report: Fields) -> list[Path]:
    """The JSON goes first, so that the measurements outlive a fault in showing them."""

    def write(name: str, content: str) -> Path:
        with atomic_write(folder / name) as stream:
            stream.write(content)
        return folder / name

    files = [write("report.json", json.dumps(report, indent=1, allow_nan=False) + "\n")]
    files.append(write("report.md", render_markdown(report)))
    files.append(write("report.html", render_page(report)))
    if figure := gains_figure(pairings(report)):
        files.append(write(FIGURE_FILE, figure.svg))
    else:  # an earlier run's would pass for this one's
        (folder / FIGURE_FILE).unlink(missing_ok=True)
    return files
