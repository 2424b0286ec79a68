"""One sequence's kernels, and the rule that makes their answers exact.

A pass first runs on scaled weights with much pruning, and reports a bound on the mass that it lost.
While that is not negligible beside the answer itself, the pass is run again: with less pruning,
and then on logarithms.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import (
    LOG_TOLERATED_LOSS,
    AlignmentBand,
    Chain,
    ForcedAlignment,
    Heuristic,
    allows_alignment_band,
    best_path,
    state_occupancy,
)

from ..errors import ImpossibleSequenceError, InputError
from ..values._potentials import Floats
from ._impossible import impossible_input
from ._model import Model

# A retry prunes this many nats below the answer, so a million prefixes lose under 1e-10 of it.
RETRY_DEPTH = 40.0
# Scaled weights can be trusted this many nats below the best that the heuristic allows.
_SCALED_REACH = 230.0
_DEEPEST_FINITE_CUTOFF = -1e6
# Past this many frames times segments, the tight heuristic saves more than it costs.
_LARGE_TABLE = 1e6
# In nats. The beam of a forced alignment starts this deep, and deepens until the answer is no more
# than this many times deeper.
_FIRST_BEAM_DEPTH, _BEAMS_PER_TABLE = 100.0, 32
# Logarithms of this size are only right to 1e-5.
_LARGEST_GAP = 1e11


class Precision:
    """The arithmetic and the pruning of one run of a pass.

    Attributes:
        logs: whether it runs on logarithms, and not on scaled weights.
        log_cutoff: the log of the most probability that it may prune at one edge.
    """

    __slots__ = ("log_cutoff", "logs")

    def __init__(self, logs: bool, log_cutoff: float = math.inf) -> None:
        self.logs = logs
        self.log_cutoff = log_cutoff

    def accepts(self, log_answer: float, log_lost: float) -> bool:
        """Whether a pass at this precision has lost a negligible share of its answer."""
        drops_nothing = self.logs and self.log_cutoff == -math.inf
        return drops_nothing or log_lost <= log_answer + LOG_TOLERATED_LOSS

    def increase(self, log_answer: float, log_root: float = 0.0) -> None:
        """Prepare a more precise run. `log_root` is the heuristic's bound on every answer."""
        reach = log_root - _SCALED_REACH
        wanted = log_answer - RETRY_DEPTH
        if log_answer == -math.inf:  # nothing was found, so the answer's size is unknown
            deeper = log_root + 8 * (self.log_cutoff - log_root)
            wanted = reach if self.log_cutoff > reach else deeper
        stuck = wanted >= self.log_cutoff - 1
        if (stuck and self.logs) or wanted < log_root + _DEEPEST_FINITE_CUTOFF:
            wanted = -math.inf
        self.logs = self.logs or stuck or not wanted >= reach > -math.inf
        self.log_cutoff = wanted


class Engine:
    """The chains and heuristics of one sequence, each made when first needed and never changed."""

    __slots__ = ("_chains", "_guides", "_occupancy", "chain", "logs", "model", "scores")

    def __init__(self, model: Model, emission: Floats) -> None:
        self.model = model
        self.scores = model.scores(emission)
        self._chains: dict[bool, Chain] = {}
        self._guides: dict[tuple[bool, bool], Heuristic] = {}
        self._occupancy: Floats | None = None
        self.logs = not self.chain_in(logs=False).usable
        if self.logs:
            self._chains.clear()
        self.chain = self.chain_in(self.logs)
        if not self.chain.usable:
            self.best_path()  # raises, with the frame, unless scores near -1e308 are to blame
            raise ImpossibleSequenceError("the probability of the input is too small to represent")
        if self.logs and self.chain.max_rescale > _LARGEST_GAP:
            raise InputError(
                f"every path meets scores {self.chain.max_rescale:.2g} below the largest, which "
                f"leaves too few digits to compare paths; write the impossible as -inf",
                frame=self.chain.max_rescale_frame,
            )

    def chain_in(self, logs: bool) -> Chain:
        if logs not in self._chains:
            self._chains[logs] = Chain(self.model.graph(logs), self.scores)
        return self._chains[logs]

    def heuristic(self, logs: bool, tight: bool = True) -> Heuristic:
        if (logs, tight) not in self._guides:
            self._guides[logs, tight] = Heuristic(self.chain_in(logs), tight)
        return self._guides[logs, tight]

    def best_path(self) -> tuple[NDArray[np.integer[Any]], float]:
        """The best path, in the user's states, and its score."""
        path, score = best_path(self.model.graph(logs=True), self.scores)
        if path is None:
            raise impossible_input(self.model, len(self.scores), int(score))
        origin = self.model.topology.origin
        return (path if origin is None else origin[path]), score

    def occupancy(self) -> Floats:
        """P(state | x) at each frame, for the kernel's states."""
        if self._occupancy is None:
            self._occupancy = state_occupancy(self.chain)
        return self._occupancy

    def alignment(self, labels: Sequence[int], *, keep: bool = False) -> ForcedAlignment | None:
        """The exact forced alignment of an order; None if no path gives it."""
        if len(labels) > min(len(self.scores), len(self.collapse_repeats(labels))):
            return None
        sequence = np.array(labels, dtype=np.int32)
        is_large = len(labels) * len(self.scores) > _LARGE_TABLE
        may_confine = is_large and allows_alignment_band(self.chain.graph)
        precision = Precision(self.logs)
        while True:
            heuristic = self.heuristic(precision.logs, is_large)
            alignment = ForcedAlignment(heuristic, sequence, precision.log_cutoff, keep)
            if precision.accepts(alignment.log_prob, alignment.log_lost):
                break
            precision.increase(alignment.log_prob, alignment.log_root)
            misfit = alignment.log_root - precision.log_cutoff
            if may_confine and (misfit > _SCALED_REACH or alignment.log_prob == -math.inf):
                may_confine = False
                # The tight heuristic makes the table shallower by log_root, but has its own cost.
                heuristic = self.heuristic(logs=True, tight=-alignment.log_root > misfit)
                alignment, log_lost = _align_in_band(heuristic, sequence, keep)
                if Precision(logs=True).accepts(alignment.log_prob, log_lost):
                    break
        return alignment if alignment.log_prob > -math.inf else None

    def log_prob(self, labels: Sequence[int]) -> float:
        alignment = self.alignment(labels)
        return -math.inf if alignment is None else min(alignment.log_prob, 0.0)

    def without_roundoff(self, probabilities: Floats, magnified: float = 1.0) -> Floats:
        """Set to zero what may be only roundoff, so that impossible events keep probability 0."""
        probabilities[probabilities <= self.chain.roundoff * magnified] = 0.0
        return np.minimum(probabilities, 1.0, out=probabilities)

    def collapse_repeats(self, labels: Sequence[int]) -> list[int]:
        """Merge equal neighbours where the model cannot open that label twice in a row."""
        if not any(map(operator.eq, labels, labels[1:])):
            return list(labels)
        repeatable = self.model.repeatable_labels()
        return [b for a, b in pairwise([-1, *labels]) if a != b or repeatable[b]]


def _align_in_band(
    heuristic: Heuristic, sequence: NDArray[np.int32], keep: bool
) -> tuple[ForcedAlignment, float]:
    """Align a long order that fits badly. Also returns a bound on the mass outside its band."""
    band, depth = AlignmentBand(heuristic, sequence), _FIRST_BEAM_DEPTH
    # The nearer the cutoff is to the answer, the narrower the table. So ever deeper beams estimate
    # the answer, for as long as they cost much less than that table would.
    log_prob = band.forward(-math.inf, depth)
    while -log_prob > _BEAMS_PER_TABLE * depth and band.log_lost > -math.inf:
        depth *= 4
        log_prob = max(log_prob, band.forward(log_prob - RETRY_DEPTH, depth))
    log_prob = band.forward(log_prob - RETRY_DEPTH, math.inf)
    frames = band.narrow(log_prob - RETRY_DEPTH)
    return ForcedAlignment(heuristic, sequence, -math.inf, keep, frames), band.log_lost
