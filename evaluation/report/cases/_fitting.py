"""What fitting costs, with labels and without, and what it adds to predicting."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from runless.adapters import adapter_for, sticky_transition
from runless.adapters.internal import read_batch
from runless.datasets import Dataset
from runless.datasets.internal import Folder
from runless.inference import Calibration, Potentials, calibrate, compress
from runless.inference.internal import Options

from ..hosts import Fitted, fit_host
from ..tasks import TASKS
from ._case import Case, Pair

_HOSTS = {"hmmlearn": "hmmlearn", "crfsuite": "sklearn_crfsuite"}
_N_STATES, _DWELL = 6, 15
_SMALL = (10, 150)  # sequences and frames: ten times this is still learnt from whole


def cases(folder: Folder) -> Iterator[Case]:
    names = _Names(folder)
    training = partial(_against_training, names)
    yield Case(
        "names", "fit(X, y)", "CRFsuite's training", 1, training, needs=("sklearn_crfsuite",)
    )
    unlabelled = partial(_against_decoding, names)
    yield Case("names, HMM", "fit(X)", "map", 10, unlabelled, needs=("hmmlearn",))
    for host, module in _HOSTS.items():
        predicting = partial(_against_predict, names, host)
        yield Case("names", "map after fit", f"{host} predict", 2, predicting, needs=(module,))
    for call, labelled in ("fit(X, y)", True), ("fit(X)", False):
        for size, factors in ("as many sequences", (10, 1)), ("as long sequences", (1, 10)):
            growing = partial(_against_a_tenth, factors, labelled=labelled)
            yield Case(f"10 times {size}", call, "1,500 frames", 15, growing)
    for n_frames in 1_500, 15_000:
        longer = partial(_against_a_shorter_recording, n_frames)
        yield Case(
            "one recording, 10 times as long", "fit(X, y)", f"{n_frames:,} frames", 15, longer
        )


class _Names:
    """The data and its hosts, made once for all the cases that use them."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._hosts: dict[str, Fitted] = {}

    @cached_property
    def data(self) -> Dataset:
        return TASKS["names"].load(self._folder)[0]

    def host(self, name: str) -> Fitted:
        if name not in self._hosts:
            self._hosts[name] = fit_host(name, self.data, TASKS["names"].training)
        return self._hosts[name]

    def held_out(self, fitted: Fitted) -> tuple[list[Any], list[Any]]:
        return fitted.inputs(self.data.held_out), [one.labels for one in self.data.held_out]


def _fit(fitted: Fitted, X: list[Any], y: list[Any] | None) -> Calibration:
    adapter = adapter_for(fitted.model)
    potentials: list[Any] = adapter.read(X)
    likelihoods = adapter.scores_are_likelihoods
    return calibrate(potentials, y, labels=fitted.labels, likelihoods=likelihoods, progress=False)


def _against_training(names: _Names) -> Pair:
    from sklearn.base import clone

    fitted, examples = names.host("crfsuite"), names.data.train
    X, y = fitted.inputs(examples), [list(example.labels) for example in examples]
    return partial(_fit, fitted, *names.held_out(fitted)), partial(clone(fitted.model).fit, X, y)


def _against_decoding(names: _Names) -> Pair:
    fitted = names.host("hmmlearn")
    X = fitted.inputs(names.data.train)
    return partial(_fit, fitted, X, None), partial(_decode, fitted, X, None)


def _against_predict(names: _Names, host: str) -> Pair:
    fitted = names.host(host)
    X = fitted.inputs(names.data.train)
    ours = partial(_decode, fitted, X, _fit(fitted, *names.held_out(fitted)))
    if host == "crfsuite":
        return ours, partial(fitted.model.predict, X)
    return ours, partial(fitted.model.predict, np.vstack(X), [len(x) for x in X])


def _decode(fitted: Fitted, X: list[Any], calibration: Calibration | None) -> Any:
    options = Options(labels=fitted.labels, calibration=calibration, progress=False)
    return read_batch(fitted.model, X, None, options).answer()


def _against_a_tenth(factors: tuple[int, int], *, labelled: bool) -> Pair:
    def fit(n_sequences: int, n_frames: int) -> partial[Calibration]:
        potentials, paths = _correlated(n_sequences, n_frames)
        orders = list(map(compress, paths)) if labelled else None
        return partial(calibrate, potentials, orders, likelihoods=True, progress=False)

    return fit(_SMALL[0] * factors[0], _SMALL[1] * factors[1]), fit(*_SMALL)


def _against_a_shorter_recording(n_frames: int) -> Pair:
    longer, shorter = (_correlated(1, factor * n_frames) for factor in (10, 1))
    return partial(calibrate, *longer, progress=False), partial(calibrate, *shorter, progress=False)


def _correlated(n_sequences: int, n_frames: int) -> tuple[list[Potentials], list[Any]]:
    """An HMM's scores of frames whose noise is a moving average, and the true paths."""
    rng = np.random.default_rng(0)
    switches = rng.random((n_sequences, n_frames)) < 1 / _DWELL
    paths = np.cumsum(switches * rng.integers(1, _N_STATES, switches.shape), axis=1) % _N_STATES
    white = rng.normal(size=(n_sequences, n_frames + 3, _N_STATES))
    noise = sum(white[:, lag : lag + n_frames] for lag in range(4)) / 2
    transition = sticky_transition(_N_STATES, 1 - 1 / _DWELL)
    emissions = 2.5 * (2.5 * np.eye(_N_STATES)[paths] + noise)
    return [Potentials(one, transition) for one in emissions], list(paths)
