"""Smoothing and differentiating a signal along its first axis."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def smoothed(signal: NDArray[np.float64], width: float, derivative: int = 0) -> NDArray[np.float64]:
    """The signal, or a derivative of it, under a Gaussian whose deviation is `width` samples."""
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(signal, width, axis=0, order=derivative))
