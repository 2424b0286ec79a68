"""Pen movements as frames and as labels. y grows upwards."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

DIRECTIONS = ("right", "up", "left", "down")
N_ANGLES = 16


def quantise(steps: Points, n_angles: int) -> NDArray[np.intp]:
    """The nearest of `n_angles` headings to each (dx, dy), anticlockwise from 0 for right."""
    turns = np.arctan2(steps[:, 1], steps[:, 0]) / (2 * np.pi)
    headings: NDArray[np.intp] = np.rint(turns * n_angles).astype(np.intp) % n_angles
    return headings


def angle_symbols(points: Points) -> NDArray[np.intp]:
    """A frame for each step between successive points."""
    return quantise(np.diff(points, axis=0), N_ANGLES)


def name_directions(steps: Points) -> tuple[str, ...]:
    return tuple(DIRECTIONS[heading] for heading in quantise(steps, len(DIRECTIONS)))
