"""Strings of scikit-learn's bundled handwritten digits, joined without segmentation."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from ._dataset import Dataset, Example, draw_string

Glyph = tuple[str, NDArray[np.float64]]

CONTEXT = 2
FULL_INK = 16
TRAIN_STOP, HELD_OUT_STOP = 900, 1157
TEST_BLOCK = 20


def digit_strings(*, seed: int = 0) -> Dataset:
    """Strings of 3 to 6 handwritten digits, joined from the images that scikit-learn bundles.

    Neighbouring digits always differ. Each 8 by 8 image loses its blank margins, so widths vary
    and nothing marks a boundary. A frame is a pixel column with the two on either side. No image
    occurs in two parts. The test images are cut into blocks of 20, and the 15 strings made from
    one block form a group.

    Args:
        seed: the random seed for the choice of images.

    Returns:
        A `Dataset` of vectors, with 400 training, 100 held-out and 480 test strings.
    """
    from sklearn.datasets import load_digits

    bundled = load_digits()
    glyphs = [
        (str(digit), _trim(image / FULL_INK))
        for digit, image in zip(bundled.target, bundled.images, strict=True)
    ]
    rng = np.random.default_rng(seed)
    train = [_join(glyphs[:TRAIN_STOP], rng) for _ in range(400)]
    held_out = [_join(glyphs[TRAIN_STOP:HELD_OUT_STOP], rng) for _ in range(100)]
    test = [
        _join(glyphs[first : first + TEST_BLOCK], rng, group=first)
        for first in range(HELD_OUT_STOP, len(glyphs), TEST_BLOCK)
        for _ in range(15)
    ]
    return Dataset(train, held_out, test, "vectors")


def digit_string_picture(example: Example) -> NDArray[np.float64]:
    """The (8, columns) image that an example was read from, with ink from 0 to 1."""
    windows: NDArray[np.float64] = example.frames.reshape(len(example.frames), -1, 2 * CONTEXT + 1)
    return windows[:, :, CONTEXT].T


def _trim(image: NDArray[np.float64]) -> NDArray[np.float64]:
    inked = np.flatnonzero(image.any(axis=0))
    return image[:, inked[0] : inked[-1] + 1]


def _join(glyphs: list[Glyph], rng: np.random.Generator, group: Hashable = None) -> Example:
    chosen = draw_string(glyphs, rng)
    columns = np.pad(np.hstack([image for _, image in chosen]).T, ((CONTEXT, CONTEXT), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(columns, 2 * CONTEXT + 1, axis=0)
    labels = tuple(digit for digit, image in chosen for _ in range(image.shape[1]))
    return Example(windows.reshape(len(labels), -1).copy(), labels, group)
