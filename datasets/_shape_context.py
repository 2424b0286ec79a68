"""Shape contexts (Belongie, Malik and Puzicha) of the ink in a patch that slides over an image."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.bool_]
Descriptors = NDArray[np.float32]

HEIGHT, WIDTH = 16, 7
RING_EDGES = (1.5, 3, 6, 12)
N_SECTORS = 12
N_BINS = (len(RING_EDGES) + 1) * N_SECTORS


def shape_contexts(image: Image) -> tuple[NDArray[np.intp], Descriptors]:
    """For each column's patch and each ink point in it: the column, and the point's descriptor.

    A descriptor is the share of the patch's other ink in each of 5 rings by 12 sectors.
    """
    padded = np.pad(image, ((0, 0), (WIDTH // 2, WIDTH // 2)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (HEIGHT, WIDTH))
    patches = windows.reshape(image.shape[1], HEIGHT * WIDTH)
    counts = (patches.astype(np.float32) @ _bins()).reshape(*patches.shape, N_BINS)[patches]
    return np.nonzero(patches)[0], counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def learn_codes(descriptors: Descriptors, n_codes: int, rng: np.random.Generator) -> Descriptors:
    """A dictionary of typical descriptors, by k-means."""
    from scipy.cluster.vq import kmeans2

    first = rng.choice(np.unique(descriptors, axis=0), n_codes, replace=False)
    codes: Descriptors = kmeans2(descriptors, first, iter=20, minit="matrix")[0]
    return codes


def code_histograms(image: Image, codes: Descriptors) -> NDArray[np.float64]:
    """(columns, codes): how many ink points of each column's patch are nearest to each code."""
    from scipy.cluster.vq import vq

    histograms = np.zeros((image.shape[1], len(codes)))
    columns, descriptors = shape_contexts(image)
    if len(columns):
        np.add.at(histograms, (columns, vq(descriptors, codes)[0]), 1)
    return histograms


@cache
def _bins() -> Descriptors:
    """[other, point * N_BINS + bin] is 1 where `other` lies in that bin as seen from `point`."""
    rows, columns = np.divmod(np.arange(HEIGHT * WIDTH), WIDTH)
    down, across = rows[:, None] - rows, columns[:, None] - columns
    ring = np.searchsorted(RING_EDGES, np.hypot(down, across))
    # The offset keeps the axes and the diagonals, where many pixels lie, off the sectors' edges.
    sector = np.floor(np.arctan2(down, across) / (2 * np.pi) * N_SECTORS + 0.25) % N_SECTORS
    bins: Descriptors = np.eye(N_BINS, dtype=np.float32)[ring * N_SECTORS + sector.astype(int)]
    bins[np.diag_indices(HEIGHT * WIDTH)] = 0
    return bins.reshape(HEIGHT * WIDTH, -1)
