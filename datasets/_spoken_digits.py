"""Recordings of the Free Spoken Digit Dataset, joined into strings without segmentation."""

from __future__ import annotations

import io
import wave
from pathlib import Path
from string import digits

import numpy as np
from numpy.typing import NDArray

from runless.inference.errors import InputError

from ._cepstra import HOP, RATE, WINDOW, cepstra
from ._dataset import Dataset, Example, draw_string
from ._folder import Folder, find_file, read_bytes

Recording = tuple[str, NDArray[np.float64]]

SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")
# The takes of the training, held-out and test parts, and how many strings are made from each.
PARTS = ((range(12), 200), (range(12, 16), 40), (range(16, 24), 150))


def spoken_digits(folder: Folder = None, *, seed: int = 0) -> Dataset:
    """Strings of 3 to 6 spoken digits, joined from real recordings.

    Neighbouring digits always differ. A string is said by one of six speakers, who is its group.
    Every part has all the speakers, and no recording occurs in two parts. A frame is 13 mel
    cepstra and their slopes, of 25 ms every 10 ms. Its label is the digit at its middle.

    Args:
        folder: the folder that holds `spoken_digits/recordings/`. Default: `$RUNLESS_DATA`.
        seed: the random seed for the choice of recordings.

    Returns:
        A `Dataset` of vectors, with 200 training, 40 held-out and 150 test strings.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    rng = np.random.default_rng(seed)
    parts = []
    for takes, n_strings in PARTS:
        said_by = {speaker: _recordings(folder, speaker, takes) for speaker in SPEAKERS}
        speakers = [SPEAKERS[index % len(SPEAKERS)] for index in range(n_strings)]
        parts.append([_join(draw_string(said_by[name], rng), name) for name in speakers])
    train, held_out, test = parts
    return Dataset(train, held_out, test, "vectors")


def _recordings(folder: Folder, speaker: str, takes: range) -> list[Recording]:
    names = [
        (digit, f"recordings/{digit}_{speaker}_{take}.wav") for digit in digits for take in takes
    ]
    return [(digit, _read_wave(find_file(folder, "spoken_digits", name))) for digit, name in names]


def _join(recordings: list[Recording], speaker: str) -> Example:
    frames = cepstra(np.concatenate([samples for _, samples in recordings]))
    stops = np.cumsum([len(samples) for _, samples in recordings])
    places = np.searchsorted(stops, HOP * np.arange(len(frames)) + WINDOW // 2, side="right")
    return Example(frames, tuple(recordings[place][0] for place in places), speaker)


def _read_wave(path: Path) -> NDArray[np.float64]:
    try:
        with wave.open(io.BytesIO(read_bytes(path))) as sound:
            form, content = sound.getparams(), sound.readframes(sound.getnframes())
    except (wave.Error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is not a WAV file that can be read: {error!r}") from None
    if (form.nchannels, form.sampwidth, form.framerate) != (1, 2, RATE):
        raise InputError(f"{path} must be mono, of 16 bits at {RATE:,} Hz")
    if len(content) < 2 * max(form.nframes, WINDOW):
        raise InputError(f"{path} is cut short, at {len(content) // 2:,} samples")
    return np.frombuffer(content, "<i2").astype(np.float64) / 2**15
