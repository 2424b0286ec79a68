from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

N_FEATURES: int

def gaps(emission: _Floats, floor: float) -> _Floats: ...
def fill_features(
    out: NDArray[np.floating[Any]], gaps: _Floats, unit: float, reaches: tuple[int, int]
) -> None: ...
