"""Madeo, Wagner and Peres's Kinect recordings, with a gesture phase for each frame."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from runless.inference.errors import InputError

from ._dataset import Dataset, Example
from ._folder import Folder, bad_line, find_file, read_lines

# The letter is the person. They alternate, so that two held-out recordings show two people.
RECORDINGS = ("a1", "b1", "c1", "a2", "b3", "a3", "c3")
PHASES = {"D": "rest", "P": "preparation", "S": "stroke", "H": "hold", "R": "retraction"}
EXCERPT = 120
LEAD_IN = 4  # rows of positions that come before the first velocity
STILL = 1e-3  # about the sensor's jitter, in the units of the velocities


def gestures(folder: Folder = None, *, fold: int = 0) -> Dataset:
    """Phases of gestures in seven recordings, cut into excerpts of 120 frames.

    A frame has 20 numbers: both hands' positions relative to the spine and their velocities, and
    the logs of the speeds and accelerations of hands and wrists.

    Args:
        folder: the folder that holds `gesture_phase/`. Default: `$RUNLESS_DATA`.
        fold: which recording is the test, from 0 to 6. The next two are held out.

    Returns:
        A `Dataset` of vectors, with 79 excerpts in all. An excerpt's group is its recording.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    if fold not in range(len(RECORDINGS)):
        raise InputError(f"fold must be 0 to {len(RECORDINGS) - 1}, not {fold!r}")
    test, *others = (_excerpts(folder, name) for name in RECORDINGS[fold:] + RECORDINGS[:fold])
    train = [example for recording in others[2:] for example in recording]
    return Dataset(train, others[0] + others[1], test, "vectors")


def _excerpts(folder: Folder, recording: str) -> list[Example]:
    motion_path = find_file(folder, "gesture_phase", f"{recording}_va3.csv")
    motion, marks = _read_table(motion_path, 32)
    positions, _ = _read_table(find_file(folder, "gesture_phase", f"{recording}_raw.csv"), 19)
    if len(positions) != len(motion) + LEAD_IN:
        raise InputError(
            f"{motion_path} has {len(motion)} frames, so {recording}_raw.csv must have "
            f"{len(motion) + LEAD_IN}, but it has {len(positions)}"
        )
    for number, mark in marks:
        if mark not in PHASES:
            raise bad_line(motion_path, number, f"{mark!r} is not one of {', '.join(PHASES)}")
    labels = tuple(PHASES[mark] for _, mark in marks)
    hands, spine = positions[LEAD_IN:, :6], positions[LEAD_IN:, 9:12]
    frames = np.hstack(
        [
            hands - np.tile(spine, 2),
            np.arcsinh(motion[:, :6] / STILL),
            np.log(np.abs(motion[:, 24:]) + STILL / 10),
        ]
    )
    return [
        Example(frames[start : start + EXCERPT], labels[start : start + EXCERPT], recording)
        for start in range(0, len(frames) - EXCERPT + 1, EXCERPT)
    ]


def _read_table(path: Path, n_numbers: int) -> tuple[NDArray[np.float64], list[tuple[int, str]]]:
    """The numbers of each row below the header, and its line number and last field."""
    rows, marks = [], []
    for number, line in read_lines(path)[1:]:
        *fields, mark = line.split(",")
        try:
            row = np.array(fields, dtype=float)
            if len(row) != n_numbers or not np.isfinite(row).all():
                raise ValueError
        except ValueError:
            raise bad_line(path, number, f"expected {n_numbers} numbers and a phase") from None
        rows.append(row)
        marks.append((number, mark))
    return np.array(rows), marks
