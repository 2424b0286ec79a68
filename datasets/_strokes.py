"""The paper's single-stroke digits, as synthetic strokes: its own were never published."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ._dataset import Dataset, Example
from ._directions import N_ANGLES, angle_symbols, name_directions

# Each digit's corners, in a box 1 wide and 2 high, and how far along a leg they are rounded.
SHAPES: dict[str, tuple[list[tuple[float, float]], float]] = {
    "0": ([(1, 2), (0, 2), (0, 0), (1, 0), (1, 2)], 0.5),
    "1": ([(0, 2), (0, 0)], 0.2),
    "2": ([(0, 2), (1, 2), (1, 1), (0, 1), (0, 0), (1, 0)], 0.35),
    "3": ([(0, 2), (1, 2), (1, 1), (0.3, 1), (1, 1), (1, 0), (0, 0)], 0.5),
    "4": ([(0, 2), (0, 1), (1, 1), (1, 2), (1, 0)], 0.2),
    "5": ([(1, 2), (0, 2), (0, 1), (1, 1), (1, 0), (0, 0)], 0.35),
    "6": ([(1, 2), (0, 2), (0, 0), (1, 0), (1, 1), (0, 1)], 0.5),
    "7": ([(0, 2), (1, 2), (1, 0)], 0.2),
    "8": ([(1, 2), (0, 2), (0, 1), (1, 1), (1, 0), (0, 0), (0, 1), (1, 1), (1, 2)], 0.5),
    "9": ([(1, 2), (0, 2), (0, 1), (1, 1), (1, 2), (1, 0)], 0.35),
}
STEP = 0.12
CORNER_JITTER = 0.1
POINT_JITTER = 0.04
TILT = 0.12  # radians
_DOTS_A_STEP = 4


def strokes(*, seed: int = 0) -> Dataset:
    """Synthetic pen strokes of the ten digits.

    A frame is the angle of one pen step, in 16 sectors. Its label is the direction of the leg of
    the digit's outline that the step belongs to.

    Args:
        seed: the random seed for the strokes.

    Returns:
        A `Dataset` of symbols, with 160 training, 40 held-out and 200 test strokes.

    Example:
        >>> from runless import datasets
        >>> stroke = datasets.strokes().test[140]
        >>> stroke.word, stroke.order
        ('7', ('right', 'down'))
    """
    rng = np.random.default_rng(seed)
    train, held_out, test = (
        [_draw(digit, rng) for digit in SHAPES for _ in range(copies)] for copies in (16, 4, 20)
    )
    return Dataset(train, held_out, test, "symbols", N_ANGLES)


def _draw(digit: str, rng: np.random.Generator) -> Example:
    outline, rounding = SHAPES[digit]
    directions = name_directions(np.diff(np.array(outline, dtype=float), axis=0))
    corners = np.array(outline) + rng.normal(0, CORNER_JITTER, (len(outline), 2))
    legs = np.diff(corners, axis=0)
    step = STEP * rng.uniform(0.75, 1.25)
    counts = np.maximum(2, np.rint(np.hypot(*legs.T) / step)).astype(int)
    steps = np.repeat(legs / counts[:, None], counts, axis=0)

    # Averaging each step with its neighbours turns the corners into arcs.
    reach = round(rounding / step)
    padded = np.pad(steps, ((reach, reach), (0, 0)), mode="edge")
    steps = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0).mean(axis=2)

    tilt = rng.normal(0, TILT)
    rotation = np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]])
    points = np.vstack([[0, 0], steps.cumsum(axis=0)]) @ rotation
    points += rng.normal(0, POINT_JITTER, points.shape)
    labels = tuple(np.repeat(directions, counts).tolist())
    return Example(angle_symbols(points), labels, word=digit)


def stroke_picture(example: Example, height: int = 8) -> NDArray[np.float64]:
    """An image of the stroke, with ink of 0 or 1, retraced from its angles by steps of one size."""
    turns = np.repeat(example.frames, _DOTS_A_STEP) / N_ANGLES
    trace = np.cumsum(np.exp(-2j * np.pi * turns))
    points = np.column_stack([trace.imag, trace.real])
    points -= points.min(axis=0)
    rows, columns = np.rint(points * (height - 1) / points.max()).astype(int).T
    image = np.zeros((height, columns.max() + 1))
    image[rows, columns] = 1
    return image
