"""The best words of a lexicon."""

from __future__ import annotations

import numpy as np

from ._best import best_words
from ._engine import Engine
from ._impossible import impossible_words
from ._lexicon import Entry, Lexicon
from ._results import Decoding
from .errors import ImpossibleSequenceError


def rank_words(engine: Engine, lexicon: Lexicon, k: int) -> list[Decoding]:
    """The k possible words of highest probability times weight."""
    index = lexicon._index(engine.model.labelling.labels, engine.chain.graph.repeatable_labels())
    n_sequences = len(index.entries)
    wanted = min(k, n_sequences)
    while True:
        found = best_words(engine, index.trie, wanted)
        scored = []
        for labels, score in found:
            twins = index.entries[tuple(labels)]
            log_prob = min(0.0, score + index.log_heaviest - max(e.log_weight for e in twins))
            for entry, log_share in zip(twins, _log_shares(engine, labels, twins), strict=True):
                scored.append(
                    (log_prob + log_share + entry.log_weight, log_prob + log_share, entry)
                )
        scored.sort(key=lambda word: -word[0])
        # Twins score below their sequence, so a sequence not yet found could still overtake them.
        if (
            len(found) < wanted
            or wanted == n_sequences
            or scored[k - 1][0] >= found[-1][1] + index.log_heaviest - 1e-10
        ):
            return [Decoding(entry.word, p, True, score=score) for score, p, entry in scored[:k]]
        wanted = min(2 * wanted, n_sequences)


def no_possible_word(engine: Engine, lexicon: Lexicon) -> ImpossibleSequenceError:
    index = lexicon._index(engine.model.labelling.labels, engine.chain.graph.repeatable_labels())
    return impossible_words(engine.model, engine.chain.n_frames, index.entries)


def _log_shares(engine: Engine, labels: list[int], twins: list[Entry]) -> list[float]:
    """How words that the model spells alike share their probability.

    Each letter of a word is taken to be equally likely to own any one frame. A word's share is
    then in proportion to the likelihood of the durations on the best alignment.
    """
    spelling = engine.spelling(labels, keep=True) if len(twins) > 1 else None
    if spelling is None:
        return [0.0] * len(twins)
    durations = np.diff(spelling.best_spans()).ravel()
    letters = np.array([entry.letters_per_segment for entry in twins])
    log_likelihoods = np.log(letters / letters.sum(axis=1, keepdims=True)) @ durations
    shares: list[float] = (log_likelihoods - np.logaddexp.reduce(log_likelihoods)).tolist()
    return shares
