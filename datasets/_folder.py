"""Finding and opening the public data sets, which are not shipped with the package."""

from __future__ import annotations

import gzip
import math
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

from runless.inference.errors import InputError

Folder = str | os.PathLike[str] | None

PUBLISHED_AT = {
    "ocr_letters": "http://ai.stanford.edu/~btaskar/ocr/",
    "pendigits": "https://doi.org/10.24432/C5MG6K",
    "gesture_phase": "https://doi.org/10.24432/C5Z32C",
    "references": "https://github.com/inukshuk/anystyle (res/parser/)",
    "spoken_digits": "https://github.com/Jakobovski/free-spoken-digit-dataset",
    "action_segmentation": "https://github.com/colincsl/TemporalConvolutionalNetworks",
    "ecg": "https://github.com/jjongjjong/ECG_segmentation_1DUnet (data/segments/)",
    "gaze": "https://github.com/richardandersson/EyeMovementDetectorEvaluation (annotated_data/)",
    "sleep": "https://github.com/trantonnq/ClassifySleepStages (outputs/features/)",
    "occupancy": "https://github.com/LuisM78/Occupancy-detection-data",
    "chorales": "https://archive.ics.uci.edu, as Bach Choral Harmony",
    "ctc_outputs": "https://github.com/githubharald/CTCDecoder and others; see docs/datasets.md",
}


class MissingDataError(FileNotFoundError):
    """A public data set is not in the data folder. The message says where to get it."""


def find_file(folder: Folder, data_set: str, name: str) -> Path:
    """A data set's file, plain or gzipped, in `folder` or else in RUNLESS_DATA."""
    if root := folder or os.environ.get("RUNLESS_DATA"):
        for candidate in (name, f"{name}.gz"):
            if (path := Path(root, data_set, candidate)).is_file():
                return path
    raise _missing(data_set, name)


def find_files(folder: Folder, data_set: str, pattern: str) -> list[Path]:
    """All that match, in the order of their names. A plain file hides its gzipped twin."""
    if root := folder or os.environ.get("RUNLESS_DATA"):
        paths = [path for end in (".gz", "") for path in Path(root, data_set).glob(pattern + end)]
        if by_name := {path.name.removesuffix(".gz"): path for path in paths if path.is_file()}:
            return [by_name[name] for name in sorted(by_name)]
    raise _missing(data_set, pattern)


def _missing(data_set: str, name: str) -> MissingDataError:
    return MissingDataError(
        f"{data_set}/{name} is not in the data folder (--data or RUNLESS_DATA); "
        f"it is published at {PUBLISHED_AT[data_set]}"
    )


def read_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers. They may end in LF, CRLF or CR."""
    # Every field that we use is ASCII, so the encoding of the others does not matter.
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    filled = [(number, line.strip()) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        raise InputError(f"{path} is empty")
    return filled


def read_numbers(path: Path, number: int, fields: Sequence[str]) -> list[float]:
    """Some fields of a line, each of which must be a finite number."""
    numbers = []
    for field in fields:
        try:
            numbers.append(float(field))
            if not math.isfinite(numbers[-1]):
                raise ValueError
        except ValueError:
            raise bad_line(path, number, f"{field[:40]!r} is not a finite number") from None
    return numbers


def bad_line(path: Path, number: int, cause: object) -> InputError:
    return InputError(f"{path}, line {number}: {cause}")
