"""The k most probable sequences: by a search with a proof, or past its budget by a beam."""

from __future__ import annotations

import math

import numpy as np

from ..cyx._kernel import Beam, Guide, Search, Spelling, Trie
from ._engine import Effort, Engine
from ._results import Decoding

# With the bound this many nats above the best sequence found, no budget would finish the proof.
_HOPELESS_GAP = 150.0
# Past this many frames times segments, a sequence without a proof is scored within windows only.
_LARGEST_EXACT_TABLE = 2e7


def default_budget(n_frames: int, k: int = 1) -> float:
    return min((0.9 + k / 10) * min(20_000 + n_frames / 8, 80_000), 200_000)


def best_sequences(
    engine: Engine, k: int, budget: float | None = None, length: int | None = None
) -> list[Decoding]:
    """Up to k possible sequences, best first; of that length if one is given."""
    budget = default_budget(len(engine.scores), k) if budget is None else budget
    effort = Effort(engine.logs)
    while True:
        guide = _guide(engine, effort.logs, length)
        search = Search(guide, k, effort.log_cut).run(budget)
        gap = search.log_root - search.found[0][1] if search.found and length is None else 0.0
        if search.within_budget and (gap < _HOPELESS_GAP or search.strained):
            if effort.sufficed(search.log_floor, search.log_lost, search.log_root):
                names = engine.model.labelling.names
                return [Decoding(names(labels), min(p, 0.0), True) for labels, p in search.found]
        elif search.strained:
            effort = Effort(logs=True)
        else:
            return _without_proof(engine, guide, search, k, budget, length)


def best_words(engine: Engine, trie: Trie, k: int) -> list[tuple[list[int], float]]:
    """The k best words with their scores. A trie is finite, so this needs no budget."""
    effort = Effort(engine.logs)
    while True:
        search = Search(engine.guide(effort.logs), k, effort.log_cut, trie).run(math.inf)
        if effort.sufficed(search.log_floor, search.log_lost, search.log_root):
            return search.found


def _guide(engine: Engine, logs: bool, length: int | None) -> Guide:
    return engine.guide(logs) if length is None else Guide(engine.chain_in(logs), True, length)


def _without_proof(
    engine: Engine, guide: Guide, search: Search, k: int, budget: float, length: int | None
) -> list[Decoding]:
    beam = Beam(guide, k, budget)
    if beam.strained:
        guide = _guide(engine, True, length)
        beam = Beam(guide, k, budget)
    labelling = engine.model.labelling
    scores = {tuple(labels): score for labels, score in search.found + beam.found}
    viterbi = tuple(labelling.output(engine.best_path()[0]))
    if viterbi not in scores and length in (None, len(viterbi)):
        scores[viterbi] = Spelling(guide, np.array(viterbi, np.int32), math.inf, False).log_prob
    for labels in scores:
        if len(labels) * len(engine.scores) <= _LARGEST_EXACT_TABLE or scores[labels] == -math.inf:
            scores[labels] = engine.log_prob(labels)
    ranked = sorted(scores, key=lambda labels: -scores[labels])[:k]
    log_bound = min(
        0.0, float(np.logaddexp(max(search.log_open, search.log_floor), search.log_lost))
    )
    return [
        Decoding(labelling.names(labels), scores[labels], False, log_bound)
        for labels in ranked
        if scores[labels] > -math.inf
    ]
