from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def count_lines(text: bytes) -> int: ...
def read_plain_rows(
    text: bytes,
    delimiter: int,
    mark: int,
    n_columns: int,
    numeric: Sequence[int],
    kept: Sequence[int],
) -> tuple[NDArray[np.float64], list[tuple[int, list[str]]]] | None: ...
