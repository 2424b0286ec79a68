"""Sequences from Parquet and Feather files, which are read as any other table."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from runless.inference import InputError

from ._read_table import read_table
from ._sequences import FileSequence, ReadOptions
from ._sheet import HEAD_ROWS, Plain, Row, Sheet
from ._text import Source

PARQUET_MAGIC = b"PAR1\x15"
FEATHER_MAGIC = b"ARROW1\0"

_BATCH_ROWS = 2**14
_PANDAS_INDEX = "__index_level_"


class _Rows(NamedTuple):
    first_line: int
    batch: Any


def read_arrow(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    with source.seekable_copy() as stream, contextlib.closing(_blocks(source, stream)) as blocks:
        if (first := next(blocks, None)) is not None:
            sheet = _ArrowSheet(source.name, first, blocks, options.encoding)
            yield from read_table(sheet, replace(options, decimal="point", header=True))


def _blocks(source: Source, stream: Any) -> Any:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name}: Parquet and Feather need pyarrow: "
            'run pip install ".[arrow]" in a clone of runless'
        ) from None
    try:
        if source.head.startswith(FEATHER_MAGIC):
            file = pyarrow.ipc.open_file(stream)
            batches = map(file.get_batch, range(file.num_record_batches))
        else:
            batches = pyarrow.parquet.ParquetFile(stream).iter_batches(
                _BATCH_ROWS, use_threads=False
            )
        row = 1
        for batch in filter(len, batches):
            batch.validate(full=True)
            yield _Rows(row, batch)
            row += len(batch)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name} cannot be read as Parquet or Feather: {error}") from None


class _ArrowSheet(Sheet):
    unit = "row"

    def __init__(
        self, source: str, first: _Rows, later: Iterator[_Rows], encoding: str | None
    ) -> None:
        self._encoding = encoding or "utf-8"
        self.source, self.blocks = source, chain([first], later)
        names = first.batch.schema.names
        self.names = ["" if name.startswith(_PANDAS_INDEX) else name.strip() for name in names]
        self.sample = list(self.rows(_Rows(1, first.batch[:HEAD_ROWS])))

    def rows(self, block: _Rows) -> Iterator[Row]:
        cells = zip(*map(self._texts, block.batch.columns), strict=True)
        return enumerate(map(list, cells), block.first_line)

    def plain(
        self, block: _Rows, numeric: Sequence[int], kept: Sequence[int], mark: str | None
    ) -> Plain | None:
        columns = block.batch.columns
        numbers = [columns[at].to_numpy(zero_copy_only=False) for at in numeric]
        if any(column.dtype.kind not in "iuf" for column in numbers):
            return None
        texts = np.array([self._texts(columns[at]) for at in kept], object).reshape(
            -1, len(block.batch)
        )
        changes = np.flatnonzero((texts[:, 1:] != texts[:, :-1]).any(axis=0)) + 1
        runs = [(row, texts[:, row].tolist()) for row in [0, *changes.tolist()]]
        return np.column_stack(numbers).astype(np.float64), runs

    def _texts(self, column: Any) -> list[str]:
        try:
            return list(map(self._text, column.to_pylist()))
        except (OverflowError, ValueError):  # such as a date past the years that Python has
            cells = (column[row : row + 1].to_string() for row in range(len(column)))
            return [" ".join(cell.split()) for cell in cells]

    def _text(self, value: Any) -> str:
        if isinstance(value, bytes):
            return value.decode(self._encoding, "surrogateescape")
        if isinstance(value, list):  # an order, in quotes so that it never reads as a number
            return " ".join('"' + self._text(item).replace('"', '""') + '"' for item in value)
        return "" if value is None else str(value)
