import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def sweep(
    inside: _Floats,
    first: _Floats,
    last: _Floats,
    duration: _Floats,
    transition: _Floats,
    bounds: NDArray[np.intp],
    scale: _Floats,
    future: _Floats | None = None,
) -> tuple[_Floats, _Floats, _Floats]: ...
def best_segments(
    inside: _Floats, first: _Floats, last: _Floats, duration: _Floats, transition: _Floats
) -> list[tuple[int, int, int]]: ...
