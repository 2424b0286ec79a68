"""How many neighbouring frames carry the evidence of one independent frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..values._potentials import Floats
from ..values._transitions import Indices
from ._examples import WIDEST_GAP

_FIRST_WINDOW = 30  # frames


def redundancy_of(emissions: Sequence[Floats], paths: Sequence[Indices]) -> float:
    """The integrated autocorrelation time, inside segments, of the evidence against the paths."""
    path, frames = np.concatenate(paths), np.arange(sum(map(len, paths)))
    scores = np.vstack(emissions)
    against = np.clip(scores - scores[frames, path, None], -WIDEST_GAP, WIDEST_GAP).astype(
        np.float32
    )
    residual = np.copysign(np.log1p(abs(against)), against)
    for state in np.unique(path):
        own = path == state
        residual[own] -= residual[own].mean(axis=0)
    variance = float(np.vdot(residual, residual))
    if variance <= 1e-6 * len(path):
        return 1.0

    begins = np.append(True, path[1:] != path[:-1])
    begins[np.cumsum([len(each) for each in paths[:-1]], dtype=np.intp)] = True
    stop = np.append(np.flatnonzero(begins)[1:], len(path))[begins.cumsum() - 1]
    sums = residual.cumsum(axis=0)

    def within(window: int) -> float:
        # τ = 1 + 2 Σ_t r_t · (r_{t+1} + ... + r_{t+window-1}) / Σ_t r_t · r_t
        ahead = sums[np.minimum(frames + window, stop) - 1] - sums
        return 1 + 2 * float(np.vdot(residual, ahead)) / variance

    # Far lags add mostly noise, so the window grows only until the correlation has died out in it.
    window = _FIRST_WINDOW
    while (redundancy := within(window)) > window / 2:
        window *= 2
    return redundancy
