"""A data set's frames in the form that each kind of model takes. All see the same numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.datasets import Dataset, Example


class Features:
    """Encodes frames, with vectors standardised by the training part's mean and deviation."""

    def __init__(self, data: Dataset) -> None:
        self.kind = data.kind
        if data.kind == "vectors":
            frames = np.vstack([example.frames for example in data.train])
            self._mean, deviation = frames.mean(axis=0), frames.std(axis=0)
            self._deviation = np.where(deviation > 0, deviation, 1)
            self._names = [f"x{index}" for index in range(frames.shape[1])]

    def array(self, example: Example) -> NDArray[Any]:
        """For an HMM: (T, 1) symbols or (T, features) numbers."""
        if self.kind == "symbols":
            return np.reshape(example.frames, (-1, 1))
        return np.asarray((example.frames - self._mean) / self._deviation)

    def attributes(self, example: Example) -> list[Any]:
        """For a CRF: each frame's attribute names, or its names with their values."""
        if self.kind == "tokens":
            return list(example.frames)
        if self.kind == "symbols":
            return [["bias", f"symbol={symbol}"] for symbol in example.frames.tolist()]
        rows = self.array(example).tolist()
        return [dict(zip(self._names, row, strict=True), bias=1.0) for row in rows]


class AttributeMatrix:
    """Turns a CRF's attributes into a matrix with a row a frame. Unknown ones are dropped."""

    def __init__(self, features: Features, examples: Sequence[Example]) -> None:
        self._features = features
        names = dict.fromkeys(name for frame in self._frames(examples) for name in frame)
        self._column_of = {name: column for column, name in enumerate(names)}

    def __call__(self, examples: Sequence[Example]) -> Any:
        from scipy.sparse import csr_matrix

        frames = self._frames(examples)
        if self._features.kind == "vectors":
            return np.array([list(frame.values()) for frame in frames])
        column_of = self._column_of
        rows = [[column_of[name] for name in frame if name in column_of] for frame in frames]
        columns = [column for row in rows for column in row]
        bounds = np.cumsum([0, *map(len, rows)])
        shape = (len(rows), len(column_of))
        return csr_matrix((np.ones(len(columns)), columns, bounds), shape=shape)

    def _frames(self, examples: Sequence[Example]) -> list[Any]:
        return [frame for example in examples for frame in self._features.attributes(example)]
