"""Andersson and others' eye tracks, with the kind of movement at each sample."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

from runless.inference.errors import InputError

from ._dataset import Dataset, Example, in_thirds
from ._folder import Folder, find_files, read_bytes
from ._signals import smoothed

# The coders' 6 is "undefined". A still image has nothing to pursue.
ON_VIDEOS = {1: "fixation", 2: "saccade", 3: "oscillation", 4: "pursuit", 5: "blink", 6: "blink"}
ON_IMAGES = ON_VIDEOS | {4: "fixation"}
MOTIONS = ((1, 1), (4, 1), (25, 1), (2, 2))  # a width in samples, and which derivative
STILL = 1e-3  # pixels a sample
LONGEST_INTERVAL = 3_000  # microseconds. Some tracks are at 200 Hz, though their header says 500.
LONG = 10_000  # frames


def gaze_on_images(folder: Folder = None, *, fold: int = 0) -> Dataset:
    """Fixations, saccades, the oscillations after them, and blinks, in tracks of 10 seconds.

    There are 250 frames a second. A frame has 4 numbers: the logs of the eye's speed at three
    widths, and of its acceleration. Tracks that were sampled at 200 Hz are left out.

    Args:
        folder: the folder that holds `gaze/images/`. Default: `$RUNLESS_DATA`.
        fold: 0, 1 or 2. Each third of the people is in turn for training, held out and the test.

    Returns:
        A `Dataset` of vectors. A track's group is its person.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    return in_thirds(_read_tracks(folder, "images", ON_IMAGES), fold)


def gaze_on_videos(folder: Folder = None) -> Dataset:
    """The movements and frames of `gaze_on_images`, and smooth pursuit, in tracks of up to 93 s.

    Args:
        folder: the folder that holds `gaze/videos/`. Default: `$RUNLESS_DATA`.

    Returns:
        A `Dataset` of vectors. Of the five long tracks, which have about 20,000 frames each, the
        first is held out and the others are the test. Other people's short ones are for training.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    tracks = _read_tracks(folder, "videos", ON_VIDEOS)
    long = [track for track in tracks if len(track.labels) >= LONG]
    train = [track for track in tracks if all(track.group != other.group for other in long)]
    if len(long) < 2 or not train:
        raise InputError(
            f"gaze/videos needs two tracks of {2 * LONG:,} samples or more at 500 Hz, "
            "and a shorter one of another person"
        )
    return Dataset(train, long[:1], long[1:], "vectors")


def _read_tracks(folder: Folder, stimuli: str, movements: dict[int, str]) -> list[Example]:
    paths = find_files(folder, "gaze", f"{stimuli}/*_RA.mat")  # RA is one of the two coders
    return [track for path in paths if (track := _read_track(path, movements))]


def _read_track(path: Path, movements: dict[int, str]) -> Example | None:
    from scipy.io import loadmat

    content = read_bytes(path)
    try:
        rows = np.asarray(loadmat(io.BytesIO(content))["ETdata"]["pos"].item(), dtype=float)
    except Exception as error:  # scipy answers a damaged file with errors of many kinds
        raise InputError(f"{path} is not a MATLAB file with ETdata.pos: {error!r}") from None
    if rows.ndim != 2 or rows.shape[1] != 6 or len(rows) < 2:
        raise InputError(f"{path}: ETdata.pos has shape {rows.shape}; it must be (samples, 6)")
    times, points, codes = rows[:, 0], rows[:, 3:5], rows[:, 5]
    is_sound = np.isfinite(points).all(axis=1) & np.isin(codes, list(movements))
    if not is_sound.all():
        raise InputError(f"{path}, sample {is_sound.argmin()}: expected x, y and a label of 1 to 6")
    if np.median(np.diff(times)) > LONGEST_INTERVAL:
        return None
    rates = [np.linalg.norm(smoothed(points, *motion), axis=1) for motion in MOTIONS]
    frames = np.log(np.column_stack(rates) + STILL)
    return Example(frames[::2], tuple(movements[int(code)] for code in codes[::2]), path.name[:4])
