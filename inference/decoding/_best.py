"""The k most probable orders: by A* with a proof, or past its budget by beam search."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from runless.cyx.internal import (
    AStar,
    Beam,
    ForcedAlignment,
    Heuristic,
    beta_budget,
    require_memory,
)

from ..values._results import Decoding
from ._engine import RETRY_DEPTH, Engine, Precision

Found = list[tuple[list[int], float]]  # orders in indices of labels, each with its score
Outcome = tuple[Found, float | None]  # and, unless they are proved, a bound on the score of others

# Past this many frames the beam goes first. Its answer tells A* how much it may prune, and whether
# to start at all, so the time stays linear with a proof and without.
LONG_INPUT = 20_000
# With the bound this many nats above the best order found, no budget would finish the proof.
_HOPELESS_GAP = 150.0
# Past this many frames times segments, an order without a proof keeps its pruned score.
_LARGEST_EXACT_TABLE = 2e7
# The beam holds so many more than k prefixes, and none that is so many nats behind its best.
_BEAM_SPARE, _BEAM_DEPTH = 7, 5.0
# Past this many results, their memory is checked first.
_MANY, _BYTES_A_RESULT, _BYTES_A_LABEL = 20_000, 400.0, 16.0


def default_budget(n_frames: int, k: int = 1) -> float:
    return min((0.9 + k / 10) * min(20_000 + n_frames / 50, 80_000), 200_000)


def best_sequences(
    engine: Engine, k: int, budget: float | None = None, length: int | None = None
) -> list[Decoding]:
    """Up to k possible orders, best first; of that length if one is given."""
    found, log_bound = OrderSearch(engine, k, budget, length).run()
    names = engine.model.labelling.names
    if log_bound is None:
        return [Decoding(names(labels), min(p, 0.0), True) for labels, p in found]
    return [Decoding(names(labels), p, False, min(log_bound, 0.0)) for labels, p in found]


class OrderSearch:
    """One request for the k best. Where scaled weights underflow, it goes on in logarithms."""

    def __init__(
        self, engine: Engine, k: int, budget: float | None, length: int | None = None
    ) -> None:
        self._engine, self._k, self._length = engine, k, length
        self._budget = default_budget(engine.chain.n_frames, k) if budget is None else budget
        self._precision = Precision(engine.logs)
        self._last_beam: Beam | None = None

    def run(self) -> Outcome:
        self._require_room()
        log_threshold = -math.inf
        if self._engine.chain.n_frames > LONG_INPUT:
            if _has_loose_bound(self._beam) or _expected_prefixes(self._beam) > self._budget:
                return self._without_proof([]), self._beam.log_root
            log_threshold = self._aim_at_beam()
        elif found := self._prove_under_beta():
            return found, None
        found, log_bound = self._prove(self._budget, log_threshold)
        return (found if log_bound is None else self._without_proof(found)), log_bound

    def _require_room(self) -> None:
        """Refuse a k that memory cannot hold, unless far fewer orders are possible."""
        if self._k <= _MANY:
            return
        trial = copy.copy(self)
        trial._k = _MANY
        found, log_bound = trial._prove(_MANY)
        if log_bound is not None or len(found) == _MANY:
            n_frames = self._engine.chain.n_frames
            n_labels = len(self._engine.model.labelling.labels)
            most = min(self._k, (n_labels + 1) ** min(n_frames, 64))
            longest = max((len(labels) for labels, _ in found), default=n_frames)
            require_memory(most * (_BYTES_A_RESULT + _BYTES_A_LABEL * longest))

    def _prove_under_beta(self) -> Found:
        """A brief try without the tight heuristic, where that costs more than most searches do."""
        budget = min(self._budget, beta_budget(self._engine.chain))
        if budget == 0 or self._precision.logs or self._length is not None:
            return []
        heuristic = self._engine.heuristic(logs=False, tight=False)
        search = AStar(heuristic, self._k, math.inf).run(budget)
        is_precise = self._precision.accepts(search.log_threshold, search.log_lost)
        return search.found if search.within_budget and is_precise else []

    def _prove(self, budget: float, log_threshold: float = -math.inf) -> Outcome:
        while True:
            search = self._new_search().run(budget, log_threshold)
            if search.within_budget and (search.underflowed or not self._is_hopeless(search)):
                if self._precision.accepts(search.log_threshold, search.log_lost):
                    return search.found, None
                self._precision.increase(search.log_threshold, search.log_root)
            elif search.underflowed:
                self._precision = Precision(logs=True)
            else:
                log_best = max(search.log_open, search.log_threshold)
                return search.found, float(np.logaddexp(log_best, search.log_lost))

    def _aim_at_beam(self) -> float:
        """Lower the cutoff to suit the beam's answers, and return a threshold for A*."""
        if len(self._beam.found) < self._k:
            return -math.inf
        log_threshold = self._beam.found[-1][1] - 1e-6  # a little below, so that it is found again
        self._precision.log_cutoff = log_threshold - RETRY_DEPTH
        return log_threshold

    def _without_proof(self, found: Found) -> Found:
        """The best of these, of the beam's orders and of collapsed Viterbi."""
        engine = self._engine
        scores = {tuple(labels): score for labels, score in found + self._beam.found}
        viterbi = tuple(engine.model.labelling.output(engine.best_path()[0]))
        if viterbi not in scores and self._log_weight(viterbi) > -math.inf:
            forced = ForcedAlignment(self._heuristic(), np.array(viterbi, np.intc), math.inf, False)
            scores[viterbi] = forced.log_prob + self._log_weight(viterbi)
        for labels, score in scores.items():
            if len(labels) * engine.chain.n_frames <= _LARGEST_EXACT_TABLE or score == -math.inf:
                scores[labels] = engine.log_prob(labels) + self._log_weight(labels)
        ranked = sorted(scores, key=lambda labels: -scores[labels])[: self._k]
        return [(list(labels), scores[labels]) for labels in ranked if scores[labels] > -math.inf]

    @property
    def _beam(self) -> Beam:
        while self._last_beam is None or self._last_beam.underflowed:
            self._precision.logs |= self._last_beam is not None
            self._last_beam = self._new_beam()
        return self._last_beam

    def _heuristic(self) -> Heuristic:
        if self._length is None:
            return self._engine.heuristic(self._precision.logs)
        return Heuristic(self._engine.chain_in(self._precision.logs), True, self._length)

    # What follows differs for sentences.

    def _new_search(self) -> AStar:
        return AStar(self._heuristic(), self._k, self._precision.log_cutoff)

    def _new_beam(self) -> Beam:
        return Beam(self._heuristic(), self._k, self._budget, _BEAM_SPARE, _BEAM_DEPTH)

    def _is_hopeless(self, search: AStar) -> bool:
        return _has_loose_bound(search)

    def _log_weight(self, labels: Sequence[int]) -> float:
        return 0.0 if self._length in (None, len(labels)) else -math.inf


def _has_loose_bound(result: AStar | Beam) -> bool:
    return bool(result.found) and result.log_root - result.found[0][1] > _HOPELESS_GAP


def _expected_prefixes(beam: Beam) -> float:
    """A low guess at a proof's size: one prefix a segment, and more as the bound gets looser."""
    labels, score = beam.found[0] if beam.found else ([], beam.log_root)
    return len(labels) * max(1.0, (beam.log_root - score) / 4)
