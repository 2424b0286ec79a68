"""Candanedo and Feldheim's readings in an office, with whether anybody was in it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ._dataset import Dataset, Example, in_thirds
from ._folder import Folder, bad_line, find_file, read_lines, read_numbers
from ._signals import smoothed

RECORDINGS = ("datatraining", "datatest", "datatest2")
STATES = {"0": "empty", "1": "occupied"}
SLOPE_WIDTH = 3  # minutes


def occupancy(folder: Folder = None, *, fold: int = 0) -> Dataset:
    """Whether an office is empty or occupied, in three recordings of 2 to 7 days, by the minute.

    A frame has 4 numbers: the temperature, the CO2 and their slopes. The light sensor would give
    the answer away, and is left out.

    Args:
        folder: the folder that holds `occupancy/`. Default: `$RUNLESS_DATA`.
        fold: 0, 1 or 2. Each recording is in turn for training, held out and the test.

    Returns:
        A `Dataset` of vectors, with one recording in each part. Its group is its file's name.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    paths = {name: find_file(folder, "occupancy", f"{name}.txt") for name in RECORDINGS}
    return in_thirds([_read_recording(path, name) for name, path in paths.items()], fold)


def _read_recording(path: Path, name: str) -> Example:
    header, *lines = read_lines(path)
    if not lines:
        raise bad_line(path, header[0], "no readings follow the header")
    rows, labels = [], []
    for number, line in lines:
        # row name, date, temperature, humidity, light, CO2, humidity ratio, occupancy
        fields = line.split(",")
        if len(fields) != 8 or fields[7] not in STATES:
            raise bad_line(path, number, "expected 8 fields, of which the last is 0 or 1")
        rows.append(read_numbers(path, number, (fields[2], fields[5])))
        labels.append(STATES[fields[7]])
    levels = np.array(rows)
    return Example(np.hstack([levels, smoothed(levels, SLOPE_WIDTH, 1)]), tuple(labels), name)
