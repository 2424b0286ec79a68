"""The k most probable sequences: by a search with a proof, or past its budget by a beam."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..cyx._kernel import Beam, Guide, Search, Spelling, Trie, bound_gains
from ._engine import RETRY_DEPTH, Effort, Engine
from ._potentials import Floats
from ._results import Decoding
from ._vocabulary import Vocabulary
from .errors import InputError

Found = list[tuple[list[int], float]]  # sequences in indices of labels, each with its score

# Past this many frames the beam goes first. Its answer tells the search how wide its windows must
# be, and whether to start at all, so the time stays linear with a proof and without.
LONG_INPUT = 20_000
# With the bound this many nats above the best sequence found, no budget would finish the proof.
_HOPELESS_GAP = 150.0
# Past this many frames times segments, a sequence without a proof is scored within windows only.
_LARGEST_EXACT_TABLE = 2e7
# A sentence often lies this many nats below the guide's bound, so its first windows allow for that.
_USUAL_LEXICON_GAP = 30.0
# A beam that ends in no sentence runs again, so many times as deep.
_BEAM_REACHES = (1.0, 4.0, 16.0, 64.0)


def default_budget(n_frames: int, k: int = 1) -> float:
    return min((0.9 + k / 10) * min(20_000 + n_frames / 50, 80_000), 200_000)


def best_sequences(
    engine: Engine, k: int, budget: float | None = None, length: int | None = None
) -> list[Decoding]:
    """Up to k possible sequences, best first; of that length if one is given."""
    found, log_bound = _Hunt(engine, k, budget, length).run()
    names = engine.model.labelling.names
    if log_bound is None:
        return [Decoding(names(labels), min(p, 0.0), True) for labels, p in found]
    return [Decoding(names(labels), p, False, min(log_bound, 0.0)) for labels, p in found]


def best_sentences(
    engine: Engine, vocabulary: Vocabulary, k: int, budget: float | None
) -> tuple[Found, float | None]:
    """Up to k sentences, best first; and without a proof, a bound on the score of any other."""
    return _Hunt(engine, k, budget, vocabulary=vocabulary).run()


def best_words(engine: Engine, trie: Trie, k: int) -> Found:
    """The k best words with their scores. A trie is finite, so this needs no budget."""
    effort = Effort(engine.logs)
    while True:
        search = Search(engine.guide(effort.logs), k, effort.log_cut, trie).run(math.inf)
        if effort.accepts(search.log_floor, search.log_lost):
            return search.found
        effort.step_up(search.log_floor, search.log_root)


class _Hunt:
    """One request. Where scaled weights are strained, it carries on in logarithms."""

    def __init__(
        self,
        engine: Engine,
        k: int,
        budget: float | None,
        length: int | None = None,
        vocabulary: Vocabulary | None = None,
    ) -> None:
        self._engine, self._k, self._length, self._vocabulary = engine, k, length, vocabulary
        self._budget = default_budget(engine.chain.n_frames, k) if budget is None else budget
        self._trie = None if vocabulary is None else vocabulary.trie
        self._effort = Effort(engine.logs)
        self._beam: Beam | None = None
        self._log_gains: dict[bool, Floats] = {}  # by whether they are for the guide in logarithms

    def run(self) -> tuple[Found, float | None]:
        log_floor = -math.inf
        if self._engine.chain.n_frames > LONG_INPUT:
            beam = self._run_beam()
            if _is_hopeless(beam) or _expected_prefixes(beam) > self._budget:
                return self._without_proof([]), self._log_root()
            if len(beam.found) == self._k:
                log_floor = beam.found[-1][1] - 1e-6  # a little below, so that it is found again
                self._effort.log_cut = log_floor - RETRY_DEPTH
        elif self._trie is not None:
            self._effort.log_cut = self._log_root() - _USUAL_LEXICON_GAP - RETRY_DEPTH
        while True:
            search = self._search(self._budget, log_floor)
            # With a trie the search runs to its end whatever it loses, so a wide gap stops nothing.
            has_hope = self._trie is not None or search.strained or not _is_hopeless(search)
            if search.within_budget and has_hope:
                if self._effort.accepts(search.log_floor, search.log_lost):
                    return search.found, None
                self._effort.step_up(search.log_floor, search.log_root)
            elif search.strained:
                self._effort = Effort(logs=True)
            else:
                log_bound = np.logaddexp(max(search.log_open, search.log_floor), search.log_lost)
                return self._without_proof(search.found), float(log_bound)

    def _guide(self) -> Guide:
        if self._length is None:
            return self._engine.guide(self._effort.logs)
        return Guide(self._engine.chain_in(self._effort.logs), True, self._length)

    def _search(self, budget: float, log_floor: float = -math.inf) -> Search:
        guide, logs = self._guide(), self._effort.logs
        if self._vocabulary and self._vocabulary.has_gains and logs not in self._log_gains:
            self._log_gains[logs] = bound_gains(guide, self._vocabulary.trie)
        search = Search(guide, self._k, self._effort.log_cut, self._trie, self._log_gains.get(logs))
        return search.run(budget, log_floor)

    def _log_root(self) -> float:
        """The bound on every score."""
        return self._run_beam().log_root if self._trie is None else self._search(0).log_root

    def _run_beam(self) -> Beam:
        for reach in _BEAM_REACHES if self._trie else _BEAM_REACHES[:1]:
            if self._beam is not None and self._beam.found:
                break
            self._beam = Beam(self._guide(), self._k, self._budget, self._trie, reach)
            if self._beam.strained:
                self._effort.logs = True
                self._beam = Beam(self._guide(), self._k, self._budget, self._trie, reach)
        assert self._beam is not None
        return self._beam

    def _log_weight(self, labels: Sequence[int]) -> float:
        if self._length not in (None, len(labels)):
            return -math.inf
        return 0.0 if self._vocabulary is None else self._vocabulary.log_weight(labels)

    def _without_proof(self, found: Found) -> Found:
        """The best of these, of the beam's sequences and of collapsed Viterbi."""
        engine = self._engine
        scores = {tuple(labels): score for labels, score in found + self._run_beam().found}
        viterbi = tuple(engine.model.labelling.output(engine.best_path()[0]))
        if viterbi not in scores and self._log_weight(viterbi) > -math.inf:
            spelling = Spelling(self._guide(), np.array(viterbi, np.int32), math.inf, False)
            scores[viterbi] = spelling.log_prob + self._log_weight(viterbi)
        for labels, score in scores.items():
            if len(labels) * engine.chain.n_frames <= _LARGEST_EXACT_TABLE or score == -math.inf:
                scores[labels] = engine.log_prob(labels) + self._log_weight(labels)
        ranked = sorted(scores, key=lambda labels: -scores[labels])[: self._k]
        found = [(list(labels), scores[labels]) for labels in ranked if scores[labels] > -math.inf]
        if not found and self._vocabulary:
            raise InputError(
                f"no sentence of the lexicon was found within a budget of {self._budget:,.0f}; "
                f"raise budget=, or allow other words with the lexicon's penalty="
            )
        return found


def _is_hopeless(result: Search | Beam) -> bool:
    return bool(result.found) and result.log_root - result.found[0][1] > _HOPELESS_GAP


def _expected_prefixes(beam: Beam) -> float:
    """A low guess at a proof's size: one prefix a segment, and more as the bound gets looser."""
    labels, score = beam.found[0] if beam.found else ([], beam.log_root)
    return len(labels) * max(1.0, (beam.log_root - score) / 4)
