"""Times each speed case beside its peer. Only the ratio carries over to another machine."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from ...datasets._folder import Folder
from ._speed_cases import Call, available_cases

_LEAST_ROUNDS = 3


@dataclass(frozen=True)
class SpeedRow:
    name: str
    ours: str
    against: str
    ours_seconds: float
    against_seconds: float
    ratio: float
    target: float | None


def measure_speed(quick: bool, folder: Folder = None) -> list[SpeedRow]:
    """One row for each case whose peer is installed. `quick` leaves out the slow ones."""
    rows = []
    for case in available_cases(folder):
        if quick and not case.quick:
            continue
        calls = case.prepare()
        with one_thread():
            ours, against = _fastest_turns(*calls, seconds=0.3 if quick else 1.5)
        rows.append(
            SpeedRow(case.name, case.ours, case.against, ours, against, ours / against, case.target)
        )
    return rows


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, OpenMP and torch to one thread."""
    from threadpoolctl import threadpool_limits

    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else None
    try:
        if torch:
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
    finally:
        if torch:
            torch.set_num_threads(before)


def _fastest_turns(ours: Call, against: Call, seconds: float) -> tuple[float, float]:
    """The two take turns, so that a busy spell on the machine slows both."""
    gc.collect()
    times: list[tuple[float, float]] = []
    deadline = perf_counter() + seconds
    while len(times) < _LEAST_ROUNDS or perf_counter() < deadline:
        times.append((_time(ours), _time(against)))
    return min(first for first, _ in times), min(second for _, second in times)


def _time(call: Call) -> float:
    began = perf_counter()
    call()
    return perf_counter() - began
