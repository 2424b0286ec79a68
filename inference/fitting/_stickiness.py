"""Giving a frame classifier the transitions that it lacks.

Its probabilities, raised to a power and renormalised, serve as the emissions of an HMM whose state
is redrawn at each frame with one probability, by the states' shares of all frames. The power and
that probability maximise the HMM's likelihood.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from runless.cyx.internal import gaps

from ..chain._labelling import IGNORED
from ..options._calibration import Calibration
from ..values._potentials import Floats
from ..values._transitions import Indices
from ._clear_segments import fewest_credible, keeping
from ._examples import WIDEST_GAP, WIDEST_SCORE, median_gap, no_derivatives
from ._paths import HostMoves, Paths
from ._segment_counts import SegmentCounts
from ._tempering import tempered_further

# Smooth outputs would be sharpened without end, so the scale stops at 3, or at a gap of 12 nats.
_HIGHEST_SCALE, _SHARP_GAP = 3.0, 12.0
_SCALE_STEP, _MOST_SCALES = 1.5, 10
_MOST_ROUNDS, _SETTLED = 8, 0.05
# On weak evidence EM hardly moves from a high probability of a redraw, so it also starts low.
_HIGH_REDRAW, _LOW_REDRAW = 0.2, 0.03
# CTC's labels are spikes: this many frames on, they recur hardly more often than by chance.
_LAGS, _LEAST_PERSISTENCE = (4, 5, 6, 7), 0.15
# A fit may overrule this share of the frames' best states, or as many as the classifier doubts.
_MOST_OVERRULED = 0.2
# Noise recurs no more at the next frame than later. Past this ratio of the odds, it is not noise.
_MOST_ODDS_RATIO, _ODDS_SLACK = 1.25, 0.02  # small odds are measured roughly
# With more of its segments credible than this, a classifier shows no sign of noise.
_MOST_CREDIBLE = 0.9


class _Fit(NamedTuple):
    scale: float
    redraw: float
    penalty: float
    duration: float
    log_likelihood: float

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.scale, self.penalty)


def fit_stickiness(counts: SegmentCounts) -> Calibration:
    potentials, labelling = counts.potentials, counts.labelling
    n_states = len(labelling.label_of)
    if labelling.has_tags:
        return Calibration(notes=("Its tags mark their own segments, so it needs no transitions.",))
    if n_states == 1 or all(one.n_frames == 1 for one in potentials):
        return Calibration(notes=("There is no switch between states to learn from.",))

    below = gaps(np.vstack(counts.emissions), WIDEST_GAP)
    likeliest = below.argmin(axis=1)
    if _looks_like_ctc(labelling.label_of[likeliest]):
        return Calibration(notes=("Its ignored label acts as CTC's blank, so nothing is sticky.",))

    if below.any() and below[below > 0].min() >= WIDEST_GAP:
        note = "All but its best labels have probability 0, so nothing shows where it errs."
        return Calibration(notes=(note,))

    moves = HostMoves.of_block(labelling, np.arange(len(labelling.label_of)))
    chain = _StickyChain(below, Paths(moves, [p.n_frames for p in potentials]))
    n_changes = np.count_nonzero(np.diff(likeliest))
    highest = min(max(_SHARP_GAP / median_gap(below), 1.0), _HIGHEST_SCALE)
    fits = [chain.fit(highest, (n_changes + 1) / (len(below) + 1))]
    for _ in range(_MOST_SCALES):
        softer = chain.fit(fits[-1].scale / _SCALE_STEP, fits[-1].redraw)
        if softer.redraw > _HIGH_REDRAW:
            other = chain.fit(softer.scale, _LOW_REDRAW)
            softer = other if other.log_likelihood > softer.log_likelihood + 1 else softer
        if softer.log_likelihood <= fits[-1].log_likelihood + 1:
            break
        fits.append(softer)

    best = _softest_credible(fits, counts, below)
    if best.penalty < 1:
        return Calibration(notes=("Neighbouring frames seldom share a label, so none is sticky.",))
    notes = [f"A state lasts {best.duration:.1f} frames in the fitted chain; the truth may differ."]
    if best is not fits[-1]:
        notes.append("Softer scores would be likelier, but would overrule too many frames.")
    fitted = replace(tempered_further(counts, best.calibration), notes=tuple(notes))

    # An overconfident classifier's errors are clear segments too, but scattered single frames.
    fewest = fewest_credible(counts)
    is_noisy = fewest < _MOST_CREDIBLE * counts.found(method="viterbi")
    if is_noisy and _overrules_noise(np.concatenate(counts.paths(best.calibration)), likeliest):
        return fitted
    return keeping(fewest, counts, fitted)


def _softest_credible(fits: list[_Fit], counts: SegmentCounts, below: Floats) -> _Fit:
    """The last fit, unless it has found something slower than the labels, as a key is to chords.

    Such a fit overrules many frames, and they come in runs, since they are true segments. An
    overconfident classifier is overruled as often, but at scattered frames.
    """

    def path_of(fit: _Fit) -> Indices:
        return np.concatenate(counts.paths(fit.calibration))

    def overruled(fit: _Fit) -> float:
        return float(np.mean(below[np.arange(len(below)), path_of(fit)] > 0))

    doubted = 1 - float(np.mean(1 / np.exp(-below).sum(axis=1)))
    if overruled(fits[-1]) <= max(_MOST_OVERRULED, doubted):
        return fits[-1]
    if _overrules_noise(path_of(fits[-1]), below.argmin(axis=1)):
        return fits[-1]
    most = max(_MOST_OVERRULED / 2, doubted)
    return next((fit for fit in reversed(fits) if overruled(fit) <= most), fits[0])


def _overrules_noise(path: Indices, likeliest: Indices) -> bool:
    """Whether an overruled state recurs as often later in its segment as at the next frame."""
    segment = np.cumsum(np.diff(path, prepend=path[0]) != 0)
    if len(path) <= _LAGS[0] * (segment[-1] + 1):  # the segments are too brief to show it
        return False

    def odds(*lags: int) -> float:
        tally = np.ones(2)
        for lag in lags:
            is_pair = (path != likeliest)[:-lag] & (segment[lag:] == segment[:-lag])
            tally += np.bincount((likeliest[lag:] == likeliest[:-lag])[is_pair], minlength=2)
        return float(tally[1] / tally[0])

    # True segments may come back in a rhythm, so the frame after next is compared too.
    return odds(1) <= _MOST_ODDS_RATIO * min(odds(2), odds(*_LAGS)) + _ODDS_SLACK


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
