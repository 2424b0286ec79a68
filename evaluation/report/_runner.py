"""Running experiments here, in local processes or on Dask, and keeping those that finish."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from runless.inference.internal import atomic_write

from .._answers import Fields
from ._environment import code_digest, describe_environment
from ._summary import summarise
from ._trial import Findings
from .experiment import Outcome, Piece, Settings, pieces_of, run_piece
from .tasks import TASKS

Arrivals = Generator[Outcome, None, None]


class Checkpoints:
    """Finished experiments, a file each. One counts only for the same settings and code."""

    VERSION = 2

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder = folder
        stamp = {
            "version": self.VERSION,
            "settings": asdict(settings),
            "environment": describe_environment(),
            "code": code_digest(),
        }
        self._stamp = json.loads(json.dumps(stamp))
        folder.mkdir(parents=True, exist_ok=True)

    def load(self, name: str) -> Fields | None:
        with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path(name).read_bytes())
            if stored["stamp"] == self._stamp:
                return dict(stored["experiment"])
        return None

    def save(self, record: Fields) -> None:
        with atomic_write(self._path(record["name"])) as stream:
            json.dump({"stamp": self._stamp, "experiment": record}, stream)

    def clear(self, names: Sequence[str]) -> None:
        for name in names:
            self._path(name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it may hold another run's experiments
            self._folder.rmdir()

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.json"


def run_experiments(
    names: Sequence[str],
    settings: Settings,
    checkpoints: Checkpoints,
    *,
    jobs: int = 1,
    client: Any = None,
    cache: str | None = None,
    on_finish: Callable[[Fields, bool], None] = lambda record, resumed: None,
) -> list[Fields]:
    """The records, in the order of `names`. `on_finish` hears of each as it comes in."""
    records = {name: record for name in names if (record := checkpoints.load(name))}
    for record in records.values():
        on_finish(record, True)
    pending = sorted((n for n in names if n not in records), key=lambda name: -TASKS[name].effort)
    pieces = {name: pieces_of(name, settings) for name in pending}
    outcomes: dict[Piece, Outcome] = {}

    def finish(name: str) -> None:
        task, scoring = TASKS[name], Findings()
        record: Fields = {"name": name, "title": task.title, "skipped": "it failed"}
        with scoring.step("scoring"):
            record = summarise(task, [outcomes.pop(piece) for piece in pieces[name]])
        record["failures"] = [*record.get("failures", ()), *scoring.failures]
        # What was skipped may have its data next time, and what failed deserves another try.
        if "skipped" not in record and not record["failures"]:
            checkpoints.save(record)
        records[name] = record
        on_finish(record, False)

    for name in pending:
        if not pieces[name]:
            finish(name)
    queue = [piece for name in pending for piece in pieces[name]]
    run = partial(run_piece, settings=settings, cache=cache)
    if client is not None:
        arrivals = _on_cluster(run, queue, client)
    elif min(jobs, len(queue)) > 1:
        arrivals = _in_processes(run, queue, min(jobs, len(queue)))
    else:
        arrivals = (run(piece) for piece in queue)
    with contextlib.closing(arrivals):
        for outcome in arrivals:
            outcomes[outcome.piece] = outcome
            if all(piece in outcomes for piece in pieces[outcome.piece.task]):
                finish(outcome.piece.task)
    return [records[name] for name in names]


def _in_processes(run: Callable[[Piece], Outcome], queue: list[Piece], jobs: int) -> Arrivals:
    from joblib import Parallel, delayed

    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    yield from parallel(map(delayed(run), queue))


def _on_cluster(run: Callable[[Piece], Outcome], queue: list[Piece], client: Any) -> Arrivals:
    from distributed import as_completed

    futures = [
        client.submit(run, piece, pure=False, priority=-place) for place, piece in enumerate(queue)
    ]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        client.cancel(futures)
