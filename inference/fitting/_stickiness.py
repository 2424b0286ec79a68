"""Giving a frame classifier the transitions that it lacks.

Its probabilities, raised to a power and renormalised, serve as the emissions of an HMM in which
every state stays with one probability. Both numbers maximise that HMM's likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...cyx._features import gaps
from .._calibration import Calibration
from .._labelling import IGNORED, Labelling
from .._potentials import Floats, Potentials
from .._transitions import Indices
from ._examples import WIDEST_GAP, median_gap, no_derivatives
from ._paths import HostMoves, Paths

# Smooth outputs would be sharpened without end, so the scale stops at 3, or at a gap of 12 nats.
_HIGHEST_SCALE, _SHARP_GAP = 3.0, 12.0
_SCALE_STEP, _MOST_SCALES = 1.5, 10
_MOST_ROUNDS = 8
# CTC's labels last fewer frames than this, and its blank follows more than this share of them.
_SPIKE_FRAMES, _BLANK_SHARE = 4.0, 0.25


def fit_stickiness(potentials: Sequence[Potentials], labelling: Labelling) -> Calibration:
    if labelling.has_tags:
        return Calibration(notes=("Its tags mark their own segments, so it needs no transitions.",))
    below = gaps(np.vstack([one.emission for one in potentials]), WIDEST_GAP)
    paths = Paths(HostMoves.hub(labelling), [one.n_frames for one in potentials])
    likeliest = below.argmin(axis=1)
    begins = np.append(True, likeliest[1:] != likeliest[:-1])
    begins[paths.firsts] = False
    if _looks_like_ctc(labelling.label_of[likeliest] == IGNORED, begins):
        return Calibration(
            notes=("Its ignored label acts as CTC's blank: it needs no transitions.",)
        )
    n_states, n_steps = below.shape[1], len(below) - len(potentials)
    if n_states == 1 or n_steps == 0:
        return Calibration(notes=("There is no switch between states to learn from.",))

    chain = _StickyChain(below, paths)
    scale = min(max(_SHARP_GAP / median_gap(below), 1.0), _HIGHEST_SCALE)
    log_likelihood, switch = chain.fit(scale, (begins.sum() + 1) / (n_steps + 2))
    for _ in range(_MOST_SCALES):
        found, its_switch = chain.fit(scale / _SCALE_STEP, switch)
        if found <= log_likelihood + 1:
            break
        scale, log_likelihood, switch = scale / _SCALE_STEP, found, its_switch
    penalty = math.log((1 - switch) / switch * (n_states - 1))
    if penalty < 1:
        return Calibration(notes=("Neighbouring frames seldom share a label, so none is sticky.",))
    note = (
        f"A state lasts {1 / switch:.1f} frames on average, so it stays with p = {1 - switch:.3g}."
    )
    return Calibration(scale, penalty, notes=(note,))


def _looks_like_ctc(is_ignored: Indices, begins: Indices) -> bool:
    n_blanks, n_labels = (begins & is_ignored).sum(), (begins & ~is_ignored).sum()
    is_spiky = (~is_ignored).sum() <= _SPIKE_FRAMES * (n_labels + 1)
    return bool(is_ignored.any() and is_spiky and n_blanks >= _BLANK_SHARE * n_labels)


class _StickyChain:
    def __init__(self, below: Floats, paths: Paths) -> None:
        self._below, self._trellis = below.astype(np.float32), paths.free()
        self._n_sequences = len(paths.firsts)

    def fit(self, scale: float, switch: float) -> tuple[float, float]:
        """The log-likelihood and the probability of a switch, by EM from a guess at the latter."""
        emission = np.exp(np.maximum(np.float32(-scale) * self._below, -60))
        n_frames, n_states = emission.shape
        emission /= (emission @ np.ones(n_states, np.float32))[:, None]
        for _ in range(_MOST_ROUNDS):
            moves = np.repeat([1 - switch, switch / (n_states - 1)], n_states)[None]
            weights = emission[:, :, None], moves, np.ones((1, 1)), np.ones(1)
            derivatives = no_derivatives(weights)
            logs = self._trellis.sweep(*weights, np.ones(self._n_sequences), derivatives)
            n_switches = float((derivatives[1] * moves)[0, n_states:].sum())
            before, switch = switch, (n_switches + 1) / (n_frames - self._n_sequences + 2)
            if abs(switch - before) < 0.05 * before:
                break
        return float(logs.sum()), switch
