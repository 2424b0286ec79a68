"""Reading a table of probabilities, as the command does."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from runless._formats import ReadOptions, read_data
from runless.datasets.internal import Folder

from ._case import Case, Pair, peak_memory

_ROWS = 1_000_000
_DISTINCT_ROWS = 10_000


def cases(folder: Folder) -> Iterator[Case]:
    # The last has no target: it shows the cost of each sequence, which pandas does not cut apart.
    for digits, length, target in ((4, 200, 3), (17, 200, 3), (17, _ROWS, 3), (17, 20, None)):
        yield Case(
            f"CSV of {_ROWS:,} rows, {digits} digits, in sequences of {length:,}",
            "the command's reader",
            "pandas.read_csv",
            target,
            partial(_against_pandas, digits, length),
            needs=("pandas",),
            check=lambda ours, theirs: ours == theirs == _ROWS,
        )
    name = f"CSV of {_ROWS:,} rows"
    yield Case(name, "the command's reader", "a tenth of them", 1.1, _memory, unit="bytes")


def _against_pandas(digits: int, length: int) -> Pair:
    import pandas

    table = _Table(_ROWS, digits, length)
    return lambda: _count_frames(table.path), lambda: len(pandas.read_csv(table.path))


def _memory() -> Pair:
    def peak(table: _Table) -> float:
        return peak_memory(partial(_count_frames, table.path))

    return partial(peak, _Table(_ROWS, 4, 200)), partial(peak, _Table(_ROWS // 10, 4, 200))


def _count_frames(path: str) -> int:
    return sum(sequence.n_frames for sequence in read_data(path, ReadOptions()))


class _Table:
    """A file of ids and four probabilities, which lasts as long as this object."""

    def __init__(self, n_rows: int, digits: int, length: int) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.path = str(Path(self._folder.name, "probabilities.csv"))
        values = np.random.default_rng(0).dirichlet(np.ones(4), _DISTINCT_ROWS)
        rows = [",".join(f"{value:.{digits}g}" for value in row) for row in values.tolist()]
        with open(self.path, "w", encoding="utf-8", newline="") as file:
            file.write("sequence,a,b,c,d\n")
            file.writelines(f"t{at // length},{rows[at % len(rows)]}\n" for at in range(n_rows))
