"""Mel cepstra, the usual frames of a speech recogniser."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

RATE = 8_000
WINDOW, HOP = 200, 80  # 25 ms, every 10 ms
N_CEPSTRA = 13

_FFT_SIZE = 256
_N_BANDS = 24
_PRE_EMPHASIS = 0.97
_SILENCE = 1e-10  # keeps the log of an empty band finite


def cepstra(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """(frames, 26): 13 cepstra and their slopes. Frame t is centred on sample t HOP + WINDOW/2."""
    from scipy.fft import dct

    emphasised = np.append(samples[:1], samples[1:] - _PRE_EMPHASIS * samples[:-1])
    windows = np.lib.stride_tricks.sliding_window_view(emphasised, WINDOW)[::HOP]
    power = np.abs(np.fft.rfft(windows * np.hamming(WINDOW), _FFT_SIZE)) ** 2
    static = dct(np.log(power @ _mel_bands().T + _SILENCE), norm="ortho")[:, :N_CEPSTRA]
    return np.hstack([static, np.gradient(static, axis=0)])


def _mel_bands() -> NDArray[np.float64]:
    """Overlapping triangles, evenly spaced in mels: a row a band, a column a frequency."""
    mels = np.linspace(0, np.log1p(RATE / 2 / 700), _N_BANDS + 2)
    corners = 700 * np.expm1(mels)
    frequencies = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE)
    return np.array(
        [np.interp(frequencies, corners[band : band + 3], [0, 1, 0]) for band in range(_N_BANDS)]
    )
