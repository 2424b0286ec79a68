"""Decoding on a Dask cluster."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from typing import Any

from runless.adapters import Adapter
from runless.adapters.internal import Batch, around_empty, read_batch
from runless.inference import Decoding, InputError
from runless.inference.internal import (
    BatchDecoder,
    as_lexicon,
    at_sequence,
    progress_bar,
    read_calibration,
    read_grammar,
    read_seed,
)

# More tasks than threads even out their lengths, and a lost worker then costs little.
_TASKS_PER_THREAD = 4
_MOST_SEQUENCES_PER_TASK = 1_000


@dataclass(frozen=True, eq=False)
class _Decoder:
    """What a worker needs to decode any part of the batch."""

    adapter: Adapter
    n_jobs: int | None
    options: dict[str, Any]

    def decode(self, pickled: bytes) -> list[Decoding | InputError]:
        batch = Batch.of(self.adapter, pickle.loads(pickled))
        return batch.decode("collect", self.n_jobs, **self.options)


def decode_on_cluster(
    client: Any,
    batch: Batch,
    errors: str,
    n_jobs: int | None,
    progress: bool | None,
    options: dict[str, Any],
) -> list[Decoding | InputError]:
    import cloudpickle

    # Files are read here, since workers may not see them, and mistakes are found here.
    options = options | {
        "calibration": read_calibration(options["calibration"]),
        "grammar": read_grammar(options["grammar"]),
        "lexicon": None if options["lexicon"] is None else as_lexicon(options["lexicon"]),
        "seed": read_seed(options["seed"]),
    }
    BatchDecoder(**options)([], n_jobs, errors)

    def run(adapter: Adapter, sequences: list[Any]) -> list[Decoding | InputError]:
        decoder = cloudpickle.dumps(_Decoder(adapter, n_jobs, options))
        return _gather(client, decoder, sequences, errors, progress)

    if batch.has_host and _can_travel(batch.plain_adapter):
        return run(batch.plain_adapter, batch.sequences)
    of_potentials = read_batch([], None).adapter
    return around_empty(batch.read("collect"), lambda some: run(of_potentials, some))


def _can_travel(adapter: Adapter) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(adapter)
    except Exception:  # Each library refuses in its own way.
        return False
    return True


def _gather(
    client: Any, decoder: bytes, sequences: list[Any], errors: str, progress: bool | None
) -> list[Decoding | InputError]:
    import cloudpickle

    # A task's result and not scattered data: each worker still gets it once, but the scheduler
    # can make it again if every worker that holds it is lost.
    shared = client.submit(pickle.loads, decoder, pure=False)
    n_tasks = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
    size = min(len(sequences) // n_tasks + 1, _MOST_SEQUENCES_PER_TASK)
    # Pickled, because Dask would search a list for tasks and futures, item by item.
    parts = [
        client.submit(
            _Decoder.decode, shared, cloudpickle.dumps(sequences[at : at + size]), pure=False
        )
        for at in range(0, len(sequences), size)
    ]
    outcomes: list[Decoding | InputError] = []
    try:
        with progress_bar(progress, "decoding", len(sequences), "sequence") as advance:
            for part in parts:
                for outcome in part.result():
                    if isinstance(outcome, InputError):
                        outcome = at_sequence(outcome, len(outcomes))
                        if errors == "raise":
                            raise outcome
                    outcomes.append(outcome)
                    advance(1)
    finally:
        client.cancel([*parts, shared])
    return outcomes
