"""Run the experiments and the speed table, and write a report.

The folder gets report.json, report.md, report.html and the opening figure, gains.svg. An
interrupted run keeps the experiments that it finished, and the same command takes up from there.

examples:
  runless report --quick
  runless report --data datasets --output report
  runless report --quick --baseline old/report.json
"""

from __future__ import annotations

import argparse
import contextlib
import difflib
import math
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tqdm import tqdm

from runless.inference import InputError
from runless.inference.internal import count_threads

from ._errors import UsageError
from ._options import names
from ._terminal import say

FAILED, REGRESSED = 1, 3
_NEEDED = ("sklearn", "threadpoolctl", "joblib", "matplotlib", "jinja2")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="a small run, to see that everything works")
    add("-o", "--output", default="report", metavar="DIR", help="the folder (default: report)")
    add("--data", metavar="DIR", help="the folder of public data sets (default: RUNLESS_DATA)")
    add("--only", type=names, metavar="LIST", help="tasks to run, such as robot-90,names,speed")
    add("--hosts", type=names, metavar="LIST", help="hosts to run (default: all installed)")
    add("--cache", metavar="DIR", help="keep the trained CRFs here for later runs, as pickles")

    add = (
        parser.add_argument_group("where experiments run")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add("--jobs", type=int, default=-1, metavar="N", help="processes (default: one a processor)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers see --data too")

    add = parser.add_argument_group("regressions").add_argument
    add("--baseline", metavar="JSON", help=f"exit with {REGRESSED} if worse than this report.json")
    add(
        "--max-drop",
        type=_at_least(0),
        default=1.0,
        metavar="POINTS",
        help="how far an accuracy may fall (default: 1)",
    )
    add(
        "--max-slowdown",
        type=_at_least(1),
        default=1.5,
        metavar="FACTOR",
        help="how far a time ratio may rise (default: 1.5)",
    )


def run(args: argparse.Namespace) -> int:
    from runless.evaluation.report.baseline import Figures, find_regressions, read_baseline
    from runless.evaluation.report.build import PARTS, make_report
    from runless.evaluation.report.experiment import Settings
    from runless.evaluation.report.hosts import DISTRIBUTIONS, installed_hosts

    parts = _choose("--only", args.only, PARTS)
    hosts = _choose("--hosts", args.hosts, list(DISTRIBUTIONS)) if args.hosts else installed_hosts()
    if absent := [host for host in hosts if host not in installed_hosts()]:
        raise InputError(
            f'{absent[0]} is not installed: run pip install ".[{absent[0]}]" in a clone of runless'
        )
    if not hosts or not all(map(find_spec, _NEEDED)):
        raise InputError(
            'the report needs more packages: run pip install ".[report]" in a clone of runless'
        )
    if args.jobs == 0:
        raise UsageError("--jobs must be a number of processes, or -1 for one a processor")
    data = args.data or os.environ.get("RUNLESS_DATA")
    if args.data and not args.scheduler and not os.path.isdir(args.data):
        raise InputError(f"--data {args.data} is not a folder")
    baseline = None
    if args.baseline:  # now, since the run may overwrite it
        baseline = read_baseline(
            Path(args.baseline), quick=args.quick, parts=parts, hosts=args.hosts
        )

    settings = Settings(args.quick, tuple(hosts), os.path.abspath(data) if data else None)
    with _connect(args.scheduler) as client, _progress(len(parts)) as on_finish:
        report, files = make_report(
            Path(args.output),
            settings,
            parts,
            command=_command_line(args),
            jobs=count_threads(args.jobs),
            client=client,
            cache=os.path.abspath(args.cache) if args.cache else None,
            on_finish=on_finish,
        )
    print(*files, sep="\n")
    if report["failures"]:
        say(f"{len(report['failures'])} of the steps failed; report.json has their tracebacks")
        return FAILED
    if baseline is None:
        return 0
    limits = {"max_drop": args.max_drop, "max_slowdown": args.max_slowdown}
    regressions = find_regressions(baseline, Figures.of(report), **limits)
    for regression in regressions:
        say(f"regression: {regression}")
    if not regressions:
        say(f"no regression in {len(baseline.accuracies) + len(baseline.ratios)} figures")
    return REGRESSED if regressions else 0


def _at_least(least: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if math.isnan(value := float(text)) or value < least:
            raise argparse.ArgumentTypeError(f"must be a number of at least {least}")
        return value

    return number


def _choose(flag: str, given: list[str] | None, known: Sequence[str]) -> list[str]:
    if unknown := [name for name in given or () if name not in known]:
        near = difflib.get_close_matches(unknown[0], known, 1)
        hint = f"; did you mean {near[0]}?" if near else ""
        raise UsageError(f"{flag} takes {', '.join(known)}; not {unknown[0]!r}{hint}")
    return [name for name in known if not given or name in given]


def _command_line(args: argparse.Namespace) -> str:
    """A command that repeats the run, without this machine's paths and addresses."""
    words = ["runless", "report", *["--quick"] * args.quick]
    if args.data or os.environ.get("RUNLESS_DATA"):
        words += ["--data", "DIR"]
    for flag, chosen in (("--only", args.only), ("--hosts", args.hosts)):
        words += [flag, ",".join(chosen)] if chosen else []
    if args.cache:
        words += ["--cache", "DIR"]
    if args.scheduler:
        words += ["--scheduler", "ADDRESS"]
    elif args.jobs != -1:
        words += ["--jobs", str(args.jobs)]
    return shlex.join(words)


@contextlib.contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if find_spec("distributed") is None:
        raise InputError('--scheduler needs Dask: run pip install ".[dask]" in a clone of runless')
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address} is not an address: {error}") from None
    with client:
        if not client.nthreads():
            say("the scheduler has no workers yet; waiting for one")
        yield client


@contextlib.contextmanager
def _progress(n_parts: int) -> Iterator[Callable[[dict[str, Any], bool], None]]:
    """A line for each part as it ends, and at a terminal a bar as well."""
    from runless.evaluation.report.appendix import describe_failure

    with tqdm(total=n_parts, unit="part", file=sys.stderr, disable=None, leave=False) as bar:
        finished = []

        def on_finish(record: dict[str, Any], resumed: bool) -> None:
            finished.append(record["name"])
            outcome = "kept from an interrupted run" if resumed else "done"
            if "skipped" in record:
                outcome = f"skipped: {record['skipped']}"
            elif "seconds" in record and not resumed:
                outcome = f"done in {record['seconds']:.0f} s"
            bar.update()
            say(f"[{len(finished)}/{n_parts}] {record['name']} {outcome}")
            for failure in record.get("failures", ()):
                say(describe_failure({"part": record["name"], **failure}))

        yield on_finish
