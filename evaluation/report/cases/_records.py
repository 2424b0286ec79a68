"""One short record a call, as a service decodes them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

from runless import datasets
from runless.datasets.internal import Folder

from ..hosts import Training, fit_host
from ._case import Case, Pair

_N_TOKENS = 8
_N_RECORDS = 100


def cases(folder: Folder) -> Iterator[Case]:
    yield Case(
        f"references, one record of {_N_TOKENS} tokens a call",
        "upgrade(crf).predict",
        "sklearn-crfsuite predict_single",
        1.5,
        partial(_against_predict_single, folder),
        needs=("sklearn_crfsuite",),
    )


def _against_predict_single(folder: Folder) -> Pair:
    data = datasets.references(folder)
    fitted = fit_host("crfsuite", data, Training(max_iterations=60))
    records = [x[:_N_TOKENS] for x in fitted.inputs(data.test) if len(x) >= _N_TOKENS][:_N_RECORDS]
    # The estimator stands above the evaluation, so it is reached as a user reaches it.
    upgraded: Any = import_module("runless").upgrade(fitted.model)
    return (
        lambda: [upgraded.predict([record]) for record in records],
        lambda: [fitted.model.predict_single(record) for record in records],
    )
