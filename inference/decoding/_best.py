"""The k most probable sequences: by a search with a proof, or past its budget by a beam."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from runless.cyx.internal import Beam, Guide, Search, Spelling, beta_budget, require_memory

from ..values._results import Decoding
from ._engine import RETRY_DEPTH, Effort, Engine

Found = list[tuple[list[int], float]]  # sequences in indices of labels, each with its score
Outcome = tuple[Found, float | None]  # and, unless they are proved, a bound on the score of others

# Past this many frames the beam goes first. Its answer tells the search how wide its windows must
# be, and whether to start at all, so the time stays linear with a proof and without.
LONG_INPUT = 20_000
# With the bound this many nats above the best sequence found, no budget would finish the proof.
_HOPELESS_GAP = 150.0
# Past this many frames times segments, a sequence without a proof is scored within windows only.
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
    """Up to k possible sequences, best first; of that length if one is given."""
    found, log_bound = Hunt(engine, k, budget, length).run()
    names = engine.model.labelling.names
    if log_bound is None:
        return [Decoding(names(labels), min(p, 0.0), True) for labels, p in found]
    return [Decoding(names(labels), p, False, min(log_bound, 0.0)) for labels, p in found]


class Hunt:
    """One request. Where scaled weights are strained, it carries on in logarithms."""

    def __init__(
        self, engine: Engine, k: int, budget: float | None, length: int | None = None
    ) -> None:
        self._engine, self._k, self._length = engine, k, length
        self._budget = default_budget(engine.chain.n_frames, k) if budget is None else budget
        self._effort = Effort(engine.logs)
        self._last_beam: Beam | None = None

    def run(self) -> Outcome:
        self._require_room()
        log_floor = -math.inf
        if self._engine.chain.n_frames > LONG_INPUT:
            if _has_wide_gap(self._beam) or _expected_prefixes(self._beam) > self._budget:
                return self._without_proof([]), self._beam.log_root
            log_floor = self._aim_at_beam()
        elif found := self._prove_under_beta():
            return found, None
        found, log_bound = self._prove(self._budget, log_floor)
        return (found if log_bound is None else self._without_proof(found)), log_bound

    def _require_room(self) -> None:
        """Refuse a k that memory cannot hold, unless it only means all of a few."""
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
        """A brief try without the tight guide, where that costs more than most searches do."""
        budget = min(self._budget, beta_budget(self._engine.chain))
        if budget == 0 or self._effort.logs or self._length is not None:
            return []
        search = Search(self._engine.guide(logs=False, tight=False), self._k, math.inf).run(budget)
        is_proved = search.within_budget and self._effort.accepts(search.log_floor, search.log_lost)
        return search.found if is_proved else []

    def _prove(self, budget: float, log_floor: float = -math.inf) -> Outcome:
        while True:
            search = self._new_search().run(budget, log_floor)
            if search.within_budget and (search.strained or not self._is_hopeless(search)):
                if self._effort.accepts(search.log_floor, search.log_lost):
                    return search.found, None
                self._effort.step_up(search.log_floor, search.log_root)
            elif search.strained:
                self._effort = Effort(logs=True)
            else:
                log_bound = np.logaddexp(max(search.log_open, search.log_floor), search.log_lost)
                return search.found, float(log_bound)

    def _aim_at_beam(self) -> float:
        """Widen the windows for the beam's answers, and return a floor for the search."""
        if len(self._beam.found) < self._k:
            return -math.inf
        log_floor = self._beam.found[-1][1] - 1e-6  # a little below, so that it is found again
        self._effort.log_cut = log_floor - RETRY_DEPTH
        return log_floor

    def _without_proof(self, found: Found) -> Found:
        """The best of these, of the beam's sequences and of collapsed Viterbi."""
        engine = self._engine
        scores = {tuple(labels): score for labels, score in found + self._beam.found}
        viterbi = tuple(engine.model.labelling.output(engine.best_path()[0]))
        if viterbi not in scores and self._log_weight(viterbi) > -math.inf:
            spelling = Spelling(self._guide(), np.array(viterbi, np.int32), math.inf, False)
            scores[viterbi] = spelling.log_prob + self._log_weight(viterbi)
        for labels, score in scores.items():
            if len(labels) * engine.chain.n_frames <= _LARGEST_EXACT_TABLE or score == -math.inf:
                scores[labels] = engine.log_prob(labels) + self._log_weight(labels)
        ranked = sorted(scores, key=lambda labels: -scores[labels])[: self._k]
        return [(list(labels), scores[labels]) for labels in ranked if scores[labels] > -math.inf]

    @property
    def _beam(self) -> Beam:
        while self._last_beam is None or self._last_beam.strained:
            self._effort.logs |= self._last_beam is not None
            self._last_beam = self._new_beam()
        return self._last_beam

    def _guide(self) -> Guide:
        if self._length is None:
            return self._engine.guide(self._effort.logs)
        return Guide(self._engine.chain_in(self._effort.logs), True, self._length)

    # What follows differs for sentences.

    def _new_search(self) -> Search:
        return Search(self._guide(), self._k, self._effort.log_cut)

    def _new_beam(self) -> Beam:
        return Beam(self._guide(), self._k, self._budget, _BEAM_SPARE, _BEAM_DEPTH)

    def _is_hopeless(self, search: Search) -> bool:
        return _has_wide_gap(search)

    def _log_weight(self, labels: Sequence[int]) -> float:
        return 0.0 if self._length in (None, len(labels)) else -math.inf


def _has_wide_gap(result: Search | Beam) -> bool:
    return bool(result.found) and result.log_root - result.found[0][1] > _HOPELESS_GAP


def _expected_prefixes(beam: Beam) -> float:
    """A low guess at a proof's size: one prefix a segment, and more as the bound gets looser."""
    labels, score = beam.found[0] if beam.found else ([], beam.log_root)
    return len(labels) * max(1.0, (beam.log_root - score) / 4)
