"""Measures each case beside its peer. Only the ratio carries over to another machine."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from runless.datasets import MissingDataError

from .._answers import Fields
from .cases._case import Call, Case, UnavailableError

_LEAST_ROUNDS = 3
_LONG = 5.0  # seconds, after which no further round begins


def measure(case: Case, *, seconds: float = 1.0) -> Fields | None:
    """The case's row of the speed table, or None if it cannot be measured here."""
    try:
        calls = case.prepare()
        with one_thread():
            if case.unit == "bytes":
                ours, theirs = results = [call() for call in calls]
            else:
                (ours, theirs), results = _fastest_turns(*calls, seconds)
    except (MissingDataError, UnavailableError):
        return None
    return {
        "name": case.name,
        "ours": case.ours,
        "against": case.against,
        f"ours_{case.unit}": ours,
        f"against_{case.unit}": theirs,
        "ratio": ours / theirs,
        "target": case.target,
        "check_passed": None if case.check is None else bool(case.check(*results)),
    }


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


def _fastest_turns(ours: Call, theirs: Call, seconds: float) -> tuple[list[float], list[Any]]:
    """Each call's least time, and its result. They take turns, so a busy spell slows both."""
    gc.collect()
    rounds: list[list[float]] = []
    began = perf_counter()
    while perf_counter() - began < (seconds if len(rounds) >= _LEAST_ROUNDS else _LONG):
        times, results = [], []
        for call in (ours, theirs):
            before = perf_counter()
            results.append(call())
            times.append(perf_counter() - before)
        rounds.append(times)
    return [min(times) for times in zip(*rounds, strict=True)], results
