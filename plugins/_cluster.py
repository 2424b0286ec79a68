"""Decoding on a Dask cluster."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .adapters import Adapter
from .inference import Decoding, InputError, decode_all
from .inference._batch import at_sequence

# More tasks than threads even out their lengths, and a lost worker then costs little.
_TASKS_PER_THREAD = 4
_MOST_SEQUENCES_PER_TASK = 1_000


@dataclass(frozen=True, eq=False)
class _Job:
    """What every task needs. With no adapter, the sequences are already potentials."""

    adapter: Adapter | None
    options: dict[str, Any]


def can_travel(adapter: Adapter) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(adapter)
    except (TypeError, pickle.PicklingError):
        return False
    return True


def decode_on_cluster(
    client: Any,
    adapter: Adapter | None,
    sequences: Sequence[Any],
    errors: str,
    options: dict[str, Any],
) -> list[Decoding | InputError]:
    import cloudpickle

    # A task's result and not scattered data: each worker still gets it once, but the scheduler
    # can make it again if every worker that holds it is lost.
    job = client.submit(pickle.loads, cloudpickle.dumps(_Job(adapter, options)), pure=False)
    n_tasks = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
    size = min(len(sequences) // n_tasks + 1, _MOST_SEQUENCES_PER_TASK)
    # Pickled, because Dask would search a list for tasks and futures, item by item.
    parts = [
        client.submit(_decode_part, job, cloudpickle.dumps(sequences[at : at + size]), pure=False)
        for at in range(0, len(sequences), size)
    ]
    outcomes: list[Decoding | InputError] = []
    try:
        for part in parts:
            for outcome in part.result():
                if isinstance(outcome, InputError):
                    outcome = at_sequence(outcome, len(outcomes))
                    if errors == "raise":
                        raise outcome
                outcomes.append(outcome)
    finally:
        client.cancel([*parts, job])
    return outcomes


def _decode_part(job: _Job, pickled: bytes) -> list[Decoding | InputError]:
    sequences = pickle.loads(pickled)
    items = sequences if job.adapter is None else job.adapter.read(sequences, errors="collect")
    return decode_all(items, errors="collect", **job.options)
