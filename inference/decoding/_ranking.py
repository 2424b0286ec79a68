"""The best words of a lexicon, or the best sentences of them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import AStar, Trie

from ..errors import InputError
from ..options._lexicon import Lexicon
from ..options._vocabulary import Entry, Vocabulary, Word
from ..values._results import Decoding
from ._best import Found
from ._engine import Engine, Precision
from ._impossible import impossible_words
from ._sentences import SentenceSearch


def rank(engine: Engine, lexicon: Lexicon, k: int, budget: float | None) -> list[Decoding]:
    """The k possible words or sentences of highest probability times weight."""
    vocabulary = _vocabulary_for(engine, lexicon)
    if lexicon.delimiter is None:
        return _rank_words(engine, vocabulary, k)
    found, log_bound = SentenceSearch(engine, k, budget, vocabulary).run()
    return [
        Decoding(
            _written(engine, vocabulary, labels),
            min(0.0, score - vocabulary.log_weight(labels)),
            log_bound is None,
            log_bound,
            score=score,
        )
        for labels, score in found
    ]


def nothing_possible(engine: Engine, lexicon: Lexicon) -> InputError:
    """The error for a lexicon of which `rank` finds nothing."""
    words = _vocabulary_for(engine, lexicon).entries
    kind = "word" if lexicon.delimiter is None else "sentence"
    return impossible_words(engine.model, engine.chain.n_frames, words, kind)


def _vocabulary_for(engine: Engine, lexicon: Lexicon) -> Vocabulary:
    repeatable = engine.model.repeatable_labels()
    return lexicon._vocabulary(engine.model.labelling.labels, repeatable)


def _rank_words(engine: Engine, vocabulary: Vocabulary, k: int) -> list[Decoding]:
    n_sequences = len(vocabulary.entries)
    wanted = min(k, n_sequences)
    while True:
        found = _best_words(engine, vocabulary.trie, wanted)
        scored = []
        for labels, score in found:
            words = vocabulary.entries[tuple(labels)]
            log_weight = vocabulary.best_log_weight(tuple(labels)) - vocabulary.log_heaviest
            log_prob = min(0.0, score - log_weight)
            shares = _log_shares(words, _durations(engine, labels)) if len(words) > 1 else [0.0]
            for entry, log_share in zip(words, shares, strict=True):
                own = log_prob + log_share
                scored.append((own + entry.log_weight, own, entry))
        scored.sort(key=lambda word: -word[0])
        # Homophones score below their order, so an order not yet found could still overtake them.
        if (
            len(found) < wanted
            or wanted == n_sequences
            or scored[k - 1][0] >= found[-1][1] + vocabulary.log_heaviest - 1e-10
        ):
            return [Decoding(entry.word, p, True, score=score) for score, p, entry in scored[:k]]
        wanted = min(2 * wanted, n_sequences)


def _best_words(engine: Engine, trie: Trie, k: int) -> Found:
    """A trie of single words is finite, so this needs no budget."""
    precision = Precision(engine.logs)
    while True:
        heuristic = engine.heuristic(precision.logs)
        search = AStar(heuristic, k, precision.log_cutoff, trie).run(math.inf)
        if precision.accepts(search.log_threshold, search.log_lost):
            return search.found
        precision.increase(search.log_threshold, search.log_root)


def _written(engine: Engine, vocabulary: Vocabulary, sentence: Sequence[int]) -> Word:
    """A sentence with its doubled letters. Of homophones: the heaviest, then the best fit."""
    written: list[Hashable] = []
    durations, stop = None, 0
    for part in vocabulary.split(sentence):
        stop += len(part)
        if part not in vocabulary.entries:
            written += engine.model.labelling.names(part)
            continue
        heaviest = vocabulary.best_log_weight(part)
        words = [entry for entry in vocabulary.entries[part] if entry.log_weight == heaviest]
        chosen = 0
        if len(words) > 1:
            durations = _durations(engine, sentence) if durations is None else durations
            chosen = int(np.argmax(_log_shares(words, durations[stop - len(part) : stop])))
        written += words[chosen].word
    return tuple(written)


def _durations(engine: Engine, labels: Sequence[int]) -> NDArray[np.int32]:
    """The frames of each segment, on the best alignment of a possible sequence."""
    alignment = engine.alignment(labels, keep=True)
    assert alignment is not None
    return np.diff(alignment.best_spans()).ravel()


def _log_shares(homophones: list[Entry], durations: NDArray[np.int32]) -> list[float]:
    """How homophones, the words that the model outputs alike, share their probability.

    Each letter of a word is taken to be equally likely to own any one frame. A word's share is
    then in proportion to the likelihood of the durations.
    """
    letters = np.array([entry.letters_per_segment for entry in homophones])
    log_likelihoods = np.log(letters / letters.sum(axis=1, keepdims=True)) @ durations
    shares: list[float] = (log_likelihoods - np.logaddexp.reduce(log_likelihoods)).tolist()
    return shares
