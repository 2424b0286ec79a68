"""Excerpts of the Lobachevsky University electrocardiograms, whose waves cardiologists marked."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

from runless.inference.errors import InputError

from ._dataset import Dataset, Example
from ._folder import Folder, find_files, read_bytes
from ._signals import smoothed

WAVES = ("P", "QRS", "T", "none")
ROLES = (0, 0, 1, 2, 2)  # training, held out or test, by the patient's number modulo 5
SLOPE_WIDTHS = (2, 8, 20)  # samples
POWER_WIDTH = 8
LEAST_POWER = 1e-6


def ecg(folder: Folder = None) -> Dataset:
    """The waves of heartbeats (P, QRS, T or none), in excerpts of 1.2 seconds.

    There are 250 frames a second. A frame has 7 numbers: the standardised signal, its slopes at
    three widths, and the logs of their local power.

    Args:
        folder: the folder that holds `ecg/`, with files `PATIENT_N.npy`. Default: `$RUNLESS_DATA`.

    Returns:
        A `Dataset` of vectors. An excerpt's group is its patient. Two fifths of the patients are
        for training, one fifth is held out, and two fifths are the test.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    parts: tuple[list[Example], ...] = ([], [], [])
    for path in find_files(folder, "ecg", "*_*.npy"):
        patient = path.name.partition("_")[0]
        if not patient.isdecimal():
            raise InputError(f"the name of {path} does not start with a patient's number")
        parts[ROLES[int(patient) % len(ROLES)]].append(_read_excerpt(path, patient))
    if not all(parts):
        raise InputError(f"{path.parent} has too few patients to train, hold out and test")
    return Dataset(parts[0], parts[1], parts[2], "vectors")


def _read_excerpt(path: Path, patient: str) -> Example:
    content = read_bytes(path)
    try:
        rows = np.asarray(np.load(io.BytesIO(content)), dtype=float)
    except Exception as error:  # numpy answers a damaged header with errors of many kinds
        raise InputError(f"{path} is not a .npy file of numbers: {error!r}") from None
    if rows.ndim != 2 or len(rows) != 1 + len(WAVES) or not rows.size:
        raise InputError(f"{path} has shape {rows.shape}; it must be (5, samples)")
    signal, marks = rows[0], rows[1:]
    is_sound = np.isfinite(signal) & np.isin(marks, (0, 1)).all(axis=0) & (marks.sum(axis=0) == 1)
    if not is_sound.all():
        raise InputError(f"{path}, sample {is_sound.argmin()}: expected a number and one wave")
    signal = (signal - signal.mean()) / (signal.std() or 1)
    slopes = np.column_stack([smoothed(signal, width, 1) for width in SLOPE_WIDTHS])
    power = np.log(smoothed(slopes**2, POWER_WIDTH) + LEAST_POWER)
    frames = np.column_stack([smoothed(signal, SLOPE_WIDTHS[0]), slopes, power])
    return Example(frames[::2], tuple(WAVES[wave] for wave in marks.argmax(axis=0)[::2]), patient)
