"""Training the hosts and the semi-Markov CRF, or taking them from an earlier run's cache.

Neither depends on how runless decodes, and together they are half of a full report's work.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

from runless.datasets import Dataset
from runless.inference.internal import atomic_write

from ._environment import training_digest
from ._segmenter import Segmenter
from .estimators import ESTIMATORS
from .hosts import SEMI_MARKOV, Training, fit_host


class Trained(NamedTuple):
    """A `Fitted` host or a `Segmenter`, and the processor time that its training took."""

    model: Any
    seconds: float
    cached: bool = False


def train(host: str, data: Dataset, training: Training, cache: str | None) -> Trained:
    """A cached model serves only for the same data, settings, training code and libraries."""

    def afresh() -> Trained:
        began = process_time()
        if host == SEMI_MARKOV:
            return Trained(Segmenter(data, training), process_time() - began)
        if host in ESTIMATORS:
            return Trained(ESTIMATORS[host].fit(data), process_time() - began)
        return Trained(fit_host(host, data, training), process_time() - began)

    # The others train in seconds.
    if cache is None or host not in ("crfsuite", SEMI_MARKOV):
        return afresh()
    digest = hashlib.sha256(f"{training} {training_digest()}".encode())
    for example in (*data.train, *data.held_out):
        frames = example.frames
        digest.update(repr(frames).encode() if data.kind == "tokens" else frames.tobytes())
        digest.update(repr(example.labels).encode())
    digest.update(str(len(data.train)).encode())
    return _remembered(Path(cache, f"{host}-{digest.hexdigest()[:32]}.pickle"), afresh)


def _remembered(path: Path, afresh: Callable[[], Trained]) -> Trained:
    with contextlib.suppress(FileNotFoundError, EOFError, pickle.UnpicklingError):
        model, seconds = pickle.loads(path.read_bytes())
        return Trained(model, seconds, cached=True)
    trained = afresh()
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, "wb") as stream:
        pickle.dump((trained.model, trained.seconds), stream)
    return trained
