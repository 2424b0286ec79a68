"""Opening data: which reader a file needs."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence

from ..inference.errors import InputError
from ._npy import NPY_MAGIC, ZIP_MAGIC
from ._read_arrays import read_npy, read_npz
from ._read_crfsuite import read_crfsuite
from ._read_csv import read_csv
from ._read_jsonl import read_jsonl
from ._records import ReadOptions, Record
from ._text import Source

STANDARD_INPUT = "-"
READERS = {
    "csv": read_csv,
    "jsonl": read_jsonl,
    "crfsuite": read_crfsuite,
    "npy": read_npy,
    "npz": read_npz,
}

_SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    ".crfsuite": "crfsuite",
    ".npy": "npy",
    ".npz": "npz",
}
_NOT_DATA = {
    b"\x1f\x8b": "compressed with gzip; pipe it in through zcat",
    b"\xfd7zXZ": "compressed with xz; pipe it in through xzcat",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"lCRF": "a CRFsuite model; the model comes before the data",
    **{
        bytes([0x80, protocol]): "a pickle, which is never read as data" for protocol in range(2, 6)
    },
}
_JSON_START = re.compile(rb'\s*(\{\s*"|\[\s*([-\d\[\]{"]|null|NaN))')
_MARK_OR_NUL = b"\xef\xbb\xbf\xff\xfe\x00"


def read_data(paths: Sequence[str], options: ReadOptions) -> Iterator[Record]:
    """The sequences of all files. Among several files, an id starts with its file's name."""
    for path in paths:
        with open_source(path) as source:
            found = False
            for record in READERS[_format_of(source, options)](source, options):
                found = True
                if len(paths) > 1:
                    record.id = f"{path}:{record.id}"
                yield record
            if not found:
                raise InputError(f"{source.name} holds no sequences")


@contextlib.contextmanager
def open_source(path: str) -> Iterator[Source]:
    if path == STANDARD_INPUT:
        if not sys.stdin:
            raise InputError("standard input is closed")
        yield Source(sys.stdin.buffer, "standard input")
    else:
        with open(path, "rb") as stream:
            yield Source(stream, path)


def _format_of(source: Source, options: ReadOptions) -> str:
    """By the option, the first bytes, the suffix, or else the look of the text and the model."""
    for magic, what in _NOT_DATA.items():
        if source.head.startswith(magic):
            raise InputError(f"{source.name} is {what}")
    if options.data_format is not None:
        return options.data_format
    if source.head.startswith(NPY_MAGIC):
        return "npy"
    if source.head.startswith((ZIP_MAGIC + b"\x03\x04", ZIP_MAGIC + b"\x05\x06")):
        return "npz"
    if by_suffix := _SUFFIXES.get(os.path.splitext(source.name)[1].lower()):
        return by_suffix
    text = source.head.translate(None, _MARK_OR_NUL)
    if _JSON_START.match(text):
        return "jsonl"
    names_columns = options.features or options.sequence or options.label or options.order
    if options.attributes is None or names_columns or options.delimiter or b"\t" not in text:
        return "csv"
    return "crfsuite"
