"""Running experiments here, in local processes or on Dask, and keeping those that finish."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...inference._files import atomic_write
from .._answers import Record
from ._environment import code_digest, describe_environment
from .experiment import Settings, run_experiment


class Checkpoints:
    """Finished experiments, a file each. One counts only for the same settings and code."""

    VERSION = 1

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

    def load(self, name: str) -> Record | None:
        with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path(name).read_bytes())
            if stored["stamp"] == self._stamp:
                return dict(stored["experiment"])
        return None

    def save(self, record: Record) -> None:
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
    on_finish: Callable[[Record, bool], None] = lambda record, resumed: None,
) -> list[Record]:
    """The records, in the order of `names`. `on_finish` hears of each as it comes in."""
    records = {name: record for name in names if (record := checkpoints.load(name))}
    for record in records.values():
        on_finish(record, True)
    pending = [name for name in names if name not in records]
    if client is not None:
        arrivals = _on_cluster(pending, settings, client)
    elif min(jobs, len(pending)) > 1:
        arrivals = _in_processes(pending, settings, min(jobs, len(pending)))
    else:
        arrivals = (run_experiment(name, settings) for name in pending)
    with contextlib.closing(arrivals):
        for record in arrivals:
            if "skipped" not in record:  # its data may be there next time
                checkpoints.save(record)
            records[record["name"]] = record
            on_finish(record, False)
    return [records[name] for name in names]


def _in_processes(names: list[str], settings: Settings, jobs: int) -> Generator[Record, None, None]:
    from joblib import Parallel, delayed

    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    yield from parallel(delayed(run_experiment)(name, settings) for name in names)


def _on_cluster(names: list[str], settings: Settings, client: Any) -> Generator[Record, None, None]:
    from distributed import as_completed

    futures = [client.submit(run_experiment, name, settings, pure=False) for name in names]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        client.cancel(futures)
