"""Giving a frame classifier the transitions that it lacks.

Its probabilities, raised to a power and renormalised, serve as the emissions of an HMM whose state
is redrawn at each frame with one probability, by the states' shares of all frames. The power and
that probability maximise the HMM's likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runless.cyx.internal import gaps

from ..chain._labelling import IGNORED, Labelling
from ..options._calibration import Calibration
from ..values._potentials import Floats, Potentials
from ..values._transitions import Indices
from ._examples import WIDEST_GAP, WIDEST_SCORE, median_gap, no_derivatives
from ._paths import HostMoves, Paths

# Smooth outputs would be sharpened without end, so the scale stops at 3, or at a gap of 12 nats.
_HIGHEST_SCALE, _SHARP_GAP = 3.0, 12.0
_SCALE_STEP, _MOST_SCALES = 1.5, 10
_MOST_ROUNDS, _SETTLED = 8, 0.05
# CTC's labels are spikes: this many frames on, they recur hardly more often than by chance.
_LAGS, _LEAST_PERSISTENCE = (4, 5, 6, 7), 0.15


class _Fit(NamedTuple):
    scale: float
    redraw: float
    penalty: float
    duration: float
    log_likelihood: float


def fit_stickiness(potentials: Sequence[Potentials], labelling: Labelling) -> Calibration:
    n_states = len(labelling.label_of)
    if labelling.has_tags:
        return Calibration(notes=("Its tags mark their own segments, so it needs no transitions.",))
    if n_states == 1 or all(one.n_frames == 1 for one in potentials):
        return Calibration(notes=("There is no switch between states to learn from.",))

    below = gaps(np.vstack([one.emission for one in potentials]), WIDEST_GAP)
    likeliest = below.argmin(axis=1)
    if _looks_like_ctc(labelling.label_of[likeliest]):
        return Calibration(notes=("Its ignored label acts as CTC's blank, so nothing is sticky.",))

    moves = HostMoves.of_block(labelling, np.arange(len(labelling.label_of)))
    chain = _StickyChain(below, Paths(moves, [p.n_frames for p in potentials]))
    n_changes = np.count_nonzero(np.diff(likeliest))
    highest = min(max(_SHARP_GAP / median_gap(below), 1.0), _HIGHEST_SCALE)
    best = chain.fit(highest, (n_changes + 1) / (len(below) + 1))
    for _ in range(_MOST_SCALES):
        softer = chain.fit(best.scale / _SCALE_STEP, best.redraw)
        if softer.log_likelihood <= best.log_likelihood + 1:
            break
        best = softer

    if best.penalty < 1:
        return Calibration(notes=("Neighbouring frames seldom share a label, so none is sticky.",))
    note = f"A state lasts {best.duration:.1f} frames on average."
    return Calibration(best.scale, best.penalty, notes=(note,))


def _looks_like_ctc(labels: Indices) -> bool:
    """Whether these frames are often blank, with labels that do not last."""
    counts = np.bincount(labels - IGNORED)
    if counts[0] < min(counts.max(), 1.5 * counts[counts > 0].mean()):
        return False
    earlier = np.concatenate([labels[:-lag] for lag in _LAGS])
    later = np.concatenate([labels[lag:] for lag in _LAGS])
    is_labelled, shares = earlier != IGNORED, counts[1:] / len(labels)
    if not is_labelled.any():
        return True
    recurs, by_chance = np.mean(later == earlier, where=is_labelled), shares @ shares / shares.sum()
    return bool(recurs - by_chance < _LEAST_PERSISTENCE * (1 - by_chance))


class _StickyChain:
    def __init__(self, below: Floats, paths: Paths) -> None:
        self._below, self._lattice = below.astype(np.float32), paths.free()
        self._n_sequences = len(paths.firsts)

    def fit(self, scale: float, redraw: float) -> _Fit:
        """By EM, from a guess at the probability of a redraw."""
        emission = np.exp(np.maximum(np.float32(-scale) * self._below, -WIDEST_SCORE))
        n_frames, n_states = emission.shape
        emission /= (emission @ np.ones(n_states, np.float32))[:, None]
        shares = (emission.sum(axis=0, dtype=np.float64) + 1 / n_states) / (n_frames + 1)
        n_steps = n_frames - self._n_sequences
        for _ in range(_MOST_ROUNDS):
            # A likelihood is probability / share, and that division is moved into the moves.
            stay = (1 - redraw) / shares + redraw
            moves = np.append(stay, np.full(n_states, redraw))[None]
            weights = emission[:, :, None], moves, np.ones((1, 1)), np.ones(1)
            derivatives = no_derivatives(weights)
            logs = self._lattice.sweep(*weights, np.ones(self._n_sequences), derivatives)
            by_stay, by_switch = derivatives[1].reshape(2, n_states)
            n_switches = redraw * by_switch.sum()
            before, redraw = redraw, (n_switches + redraw * by_stay.sum() + 1) / (n_steps + 2)
            if abs(redraw - before) < _SETTLED * before:
                break
        penalty = shares @ np.log((1 - redraw) / shares / redraw + 1)
        return _Fit(scale, redraw, penalty, n_frames / (n_switches + self._n_sequences), logs.sum())
