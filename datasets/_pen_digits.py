"""Alpaydin and Alimoglu's pen traces of digits, with direction labels derived by rule."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from ._dataset import Dataset, Example, spread
from ._directions import N_ANGLES, Points, angle_symbols, name_directions
from ._folder import Folder, bad_line, find_file, read_lines

TOLERANCE = 0.08
HELD_OUT_WRITERS = range(25, 31)
N_HELD_OUT = 300


@dataclass
class _Trace:
    digit: str
    writer: int | None = None
    strokes: list[list[tuple[int, int]]] = field(default_factory=list)


def pen_digits(folder: Folder = None) -> Dataset:
    """Pen traces of digits that were written in one stroke.

    A frame is the angle of one pen step, in 16 sectors. The data has no frame labels, so they are
    derived: the trace is cut into straight pieces, and each step is labelled with the direction
    of its piece (up, right, down or left).

    Args:
        folder: the folder that holds `pendigits/`. Default: `$RUNLESS_DATA`.

    Returns:
        A `Dataset` of symbols, with 4,498 training, 300 held-out and 2,744 test traces. No writer
        occurs in two parts.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    training = _read(find_file(folder, "pendigits", "pendigits-orig.tra"))
    test = _read(find_file(folder, "pendigits", "pendigits-orig.tes"))
    train = [example for example in training if example.group not in HELD_OUT_WRITERS]
    held_out = [example for example in training if example.group in HELD_OUT_WRITERS]
    return Dataset(train, spread(held_out, N_HELD_OUT), test, "symbols", N_ANGLES)


def derive_directions(points: Points) -> tuple[str, ...]:
    """Label each step with the nearest of four directions to the straight piece that it lies on.

    The pieces are those of the Ramer-Douglas-Peucker outline, to within 8% of the longer side of
    the trace's bounding box.
    """
    corners = _find_corners(points, TOLERANCE * np.ptp(points, axis=0).max())
    return name_directions(np.repeat(np.diff(points[corners], axis=0), np.diff(corners), axis=0))


def _find_corners(points: Points, tolerance: float) -> list[int]:
    corners, pieces = [0], [(0, len(points) - 1)]
    while pieces:
        first, last = pieces.pop()
        chord, offsets = points[last] - points[first], points[first:last] - points[first]
        along = np.clip(offsets @ chord / (chord @ chord or 1), 0, 1)
        distances = np.hypot(*(offsets - along[:, None] * chord).T)
        if distances.max() > tolerance:
            farthest = first + int(distances.argmax())
            pieces += [(farthest, last), (first, farthest)]
        else:
            corners.append(last)
    return corners


def _read(path: Path) -> list[Example]:
    examples = []
    for trace in _read_unipen(path):
        if len(trace.strokes) != 1:
            continue
        stroke = trace.strokes[0]
        moved = stroke[:1] + [point for before, point in pairwise(stroke) if point != before]
        if len(moved) > 1:
            points = np.array(moved, dtype=float)
            examples.append(
                Example(angle_symbols(points), derive_directions(points), trace.writer, trace.digit)
            )
    return examples


def _read_unipen(path: Path) -> list[_Trace]:
    traces: list[_Trace] = []
    pen_down, number = False, 0
    for number, line in read_lines(path):
        keyword, *fields = line.split()
        try:
            if keyword == ".SEGMENT":
                traces.append(_Trace(digit=fields[3].strip('"')))
            elif keyword == ".COMMENT" and traces:
                traces[-1].writer = int(fields[1])  # after the digit, before the sample's number
            elif keyword == ".PEN_DOWN":
                traces[-1].strokes.append([])
            elif not keyword.startswith("."):
                if not pen_down:
                    raise ValueError
                (y,) = fields
                traces[-1].strokes[-1].append((int(keyword), int(y)))
                continue
        except (ValueError, IndexError):
            raise bad_line(path, number, f"{line[:40]!r} is not UNIPEN pen data here") from None
        pen_down = keyword == ".PEN_DOWN"
    if pen_down or not traces:
        raise bad_line(path, number, "the file ends before a digit is complete")
    return traces
