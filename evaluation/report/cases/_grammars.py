"""Decoding under an n-gram, whose product with the chain has many times the chain's states."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from runless import datasets
from runless.adapters import adapter_for
from runless.datasets import Dataset
from runless.datasets.internal import Folder
from runless.inference import Calibration, Decoding, Grammar, decode_all

from ..hosts import Training, fit_host
from ._case import Case, Pair


def cases(folder: Folder) -> Iterator[Case]:
    yield Case(
        "references",
        "map with a 4-gram",
        "sklearn-crfsuite predict",
        3.0,
        partial(_references, folder),
        needs=("sklearn_crfsuite",),
        check=_nearly_all_certified,
    )
    yield Case(
        "handwritten names",
        "map with 3 sub-states and a 4-gram",
        "map with 3 sub-states",
        None,
        partial(_names, folder),
        needs=("hmmlearn",),
        check=_nearly_all_certified,
    )


def _references(folder: Folder) -> Pair:
    data = datasets.references(folder)
    fitted = fit_host("crfsuite", data, Training(max_iterations=60))
    model, X = fitted.model, fitted.inputs(data.test)
    decode = partial(decode_all, labels=fitted.labels, grammar=_ngram(data))
    return lambda: decode(adapter_for(model).read(X, None)), partial(model.predict, X)


def _names(folder: Folder) -> Pair:
    data = datasets.names(folder)
    fitted = fit_host("hmmlearn", data, Training())
    batch = adapter_for(fitted.model).read(fitted.inputs(data.test), None)
    plain = partial(decode_all, batch, labels=fitted.labels, calibration=Calibration(n_substates=3))
    return partial(plain, grammar=_ngram(data)), plain


def _ngram(data: Dataset) -> Grammar:
    return Grammar.from_orders([example.order for example in (*data.train, *data.held_out)])


def _nearly_all_certified(decodings: list[Decoding], _: Any) -> bool:
    return sum(decoding.certified for decoding in decodings) >= 0.99 * len(decodings)
