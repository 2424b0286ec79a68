"""The report: run the experiments and the speed table, and write the three files."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from pathlib import Path
from time import perf_counter
from typing import Any

from ...inference._files import atomic_write
from .._answers import Record
from .._intervals import RESAMPLES
from ._environment import describe_environment
from ._markdown import render_markdown
from ._page import render_page
from ._runner import Checkpoints, run_experiments
from .cases import available_cases
from .experiment import Settings
from .speed import measure
from .tasks import SEED, TASKS

FORMAT = "runless-report"
VERSION = 1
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
    on_finish: Callable[[Record, bool], None] = lambda record, resumed: None,
) -> Record:
    """Write report.json, report.md and report.html into `folder`, and return the first."""
    began = perf_counter()
    names = [name for name in TASKS if name in parts]
    checkpoints = Checkpoints(folder / "unfinished", settings)
    report = {
        "format": FORMAT,
        "version": VERSION,
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "command": command,
        "quick": settings.quick,
        "hosts": list(settings.hosts),
        "seed": SEED,
        "resamples": RESAMPLES,
        "environment": describe_environment(),
        "experiments": run_experiments(
            names, settings, checkpoints, jobs=jobs, client=client, on_finish=on_finish
        ),
        "speed": [],
    }
    if SPEED in parts:  # last and alone, so that nothing competes with it
        chosen = [case for _, case in available_cases(settings.data) if case.quick]
        report["speed"] = [row for case in chosen if (row := measure(case))]
        on_finish({"name": SPEED}, False)
    report["seconds"] = perf_counter() - began
    write_report(folder, report)
    checkpoints.clear(names)
    return report


def write_report(folder: Path, report: Record) -> None:
    contents = {
        "report.json": json.dumps(report, indent=1, allow_nan=False) + "\n",
        "report.md": render_markdown(report),
        "report.html": render_page(report),
    }
    for name, content in contents.items():
        with atomic_write(folder / name) as stream:
            stream.write(content)
