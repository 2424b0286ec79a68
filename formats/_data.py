"""Opening data: which reader a file needs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from runless.inference import InputError

from ._folders import SUFFIXES, DataFolder
from ._npy import NPY_MAGIC, ZIP_MAGIC
from ._read_arrays import read_npy, read_npz
from ._read_arrow import FEATHER_MAGIC, PARQUET_MAGIC, read_arrow
from ._read_conll import looks_like_conll, read_conll
from ._read_crfsuite import read_crfsuite
from ._read_jsonl import read_jsonl
from ._read_table import read_csv
from ._scores import upright
from ._sequences import FileSequence, ReadOptions
from ._text import Source, head_lines, open_source, split_suffix

READERS = {
    "csv": read_csv,
    "jsonl": read_jsonl,
    "crfsuite": read_crfsuite,
    "conll": read_conll,
    "npy": read_npy,
    "npz": read_npz,
    "parquet": read_arrow,
    "feather": read_arrow,
}

_MAGICS = {
    NPY_MAGIC: "npy",
    ZIP_MAGIC + b"\x03\x04": "npz",
    ZIP_MAGIC + b"\x05\x06": "npz",
    PARQUET_MAGIC: "parquet",
    FEATHER_MAGIC: "feather",
}
_NOT_DATA = {
    b"\xfd7zXZ": "compressed with xz; pipe it in through xzcat",
    b"BZh91AY": "compressed with bzip2; pipe it in through bzcat",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"MATLAB ": "a MATLAB file; save its arrays with numpy",
    b"lCRF": "a CRFsuite model; the model comes before the data",
    **{
        bytes([0x80, protocol]): "a pickle, which is never read as data" for protocol in range(2, 6)
    },
}
_JSON_START = re.compile(rb'\s*(\{\s*"|\[\s*([-\d\[\]{"]|null|NaN))')
_MARK_OR_NUL = b"\xef\xbb\xbf\xff\xfe\x00"


def read_data(path: str, options: ReadOptions) -> Iterator[FileSequence]:
    """The sequences of a file, a folder or standard input."""
    return (_read_folder if os.path.isdir(path) else _read_file)(path, options)


def _read_folder(path: str, options: ReadOptions) -> Iterator[FileSequence]:
    """A file's sequence is named after it. Arrays may lie either way round."""

    def sequences() -> Iterator[FileSequence]:
        for file in DataFolder(path).files():
            name = split_suffix(file)[0]
            for sequence in _read_file(file, options):
                sequence.id = name if sequence.id == 0 else f"{name}:{sequence.id}"
                yield sequence

    return upright(sequences(), len(options.states) if options.scores_states else 0)


def _read_file(path: str, options: ReadOptions) -> Iterator[FileSequence]:
    with open_source(path, live=options.live) as source:
        sequence = None
        for sequence in READERS[_format_of(source, options)](source, options):
            yield sequence
        if sequence is None:
            raise InputError(f"{source.name} holds no sequences")


def _format_of(source: Source, options: ReadOptions) -> str:
    """By the option, the first bytes, the suffix, or else the look of the text and the model."""
    for magic, what in _NOT_DATA.items():
        if source.head.startswith(magic):
            raise InputError(f"{source.name} is {what}")
    by_magic = (name for magic, name in _MAGICS.items() if source.head.startswith(magic))
    if known := options.data_format or next(by_magic, None):
        return known
    suffix, text = split_suffix(source.name)[1], source.head.translate(None, _MARK_OR_NUL)
    by_suffix = SUFFIXES.get(suffix, "jsonl" if _JSON_START.match(text) else None)
    if options.attributes is None or (by_suffix and suffix != ".tsv"):
        return by_suffix or "csv"
    lines = head_lines(source)
    is_table = by_suffix or options.named_columns or options.columns or options.delimiter
    # A table with a header is better read with its quotes.
    has_header = options.header and not looks_like_conll(lines[:1], options.states)
    if looks_like_conll(lines, options.states) and not (is_table and has_header):
        return "conll"
    return "csv" if is_table or b"\t" not in text else "crfsuite"
