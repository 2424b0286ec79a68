"""Sharing the sequences of a batch among the workers of a Dask cluster."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any

from runless.inference import InputError
from runless.inference.internal import Options, at_sequence, progress_bar

Work = Callable[[list[Any]], list[Any]]

# More tasks than threads even out their lengths, and a lost worker then costs little.
_TASKS_PER_THREAD = 4
_MOST_SEQUENCES_PER_TASK = 1_000


def can_travel(value: object) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(value)
    except Exception:  # Each library refuses in its own way.
        return False
    return True


def map_on_cluster(work: Work, options: Options, sequences: list[Any]) -> list[Any]:
    """`work` gives a result or an `InputError` for each of any part of the sequences."""
    import cloudpickle

    client: Any = options.client
    # A task's result and not scattered data: each worker still gets it once, but the scheduler
    # can make it again if every worker that holds it is lost.
    shared = client.submit(pickle.loads, cloudpickle.dumps(work), pure=False)
    n_tasks = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
    size = min(len(sequences) // n_tasks + 1, _MOST_SEQUENCES_PER_TASK)
    # Pickled, because Dask would search a list for tasks and futures, item by item.
    parts = [
        client.submit(_run, shared, cloudpickle.dumps(sequences[at : at + size]), pure=False)
        for at in range(0, len(sequences), size)
    ]
    outcomes: list[Any] = []
    try:
        with progress_bar(options.progress, "decoding", len(sequences), "sequence") as advance:
            for part in parts:
                for outcome in part.result():
                    if isinstance(outcome, InputError):
                        outcome = at_sequence(outcome, len(outcomes))
                        if options.errors == "raise":
                            raise outcome
                    outcomes.append(outcome)
                    advance(1)
    finally:
        client.cancel([*parts, shared])
    return outcomes


def _run(work: Work, pickled: bytes) -> list[Any]:
    return work(pickle.loads(pickled))
