"""Walch and others' nights with a watch, whose stages were scored from polysomnography."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from runless.inference.errors import InputError

from ._dataset import Dataset, Example, in_thirds
from ._folder import Folder, bad_line, find_file, find_files, read_lines, read_numbers

STAGES = ("wake", "N1", "N2", "N3", "N3", "REM")  # today's rules count N4 as N3
FEATURES = ("count", "hr", "time")
CONTEXT = 21  # epochs


def sleep(folder: Folder = None, *, fold: int = 0) -> Dataset:
    """Stages of sleep (wake, N1, N2, N3 and REM) in 31 nights, a frame every 30 seconds.

    A frame has 5 numbers: log(1 + x) of a watch's movement count and of its pulse feature, their
    means over 21 frames, and the hours since the start.

    Args:
        folder: the folder that holds `sleep/`. Default: `$RUNLESS_DATA`.
        fold: 0, 1 or 2. Each third of the people is in turn for training, held out and the test.

    Returns:
        A `Dataset` of vectors. A night's group is its person.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    scored = find_files(folder, "sleep", "*_psg_labels.out")
    return in_thirds([_read_night(folder, path) for path in scored], fold)


def _read_night(folder: Folder, scored: Path) -> Example:
    from scipy.ndimage import uniform_filter1d

    person = scored.name.partition("_")[0]
    stages = _read_column(scored, "a stage of 0 to 5", lambda stage: stage in range(len(STAGES)))
    columns = []
    for feature in FEATURES:
        path = find_file(folder, "sleep", f"{person}_{feature}_feature.out")
        columns.append(_read_column(path, "0 or more", lambda value: value >= 0))
        if len(columns[-1]) != len(stages):
            raise InputError(f"{path} has {len(columns[-1])} epochs, but {scored} {len(stages)}")
    logs = np.log1p(np.column_stack(columns[:2]))
    frames = np.column_stack([logs, uniform_filter1d(logs, CONTEXT, axis=0), columns[2]])
    return Example(frames, tuple(STAGES[int(stage)] for stage in stages), person)


def _read_column(path: Path, expected: str, is_sound: Callable[[float], bool]) -> list[float]:
    values = []
    for number, line in read_lines(path):
        values += read_numbers(path, number, [line])
        if not is_sound(values[-1]):
            raise bad_line(path, number, f"expected {expected}, not {line}")
    return values
