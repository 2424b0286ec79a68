from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Indices = NDArray[np.integer[Any]]

class Lattice:
    def __init__(
        self,
        bounds: _Indices,
        low: _Indices,
        high: _Indices,
        row: _Indices,
        state: _Indices,
        first_arc: _Indices,
        target: _Indices,
        move: _Indices,
        keys: _Indices | None = None,
        complete: bool = False,
    ) -> None: ...
    def sweep(
        self,
        emission: NDArray[np.float32],
        moves: _Floats,
        inner: _Floats,
        leave: _Floats,
        shares: _Floats | None = None,
        derivatives: tuple[NDArray[np.floating[Any]], ...] | None = None,
        peaks: NDArray[np.int32] | None = None,
    ) -> _Floats: ...
