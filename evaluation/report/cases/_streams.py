"""A stream in small chunks against its host on the whole, and a long one against a short."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from runless.adapters.internal import Stream
from runless.datasets.internal import Folder
from runless.inference import compress

from ._case import Case, Pair, peak_memory
from ._inputs import StickyGaussians

_CHUNK = 100
_DWELL = 20
_LAG = 3 * _DWELL
_N_FRAMES = 100_000


def cases(folder: Folder) -> Iterator[Case]:
    ours = f"a stream with a lag of {_LAG}, in chunks of {_CHUNK}"
    for n_states, n_frames in ((4, _N_FRAMES), (8, _N_FRAMES), (20, _N_FRAMES), (64, 20_000)):
        yield Case(
            f"{n_states} states, 1 x {n_frames:,} frames",
            ours,
            "hmmlearn predict",
            2.0,
            partial(_against_hmmlearn, n_states, n_frames),
            needs=("hmmlearn",),
            check=lambda n_segments, path: abs(n_segments / len(compress(path)) - 1) < 0.05,
        )
    yield Case(
        f"4 states, 1 x {100 * _N_FRAMES:,} frames, peak memory",
        ours,
        f"{_N_FRAMES:,} frames",
        1.02,
        _a_hundred_times_longer,
        needs=("hmmlearn",),
        unit="bytes",
    )


def _count_segments(model: Any, frames: Any, n_rounds: int = 1) -> int:
    live, chunks = Stream(model, _LAG), np.split(frames, len(frames) // _CHUNK)
    n_final = sum(len(live.push(chunk)) for _ in range(n_rounds) for chunk in chunks)
    return n_final + len(live.close())


def _against_hmmlearn(n_states: int, n_frames: int) -> Pair:
    sample = StickyGaussians.draw(n_states, 1, n_frames, dwell=_DWELL)
    model = sample.hmmlearn()
    return partial(_count_segments, model, sample.X), partial(model.predict, sample.X)


def _a_hundred_times_longer() -> Pair:
    return partial(peak_memory, partial(_repeat, 100)), partial(peak_memory, partial(_repeat, 1))


def _repeat(n_rounds: int) -> None:
    sample = StickyGaussians.draw(4, 1, _N_FRAMES, dwell=_DWELL)
    _count_segments(sample.hmmlearn(), sample.X, n_rounds)
