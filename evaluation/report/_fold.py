"""One fold of a task: fit every model, and collect every decoder's answers on the test part."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

from ...adapters import adapter_for
from ...datasets import Dataset
from ...datasets._dataset import spread
from ...inference import Calibration
from ...inference.fitting import calibrate_each
from .._answers import Answers, Batch
from .._semimarkov import SemiMarkovCRF
from ._features import AttributeMatrix, Features
from ._recognition import Vocabulary
from .hosts import FAMILIES, Fitted, Training, fit_host

SEMI_MARKOV = "semi-markov"
PLAIN_DECODERS = ("viterbi", "framewise", "positionwise", "map", "edit")
# Each gets the calibration under which its own cross-validated score is best.
CALIBRATED_DECODERS = ("viterbi", "map", "edit")
MOST_CALIBRATION_FRAMES = 8_000


class Key(NamedTuple):
    host: str
    decoder: str


SEMI_MARKOV_KEY = Key(SEMI_MARKOV, "viterbi")


@dataclass
class FoldResult:
    """`words` holds each test sequence's recognised digit or name, where the task has them."""

    answers: dict[Key, Answers] = field(default_factory=dict)
    words: dict[Key, list[str | None]] = field(default_factory=dict)
    fit_seconds: dict[str, float] = field(default_factory=dict)
    calibrations: dict[str, dict[str, Calibration]] = field(default_factory=dict)


def run_fold(
    data: Dataset, training: Training, hosts: Sequence[str], *, recognise: bool
) -> FoldResult:
    result = FoldResult()
    vocabulary = Vocabulary([*data.train, *data.held_out]) if recognise else None
    for host in hosts:
        began = perf_counter()
        fitted = fit_host(host, data, training)
        result.fit_seconds[host] = perf_counter() - began
        # Hosts of one family hold the same parameters, so they share their calibrations.
        if FAMILIES[host] not in result.calibrations:
            began = perf_counter()
            result.calibrations[FAMILIES[host]] = _calibrate(fitted, data)
            result.fit_seconds[f"{host} calibrations"] = perf_counter() - began
        _ask_decoders(host, fitted, data, vocabulary, result)
    _ask_semi_markov(data, training, result)
    if vocabulary is not None:
        for (host, decoder), answers in result.answers.items():
            if decoder.startswith("viterbi"):
                nearest = list(map(vocabulary.nearest_word, answers.orders))
                result.words[Key(host, f"{decoder}+nearest")] = nearest
    return result


def _calibrate(fitted: Fitted, data: Dataset) -> dict[str, Calibration]:
    n_frames = sum(len(example.labels) for example in data.held_out)
    examples = spread(data.held_out, len(data.held_out) * MOST_CALIBRATION_FRAMES // n_frames)
    held_out = Batch(adapter_for(fitted.model), fitted.inputs(examples)).read()
    orders = [example.order for example in examples]
    with warnings.catch_warnings():
        # A rare label may occur among the held-out sequences alone.
        warnings.filterwarnings("ignore", "the model cannot output")
        return calibrate_each(held_out, orders, CALIBRATED_DECODERS, labels=fitted.labels)


def _ask_decoders(
    host: str, fitted: Fitted, data: Dataset, vocabulary: Vocabulary | None, result: FoldResult
) -> None:
    batch = Batch(adapter_for(fitted.model), fitted.inputs(data.test))
    calibrations = result.calibrations[FAMILIES[host]]
    result.answers[Key(host, "host")] = batch.ask_host(fitted.labels)
    for method in PLAIN_DECODERS:
        result.answers[Key(host, method)] = batch.ask(method, align=True, labels=fitted.labels)
    for method in CALIBRATED_DECODERS:
        result.answers[Key(host, f"{method}+calibration")] = batch.ask(
            method, align=True, labels=fitted.labels, calibration=calibrations[method]
        )
    if vocabulary is None:
        return
    for name, calibration in (("map", None), ("map+calibration", calibrations["map"])):
        found = batch.ask(
            "map", labels=fitted.labels, calibration=calibration, lexicon=vocabulary.lexicon
        )
        words = list(map(vocabulary.nearest_word, found.orders))
        result.words[Key(host, f"{name}+lexicon")] = words


def _ask_semi_markov(data: Dataset, training: Training, result: FoldResult) -> None:
    # It also trains on the held-out part, so that it has all the data of a calibrated host.
    examples = [*data.train, *data.held_out]
    matrix_of = AttributeMatrix(Features(data), examples)
    model = SemiMarkovCRF(
        c2=training.c2, max_iterations=training.max_iterations, all_pairs=data.kind != "tokens"
    )
    began = perf_counter()
    model.fit(matrix_of(examples), [example.labels for example in examples])
    result.fit_seconds[SEMI_MARKOV] = perf_counter() - began

    features = matrix_of(data.test)
    began = perf_counter()
    spans = model.predict(features, [len(example.labels) for example in data.test])
    result.answers[SEMI_MARKOV_KEY] = Answers.of_spans(spans, perf_counter() - began)
