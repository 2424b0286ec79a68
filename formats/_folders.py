"""A folder with a file a recording, as data sets for action segmentation lie on disk.

    gtea/mapping.txt              "0 take", "1 open", ...
    gtea/predictions/S1_Tea.npy   a score for each class and frame, either way round
    gtea/groundTruth/S1_Tea.txt   a true label a line

The files may also lie together in one folder.
"""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from runless.inference import InputError
from runless.inference.internal import preview

from ._numbers import is_whole
from ._sequences import line_error
from ._text import checked, open_source, quote, read_lines, split_suffix, tidy

# The format of data that each suffix stands for.
SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".conll", ".conllu"), "conll"),
    **dict.fromkeys((".feather", ".arrow"), "feather"),
    **{f".{name}": name for name in ("crfsuite", "npy", "npz", "parquet")},
}

_MAPPING = ("mapping.txt",)
_TRUTH_FOLDERS = ("groundtruth", "ground_truth")
# What such a data set holds beside the classifier's output. Its input is the last resort.
_NEVER_DATA = (*_TRUTH_FOLDERS, "splits")
_CLASSIFIER_INPUT = "features"


class DataFolder:
    """`path` is the data set's own folder, or the one inside it that holds the data."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)

    def files(self) -> list[str]:
        """The arrays, or where there are none the other files of data."""

        def inside(folder: Path) -> list[str]:
            files = [str(path) for path in listed(folder) if path.is_file()]
            arrays = [file for file in files if split_suffix(file)[1] == ".npy"]
            return arrays or [file for file in files if split_suffix(file)[1] in SUFFIXES]

        folders = [path for path in listed(self._path) if path.is_dir()]
        found = {one.name: inside(one) for one in folders if one.name.lower() not in _NEVER_DATA}
        found = {name: files for name, files in found.items() if files}
        # Beside a folder of arrays, a table is more likely to be a result than the data.
        own = inside(self._path)
        if own and (_are_arrays(own) or not any(map(_are_arrays, found.values()))):
            return own
        if len(found) > 1:
            found.pop(_CLASSIFIER_INPUT, None)
        if len(found) > 1:
            raise InputError(f"{self._path} has data in {preview(list(found))}; name one of them")
        if not found:
            raise InputError(f"{self._path} holds no arrays or tables, nor does a folder in it")
        return found.popitem()[1]

    def mapping(self) -> str | None:
        return self._nearby(_MAPPING)

    def truths(self) -> str | None:
        """The folder that has the true labels, if any does."""
        texts = (path for path in listed(self._path) if path.suffix == ".txt")
        beside = any(text.with_suffix(".npy").exists() for text in texts)
        return self._nearby(_TRUTH_FOLDERS) or (str(self._path) if beside else None)

    def _nearby(self, names: Collection[str]) -> str | None:
        for folder in (self._path, Path(os.path.normpath(self._path / os.pardir))):
            for path in listed(folder) if os.access(folder, os.R_OK) else ():
                if path.name.lower() in names:
                    return str(path)
        return None


def _are_arrays(files: list[str]) -> bool:
    return split_suffix(files[0])[1] == ".npy"


def listed(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def read_mapping(path: str, encoding: str | None = None) -> list[str]:
    """The names of the states: one a line, alone or with its number before or after it."""
    with open_source(path) as source:
        lines = {number: tidy(text) for number, text in read_lines(source, encoding) if tidy(text)}
    before = [text.split(None, 1) for text in lines.values()]
    after = [text.rsplit(None, 1)[::-1] for text in lines.values()]
    pairs = max(before, after, key=lambda rows: sum(map(_is_numbered, rows)))
    if sum(map(_is_numbered, pairs)) <= len(pairs) / 2:
        pairs = [[str(index), text] for index, text in enumerate(lines.values())]
    names: dict[int, str] = {}
    for line, pair in zip(lines, pairs, strict=True):
        try:
            if not _is_numbered(pair):
                raise InputError(f"{quote(lines[line])} is not a number and a name")
            if int(pair[0]) in names or pair[1] in names.values():
                raise InputError(f"{quote(lines[line])} repeats an earlier number or name")
            names[int(pair[0])] = checked(pair[1])
        except InputError as error:
            raise line_error(path, line, error.cause) from None
    if len(names) < 2 or min(names) not in (0, 1) or max(names) - min(names) >= len(names):
        raise InputError(f"{path} must name two or more states, numbered with no gap from 0 or 1")
    return [names[number] for number in sorted(names)]


def _is_numbered(cells: list[str]) -> bool:
    return len(cells) == 2 and is_whole(cells[0])
