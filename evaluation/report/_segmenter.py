"""The semi-Markov CRF on a data set, with the features and the settings of the chain CRF."""

from __future__ import annotations

from collections.abc import Sequence

from runless.datasets import Dataset, Example
from runless.inference.internal import Span

from .._semimarkov import SemiMarkovCRF
from ._features import AttributeMatrix, Features
from .hosts import Training


class Segmenter:
    """It also trains on the held-out part, so that it has all the data of a fitted host."""

    def __init__(self, data: Dataset, training: Training) -> None:
        examples = [*data.train, *data.held_out]
        self._matrix_of = AttributeMatrix(Features(data), examples)
        self._model = SemiMarkovCRF(
            c2=training.c2, max_iterations=training.max_iterations, all_pairs=data.kind != "tokens"
        )
        self._model.fit(self._matrix_of(examples), [example.labels for example in examples])

    def predict(self, examples: Sequence[Example]) -> list[list[Span]]:
        lengths = [len(example.labels) for example in examples]
        return self._model.predict(self._matrix_of(examples), lengths)
