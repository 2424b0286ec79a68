"""Calibrations under cross-validation, and the evidence that one is better than another."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..options._calibration import Calibration
from ..values._potentials import Floats


@dataclass(frozen=True, eq=False)
class Candidate:
    """A way to calibrate.

    Attributes:
        by_fold: for each fold, the calibration that was learnt without it.
        final: learns the calibration from all the folds.
        log_probs: log p(order | x) of each batched example, out of its fold; None if not measured.
        sharpness: what the scores have been multiplied by, since they were learnt.
    """

    name: str
    by_fold: list[Calibration]
    final: Callable[[], Calibration]
    log_probs: Floats | None = None
    sharpness: float = 1.0

    def penalised(self, penalty: float) -> Candidate:
        """With this much more taken from the score of each segment."""
        return self._changed(lambda old: replace(old, switch_penalty=old.switch_penalty + penalty))

    def sharpened(self, factor: float) -> Candidate:
        """With the score of every path multiplied by the factor."""
        return replace(self._changed(partial(_sharpened, factor)), sharpness=factor)

    def _changed(self, change: Callable[[Calibration], Calibration]) -> Candidate:
        name = "tuned" if self.name == "plain" else self.name
        return Candidate(name, list(map(change, self.by_fold)), lambda: change(self.final()))


def evidence(gains: Floats, least_error: float = 1e-3) -> float:
    """The mean gain in standard errors. The least error keeps mere rounding from counting."""
    if len(gains) < 2:
        return 0.0
    return float(gains.mean() / max(gains.std(ddof=1) / math.sqrt(len(gains)), least_error))


def likelier(new: Candidate, old: Candidate) -> float:
    """The evidence that the truths are more probable under the new one, by enough to matter."""
    assert new.log_probs is not None
    assert old.log_probs is not None
    gains = new.log_probs - old.log_probs
    if len(gains) < 2:
        return 0.0
    # One huge gain would be its own standard error, and hide all the others.
    limit = max(10.0, 3 * float(np.median(abs(gains))))
    # In a few easy sequences, overconfidence gains a little on each and its rare cost goes unseen.
    # So the gains must also add up to a few nats.
    least_error = max(2.0 / len(gains), 0.005 + 0.01 * abs(float(new.log_probs.mean())))
    return evidence(np.clip(gains, -limit, limit), least_error)


def _sharpened(factor: float, calibration: Calibration) -> Calibration:
    return replace(
        calibration,
        emission_scale=factor * calibration.emission_scale,
        transition_scale=factor * calibration.transition_scale,
        switch_penalty=factor * calibration.switch_penalty,
        biases={label: factor * bias for label, bias in calibration.biases.items()},
        correction=calibration.correction and calibration.correction.scaled(factor),
        grammar=calibration.grammar and calibration.grammar**factor,
    )
