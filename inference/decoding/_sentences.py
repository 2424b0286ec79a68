"""The k best sentences of a lexicon's words.

The heuristic ignores the lexicon. So the work of a proof grows quickly with the gap between the
best order and the best sentence, and a brief search goes first to see whether that is small.
"""

from __future__ import annotations

from collections.abc import Sequence

from runless.cyx.internal import AStar, Beam, bound_boosts

from ..errors import InputError
from ..options._vocabulary import Vocabulary
from ..values._potentials import Floats
from ._best import OrderSearch, Outcome
from ._engine import RETRY_DEPTH, Engine

# The brief search has this share of the budget, and a prefix for every other frame.
_BRIEF_SHARE = 0.05
# The first cutoff suits a sentence that is this many nats below the bound.
_USUAL_GAP = 30.0
# The whole default budget seldom gets more than so many times as far below the bound as the brief
# search did, and so many nats.
_FURTHER_TIMES, _FURTHER_NATS = 1.5, 3.0
# The beam's best prefix may be heading for a word that is not there, so it is wide and deep.
_BEAM_SPARE, _BEAM_DEPTH = 31, 20.0
# If it ends in no sentence it runs again, so many times as deep.
_BEAM_REACHES = (1, 4, 16, 64)


class SentenceSearch(OrderSearch):
    def __init__(
        self, engine: Engine, k: int, budget: float | None, vocabulary: Vocabulary
    ) -> None:
        super().__init__(engine, k, budget)
        self._vocabulary = vocabulary
        self._is_budget_given = budget is not None
        self._log_boosts: dict[bool, Floats] = {}  # by whether the heuristic is in logarithms

    def run(self) -> Outcome:
        self._require_room()
        log_root = self._new_search().run(0).log_root
        self._precision.log_cutoff = log_root - _USUAL_GAP - RETRY_DEPTH
        brief = min(self._budget, _BRIEF_SHARE * self._budget + self._engine.chain.n_frames / 2)
        found, log_bound = self._prove(brief)
        if log_bound is not None and brief < self._budget:
            best = max((score for _, score in found + self._beam.found), default=log_root)
            reach = _FURTHER_TIMES * (log_root - log_bound) + _FURTHER_NATS
            if self._is_budget_given or log_root - best <= reach:
                proof, log_bound = self._prove(self._budget, self._aim_at_beam())
                found = proof if log_bound is None else found + proof
        if log_bound is not None and not (found := self._without_proof(found)):
            raise InputError(
                f"no sentence of the lexicon was found within a budget of {self._budget:,.0f}; "
                f"raise budget=, or allow other words with the lexicon's penalty="
            )
        return found, log_bound

    def _new_search(self) -> AStar:
        heuristic, logs, trie = self._heuristic(), self._precision.logs, self._vocabulary.trie
        if self._vocabulary.has_boosts and logs not in self._log_boosts:
            self._log_boosts[logs] = bound_boosts(heuristic, trie)
        log_boost = self._log_boosts.get(logs)
        return AStar(heuristic, self._k, self._precision.log_cutoff, trie, log_boost)

    def _new_beam(self) -> Beam:
        heuristic, trie = self._heuristic(), self._vocabulary.trie
        for reach in _BEAM_REACHES:
            beam = Beam(heuristic, self._k, self._budget, _BEAM_SPARE, reach * _BEAM_DEPTH, trie)
            if beam.found or beam.underflowed:
                break
        return beam

    def _is_hopeless(self, search: AStar) -> bool:
        return False  # under a trie, a search that is within its budget has run to its end

    def _log_weight(self, labels: Sequence[int]) -> float:
        return self._vocabulary.log_weight(labels)
