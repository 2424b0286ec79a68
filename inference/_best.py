"""The k most probable sequences: by a search with a proof, or past its budget by a beam."""

from __future__ import annotations

import math

import numpy as np

from ..cyx._kernel import Beam, Guide, Search, Spelling, Trie
from ._engine import RETRY_DEPTH, Effort, Engine
from ._results import Decoding

# Past this many frames the beam goes first. Its answer tells the search how wide its windows must
# be, and whether to start at all, so the time stays linear with a proof and without.
LONG_INPUT = 20_000
# With the bound this many nats above the best sequence found, no budget would finish the proof.
_HOPELESS_GAP = 150.0
# Past this many frames times segments, a sequence without a proof is scored within windows only.
_LARGEST_EXACT_TABLE = 2e7


def default_budget(n_frames: int, k: int = 1) -> float:
    return min((0.9 + k / 10) * min(20_000 + n_frames / 50, 80_000), 200_000)


def best_sequences(
    engine: Engine, k: int, budget: float | None = None, length: int | None = None
) -> list[Decoding]:
    """Up to k possible sequences, best first; of that length if one is given."""
    budget = default_budget(len(engine.scores), k) if budget is None else budget
    return _Hunt(engine, k, budget, length).run()


def best_words(engine: Engine, trie: Trie, k: int) -> list[tuple[list[int], float]]:
    """The k best words with their scores. A trie is finite, so this needs no budget."""
    effort = Effort(engine.logs)
    while True:
        search = Search(engine.guide(effort.logs), k, effort.log_cut, trie).run(math.inf)
        if effort.accepts(search.log_floor, search.log_lost):
            return search.found
        effort.step_up(search.log_floor, search.log_root)


def _expected_prefixes(beam: Beam) -> float:
    """A low guess at a proof's size: one prefix a segment, and more as the bound gets looser."""
    labels, score = beam.found[0] if beam.found else ([], beam.log_root)
    return len(labels) * max(1.0, (beam.log_root - score) / 4)


class _Hunt:
    """One request. Where scaled weights are strained, it carries on in logarithms."""

    def __init__(self, engine: Engine, k: int, budget: float, length: int | None) -> None:
        self._engine, self._k, self._budget, self._length = engine, k, budget, length
        self._effort = Effort(engine.logs)
        self._beam: Beam | None = None

    def run(self) -> list[Decoding]:
        log_floor = -math.inf
        if len(self._engine.scores) > LONG_INPUT:
            beam = self._run_beam()
            if self._is_hopeless(beam) or _expected_prefixes(beam) > self._budget:
                return self._without_proof([], beam.log_root)
            if len(beam.found) == self._k:
                log_floor = beam.found[-1][1] - 1e-6  # a little below, so that it is found again
                self._effort.log_cut = log_floor - RETRY_DEPTH
        while True:
            search = Search(self._guide(), self._k, self._effort.log_cut)
            search.run(self._budget, log_floor)
            if search.within_budget and (search.strained or not self._is_hopeless(search)):
                if self._effort.accepts(search.log_floor, search.log_lost):
                    names = self._engine.model.labelling.names
                    return [Decoding(names(s), min(p, 0.0), True) for s, p in search.found]
                self._effort.step_up(search.log_floor, search.log_root)
            elif search.strained:
                self._effort = Effort(logs=True)
            else:
                log_bound = np.logaddexp(max(search.log_open, search.log_floor), search.log_lost)
                return self._without_proof(search.found, float(log_bound))

    def _guide(self) -> Guide:
        if self._length is None:
            return self._engine.guide(self._effort.logs)
        return Guide(self._engine.chain_in(self._effort.logs), True, self._length)

    def _run_beam(self) -> Beam:
        while self._beam is None or self._beam.strained:
            self._effort.logs |= self._beam is not None
            self._beam = Beam(self._guide(), self._k, self._budget)
        return self._beam

    def _is_hopeless(self, result: Search | Beam) -> bool:
        return bool(result.found) and result.log_root - result.found[0][1] > _HOPELESS_GAP

    def _without_proof(
        self, found: list[tuple[list[int], float]], log_bound: float
    ) -> list[Decoding]:
        engine, labelling = self._engine, self._engine.model.labelling
        scores = {tuple(labels): score for labels, score in found + self._run_beam().found}
        viterbi = tuple(labelling.output(engine.best_path()[0]))
        if viterbi not in scores and self._length in (None, len(viterbi)):
            spelling = Spelling(self._guide(), np.array(viterbi, np.int32), math.inf, False)
            scores[viterbi] = spelling.log_prob
        for labels, score in scores.items():
            if len(labels) * len(engine.scores) <= _LARGEST_EXACT_TABLE or score == -math.inf:
                scores[labels] = engine.log_prob(labels)
        ranked = sorted(scores, key=lambda labels: -scores[labels])[: self._k]
        return [
            Decoding(labelling.names(labels), scores[labels], False, min(log_bound, 0.0))
            for labels in ranked
            if scores[labels] > -math.inf
        ]
