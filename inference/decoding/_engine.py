"""One sequence's kernels, and the rule that makes their answers exact.

A pass first runs on scaled weights and narrow windows, and reports a bound on the mass that it
lost. While that is not negligible beside the answer itself, the pass is run again: with wider
windows, and then on logarithms.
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
    Chain,
    Corridor,
    Guide,
    Spelling,
    best_path,
    has_corridors,
    state_occupancy,
)

from ..errors import ImpossibleSequenceError, InputError
from ..values._potentials import Floats
from ._impossible import impossible_input
from ._model import Model

# A retry cuts this far below the answer: enough for a million windows to lose under 1e-10 of it.
RETRY_DEPTH = 40.0
# Scaled weights can be trusted this many nats below the best that the guide allows.
_SCALED_REACH = 230.0
_DEEPEST_FINITE_CUT = -1e6
# Past this many frames times segments, the tight guide saves more than it costs.
_LARGE_TABLE = 1e6
# In nats. A beam over a long sequence begins so deep, and deepens until the answer lies no more
# than so many times deeper.
_FIRST_BEAM_DEPTH, _BEAMS_PER_TABLE = 100.0, 32
# Logarithms of this size are only right to 1e-5.
_LARGEST_GAP = 1e11


class Effort:
    """How carefully a pass is to be run.

    Attributes:
        logs: whether it runs on logarithms, and not on scaled weights.
        log_cut: the log of the most probability that a window may drop at one edge.
    """

    __slots__ = ("log_cut", "logs")

    def __init__(self, logs: bool, log_cut: float = math.inf) -> None:
        self.logs = logs
        self.log_cut = log_cut

    def accepts(self, log_answer: float, log_lost: float) -> bool:
        """Whether a pass that was run so has lost nothing that matters beside its answer."""
        drops_nothing = self.logs and self.log_cut == -math.inf
        return drops_nothing or log_lost <= log_answer + LOG_TOLERATED_LOSS

    def step_up(self, log_answer: float, log_root: float = 0.0) -> None:
        """Take more care in the next run. `log_root` is the guide's bound on every answer."""
        reach = log_root - _SCALED_REACH
        wanted = log_answer - RETRY_DEPTH
        if log_answer == -math.inf:  # nothing was found, so there is no telling how deep it lies
            wanted = reach if self.log_cut > reach else log_root + 8 * (self.log_cut - log_root)
        stuck = wanted >= self.log_cut - 1
        if (stuck and self.logs) or wanted < log_root + _DEEPEST_FINITE_CUT:
            wanted = -math.inf
        self.logs = self.logs or stuck or not wanted >= reach > -math.inf
        self.log_cut = wanted


class Engine:
    """The chains and guides of one sequence, each made when first needed and never changed."""

    __slots__ = ("_chains", "_guides", "_occupancy", "chain", "logs", "model", "scores")

    def __init__(self, model: Model, emission: Floats) -> None:
        self.model = model
        self.scores = model.scores(emission)
        self._chains: dict[bool, Chain] = {}
        self._guides: dict[tuple[bool, bool], Guide] = {}
        self._occupancy: Floats | None = None
        self.logs = not self.chain_in(logs=False).usable
        if self.logs:
            self._chains.clear()
        self.chain = self.chain_in(self.logs)
        if not self.chain.usable:
            self.best_path()  # raises, with the frame, unless scores near -1e308 are to blame
            raise ImpossibleSequenceError("the probability of the input is too small to represent")
        if self.logs and self.chain.gain > _LARGEST_GAP:
            raise InputError(
                f"every path meets scores {self.chain.gain:.2g} below the largest, which leaves "
                f"too few digits to compare paths; write the impossible as -inf",
                frame=self.chain.gain_frame,
            )

    def chain_in(self, logs: bool) -> Chain:
        if logs not in self._chains:
            self._chains[logs] = Chain(self.model.graph(logs), self.scores)
        return self._chains[logs]

    def guide(self, logs: bool, tight: bool = True) -> Guide:
        if (logs, tight) not in self._guides:
            self._guides[logs, tight] = Guide(self.chain_in(logs), tight)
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

    def spelling(self, labels: Sequence[int], *, keep: bool = False) -> Spelling | None:
        """The exact sum over the ways to spell a sequence; None if there is none."""
        if len(labels) > min(len(self.scores), len(self.without_vain_repeats(labels))):
            return None
        sequence = np.array(labels, dtype=np.int32)
        is_large = len(labels) * len(self.scores) > _LARGE_TABLE
        may_confine = is_large and has_corridors(self.chain.graph)
        effort = Effort(self.logs)
        while True:
            spelling = Spelling(self.guide(effort.logs, is_large), sequence, effort.log_cut, keep)
            if effort.accepts(spelling.log_prob, spelling.log_lost):
                break
            effort.step_up(spelling.log_prob, spelling.log_root)
            misfit = spelling.log_root - effort.log_cut
            if may_confine and (misfit > _SCALED_REACH or spelling.log_prob == -math.inf):
                may_confine = False
                # The tight guide takes log_root off the table's depth, and has a cost of its own.
                guide = self.guide(logs=True, tight=-spelling.log_root > misfit)
                spelling, log_lost = _spell_in_corridor(guide, sequence, keep)
                if Effort(logs=True).accepts(spelling.log_prob, log_lost):
                    break
        return spelling if spelling.log_prob > -math.inf else None

    def log_prob(self, labels: Sequence[int]) -> float:
        spelling = self.spelling(labels)
        return -math.inf if spelling is None else min(spelling.log_prob, 0.0)

    def without_leak(self, probabilities: Floats, magnified: float = 1.0) -> Floats:
        """Set to zero what may be nothing but rounding, so that the impossible stays so."""
        probabilities[probabilities <= self.chain.leak * magnified] = 0.0
        return np.minimum(probabilities, 1.0, out=probabilities)

    def without_vain_repeats(self, labels: Sequence[int]) -> list[int]:
        """Merge equal neighbours where the model cannot open that label twice in a row."""
        if not any(map(operator.eq, labels, labels[1:])):
            return list(labels)
        repeatable = self.model.repeatable_labels()
        return [b for a, b in pairwise([-1, *labels]) if a != b or repeatable[b]]


def _spell_in_corridor(
    guide: Guide, sequence: NDArray[np.int32], keep: bool
) -> tuple[Spelling, float]:
    """A long sequence that fits badly, and a bound on the probability outside its corridor."""
    corridor, depth = Corridor(guide, sequence), _FIRST_BEAM_DEPTH
    # The nearer the cut is to the answer, the narrower the table. Beams look for the answer, ever
    # deeper, for as long as they cost much less than that table would.
    log_prob = corridor.forward(-math.inf, depth)
    while -log_prob > _BEAMS_PER_TABLE * depth and corridor.log_lost > -math.inf:
        depth *= 4
        log_prob = max(log_prob, corridor.forward(log_prob - RETRY_DEPTH, depth))
    log_prob = corridor.forward(log_prob - RETRY_DEPTH, math.inf)
    frames = corridor.narrow(log_prob - RETRY_DEPTH)
    return Spelling(guide, sequence, -math.inf, keep, frames), corridor.log_lost
