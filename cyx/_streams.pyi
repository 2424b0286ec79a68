import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]
_Indices = NDArray[np.intp]
_Ports = tuple[_Indices, _Indices, _Indices, _Floats]

def new_trails(start: _Floats) -> _Floats: ...

class Passage:
    def __init__(
        self,
        n_states: int,
        source: _Indices,
        target: _Indices,
        score: _Floats,
        tails: _Ports,
        heads: _Ports,
    ) -> None: ...
    def reach(self, ahead: bytes, scores: _Floats) -> tuple[int, bytes, bytes]: ...

class Tracker:
    def __init__(
        self, staying: Passage, leaving: Passage, outside: Passage, label_of: _Ints, n_labels: int
    ) -> None: ...
    def follow(
        self,
        before: _Floats,
        scores: _Floats,
        occupancy: _Floats,
        labels: list[int],
        spans: _Ints,
        intervals: _Ints,
        first: int,
        cut: int,
    ) -> tuple[_Floats, list[tuple[int, int, int, int, int, float]]]: ...
