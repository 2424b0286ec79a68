"""Writing results: a table for people, CSV or JSON Lines for programs."""

from __future__ import annotations

import contextlib
import csv
import gzip
import io
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

from runless.inference import InputError
from runless.inference.internal import aligned, atomic_write, printable

from ._text import split_suffix

FORMAT_VERSION = 1
FORMATS = ("table", "csv", "tsv", "jsonl")

Row = Mapping[str, Any]

_SUFFIXES = {
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".txt": "table",
}
# Other programs would refuse text under these suffixes.
_NEVER_TEXT = re.compile(
    r"\.(xls[xmb]?|ods|numbers|docx?|pdf|html?|xml|ya?ml|parquet|feather|arrow|np[yz]|mat|h5|hdf5"
    r"|pkl|pickle|rds|rdata|db|sqlite|zip|bz2|xz|zst|png|svg)"
)
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@＝＋－＠])')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def choose_format(chosen: str | None, path: str | None) -> str:
    if chosen is not None:
        return chosen
    if path is not None and path != "-":
        suffix = split_suffix(path)[1]
        if _NEVER_TEXT.fullmatch(suffix):
            raise InputError(f"{path}: {suffix} cannot be written; use .csv, .tsv, .jsonl or .txt")
        return _SUFFIXES.get(suffix, "csv")
    return "table" if sys.stdout.isatty() else "csv"


@contextlib.contextmanager
def open_output(path: str | None) -> Iterator[IO[str]]:
    if path is not None and path.lower().endswith(".gz"):
        with (
            atomic_write(path, "wb") as file,
            io.TextIOWrapper(gzip.GzipFile("", "wb", 6, file, 0), "utf-8", newline="") as text,
        ):
            yield text
        return
    if path is not None and path != "-":
        with atomic_write(path) as stream:
            yield stream
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    yield sys.stdout


def write_jsonl(stream: IO[str], rows: Iterable[Row]) -> None:
    """Everything outside printable ASCII is escaped, so this is safe to show at a terminal too."""
    for row in rows:
        fields = _for_json({"version": FORMAT_VERSION, **row})
        stream.write(json.dumps(fields, allow_nan=False) + "\n")


class CsvWriter:
    def __init__(self, stream: IO[str], columns: Sequence[str], form: str = "csv") -> None:
        delimiter = "\t" if form == "tsv" else ","
        self._writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        self._columns = columns
        self._started = False

    def write(self, rows: Iterable[Row]) -> None:
        if not self._started:
            self._writer.writerow(["version", *self._columns])
            self._started = True
        for row in rows:
            cells = [_for_csv(row.get(column)) for column in self._columns]
            self._writer.writerow([FORMAT_VERSION, *cells])


class TableWriter:
    """Aligned columns, widened as rows come. `columns` maps each heading to "<" or ">"."""

    def __init__(self, stream: IO[str], columns: Mapping[str, str]) -> None:
        self._stream = stream
        self._columns = columns
        self._widths: list[int] = []

    def write(self, rows: Iterable[Mapping[str, str]]) -> None:
        lines = [[printable(row.get(name, "")) for name in self._columns] for row in rows]
        head = [] if self._widths else [list(self._columns)]
        texts, self._widths = aligned(head + lines, list(self._columns.values()), self._widths)
        self._stream.writelines(f"{text}\n" for text in texts)


def _for_csv(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and not _NEGATIVE_NUMBER.fullmatch(value):
        return _FORMULA.sub(r"\1'", printable(value))
    return value


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
