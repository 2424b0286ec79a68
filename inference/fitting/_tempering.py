"""Tempering a model that counts the same evidence many times, since neighbouring frames are alike.

If τ frames give the evidence of one, the emissions are scaled by τ ** -power. A power of 1 would be
right if only the correlation were amiss, but it loses true segments where they are brief. So the
power is chosen from how the number of segments falls as it rises.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..options._calibration import Calibration
from ..values._transitions import Sticky, Transitions
from ._clear_segments import fewest_credible, keeping
from ._redundancy import redundancy_of
from ._segment_counts import PLAIN, SegmentCounts

# A model that is right measures up to about this.
_LEAST_REDUNDANCY = 1.3
# A redundancy above the first is believed only from an input that is so many times as long.
_LONG_REDUNDANCY, _LEAST_INDEPENDENT_FRAMES = 30, 100
_POWERS = (0.0, 0.5, 1.0, 1.5)
# The number of segments found, over the number that the transitions expect.
_LEAST_SHARE, _LEAST_EXCESS = 0.7, 1.1
_LEAST_SHARE_KEPT = 0.95
_EM_ROUNDS = 5
# An answer is shorter than the posterior's mean; but by more than this, it has lost segments.
_LEAST_SHARE_OF_MEAN = 0.75
# Each of these pairs gives no sign of spurious segments at its first, and a full one at its second.
_SECOND_FALL_OVER_FIRST, _INDEPENDENT_FRAMES_A_SEGMENT = (1.1, 0.7), (2.0, 3.0)
_LEAST_FALL = 0.02


def fit_tempering(counts: SegmentCounts) -> Calibration:
    """For an HMM."""
    tempering = _Tempering(counts, PLAIN)
    if (obstacle := tempering.obstacle()) is not None:
        return Calibration(notes=(obstacle,))

    n_expected = counts.expected()
    notes = [f"About {tempering.redundancy:.1f} neighbouring frames give the evidence of one."]
    if is_guessed := _looks_set_by_hand(counts.potentials[0].transitions):
        notes.append("The transitions look set by hand, so the odds of a switch are refitted.")
        tempering = _Tempering(counts, _penalty_by_em(counts, n_expected))
    else:
        notes.append(f"The transitions alone expect {n_expected:,.0f} segments.")
        if counts.mean() < _LEAST_SHARE * n_expected:
            return Calibration(notes=(*notes, "It finds far fewer already, so it is not tempered."))

    # Summing keeps the segments that Viterbi loses to tempering, so it bears more of it.
    sums = counts.method == "map"
    levelling = tempering.levelling()
    power = 0.5 * sums + 0.5 * levelling
    if not is_guessed and (counts.mean() if sums else counts.found()) > _LEAST_EXCESS * n_expected:
        # The second term guards against transitions that are too sticky for this input.
        wanted = max(n_expected, _LEAST_SHARE_OF_MEAN * counts.mean(tempering.at(1)))
        enough = tempering.power_for(wanted)
        power = max(power, (enough + 1) / 2 if sums else enough)

    fewest = fewest_credible(counts)
    if not is_guessed:
        # Only the levelling is evidence against a count that Viterbi and the transitions agree on.
        n_agreed = min(n_expected, counts.found(method="viterbi"))
        fewest = max(fewest, _LEAST_SHARE_KEPT * (1 - levelling) * n_agreed)
    tempered = replace(tempering.at(power), notes=tuple(notes))
    return keeping(fewest, counts, tempered, highest_scale=1.0)


def tempered_further(counts: SegmentCounts, fitted: Calibration) -> Calibration:
    """For a switch penalty that was fitted to this input, as if its frames were independent."""
    tempering = _Tempering(counts, fitted)
    return fitted if tempering.obstacle() else tempering.at(0.5 * tempering.levelling())


class _Tempering:
    """A calibration with its emission scale multiplied by powers of 1 / τ."""

    def __init__(self, counts: SegmentCounts, base: Calibration) -> None:
        self._counts, self._base = counts, base
        self.redundancy = redundancy_of(counts.emissions, counts.paths(base))

    def at(self, power: float) -> Calibration:
        scale = self._base.emission_scale * self.redundancy**-power
        return replace(self._base, emission_scale=scale)

    def obstacle(self) -> str | None:
        """Why the redundancy is no ground for tempering, if it is not."""
        if self.redundancy < _LEAST_REDUNDANCY:
            return "Neighbouring frames give about independent evidence."
        if self.redundancy > max(
            _LONG_REDUNDANCY, self._counts.n_frames / _LEAST_INDEPENDENT_FRAMES
        ):
            return (
                f"The evidence drifts over some {self.redundancy:,.0f} frames, and the input is "
                f"too short to tell such drift from true segments."
            )
        return None

    def levelling(self) -> float:
        """From 0 to 1, how clearly the count levels off as the power rises.

        Spurious segments go first, and the count then rests at those that the evidence supports.
        That needs no trust in the transitions, which Baum-Welch fits to the spurious ones too.
        But it means nothing unless a segment holds several independent frames.
        """
        n_frames = self._counts.n_frames_in_segments(self._base)
        n_independent = n_frames / self.redundancy / self._count(0)
        if not (room := _progress(n_independent, *_INDEPENDENT_FRAMES_A_SEGMENT)):
            return 0.0
        first, second = (math.log(a / b) for a, b in pairwise(map(self._count, _POWERS[:3])))
        if first < _LEAST_FALL:
            return 0.0
        return room * _progress(second / first, *_SECOND_FALL_OVER_FIRST)

    def power_for(self, wanted: float) -> float:
        """The lowest power at which no more segments are found, or else the highest."""
        if self._count(0) <= wanted:
            return 0.0
        for low, high in pairwise(_POWERS):
            if self._count(high) <= wanted:
                return low + (high - low) * _progress(wanted, self._count(low), self._count(high))
        return _POWERS[-1]

    def _count(self, power: float) -> float:
        return max(self._counts.found(self.at(power)), 1)


def _progress(value: float, start: float, stop: float) -> float:
    """How far the value is on the way from start to stop, from 0 to 1."""
    return min(max((value - start) / (stop - start), 0.0), 1.0)


def _penalty_by_em(counts: SegmentCounts, n_expected: float) -> Calibration:
    """The penalty under which the transitions expect as many segments as the posterior has."""

    def log_odds(n_segments: float) -> float:
        n_switches = max(n_segments - len(counts.potentials), 0)
        return math.log((n_switches + 0.5) / (max(counts.n_frames - n_segments, 0) + 0.5))

    found = PLAIN
    for _ in range(_EM_ROUNDS):
        found = Calibration(switch_penalty=log_odds(n_expected) - log_odds(counts.mean(found)))
    return found


def _looks_set_by_hand(transitions: Transitions) -> bool:
    """Whether each state's ways out all score the same. Then its stay is likely a guess too."""
    if isinstance(transitions, Sticky) and transitions.n_states > 2:
        return True
    source, target, score = transitions.arcs()
    source, score = source[source != target], score[:, source != target]
    first_of_state = np.searchsorted(source, source)
    # Where each state has one way out, that would hold of any model.
    has_choice = len(np.unique(source)) < len(source)
    return bool(np.allclose(score, score[:, first_of_state] if has_choice else score[:, :1]))
