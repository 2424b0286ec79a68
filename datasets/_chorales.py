"""Radicioni and Esposito's Bach chorales, with the chord at each event."""

from __future__ import annotations

import re

import numpy as np

from ._dataset import Dataset, Example, in_thirds
from ._folder import Folder, bad_line, find_file, read_lines

SEMITONES = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
ACCIDENTALS = {"": 0, "#": 1, "b": -1}
EVENT = re.compile(
    r"(?P<chorale>[^,]+),\d+,(?P<pitches>(?:(?:YES|NO),){12})"
    r"(?P<bass>[A-G])(?P<accidental>[#b]?),(?P<beat>[1-5]),(?P<chord>[^,]+)"
)


def chorales(folder: Folder = None, *, fold: int = 0) -> Dataset:
    """The chords of 60 chorales, 102 in all. A frame is an event, and a chord lasts about two.

    A frame has 25 numbers: which of the 12 pitch classes sound, which is in the bass, and how
    strong the beat is.

    Args:
        folder: the folder that holds `chorales/`. Default: `$RUNLESS_DATA`.
        fold: 0, 1 or 2. Each third of the chorales is in turn for training, held out and the test.

    Returns:
        A `Dataset` of vectors. Some rare chords do not occur in its training part.

    Raises:
        MissingDataError: if the file is not in the folder.
    """
    path = find_file(folder, "chorales", "jsbach_chorals_harmony.data")
    frames: dict[str, list[list[float]]] = {}
    chords: dict[str, list[str]] = {}
    for number, line in read_lines(path):
        event = EVENT.fullmatch(line.replace(" ", ""))
        if event is None:
            if number == 1 and "YES" not in line:  # some copies have a header
                continue
            raise bad_line(
                path, number, "expected a chorale, an event, 12 of YES or NO, bass, beat and chord"
            )
        sounding = [pitch == "YES" for pitch in event["pitches"].split(",")[:12]]
        bass = np.eye(12)[(SEMITONES[event["bass"]] + ACCIDENTALS[event["accidental"]]) % 12]
        frames.setdefault(event["chorale"], []).append([*sounding, *bass, int(event["beat"])])
        chords.setdefault(event["chorale"], []).append(event["chord"])
    examples = [Example(np.array(frames[name]), tuple(chords[name]), name) for name in frames]
    return in_thirds(examples, fold)
