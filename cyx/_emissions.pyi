from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int64]

def all_at_most(scores: _Floats, limit: float) -> bool: ...
def diagonal_gaussian(
    frames: _Floats, means: _Floats, precisions: _Floats, peaks: _Floats
) -> _Floats: ...
def full_gaussian(frames: _Floats, means: _Floats, factors: _Floats, peaks: _Floats) -> _Floats: ...

class TokenError(ValueError): ...

class AttributeWeights:
    def __init__(
        self,
        data: bytes,
        name_starts: _Indices,
        bounds: _Indices,
        labels: _Indices,
        weights: _Floats,
        n_labels: int,
    ) -> None: ...
    def score(self, tokens: Iterable[Any], skip_missing: bool) -> _Floats: ...

def flatten(tokens: Iterable[Any], skip_missing: bool) -> list[dict[bytes, float]]: ...
