"""A lexicon in one model's labels: the sequences that its words become, and their trie."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import Trie

from ..errors import InputError
from ..values._checks import warn
from ..values._display import preview
from ..values._potentials import Floats

Word = tuple[Hashable, ...]
Encoded = tuple[int, ...]  # as the model outputs it, in indices of labels
_Ints = NDArray[np.int64]

_NO_DELIMITER = -1


@dataclass(frozen=True, slots=True)
class Sentences:
    """How words make sentences; the options of `Lexicon` that have these names."""

    delimiter: Hashable
    penalty: float | None
    boost: float


@dataclass(frozen=True, slots=True)
class Entry:
    """A word, and how many of its letters fall in each segment that the model can tell apart."""

    word: Word
    log_weight: float
    letters_per_segment: tuple[int, ...]


class Vocabulary:
    """The words that a model can output.

    Attributes:
        entries: the words behind each order. Homophones, such as "anna" and "ana", share one.
        log_heaviest: the greatest of their log weights. Those of the trie are relative to it.
        has_boosts: whether a word can add to a sentence's score.
    """

    def __init__(
        self,
        weights: dict[Word, float],
        sentences: Sentences | None,
        labels: Word,
        repeatable: Sequence[bool],
    ) -> None:
        self._delimiter, self._boost, self._log_unlisted = _NO_DELIMITER, 0.0, -math.inf
        if sentences is not None:
            if sentences.delimiter not in labels:
                raise InputError(
                    f"the lexicon's delimiter {sentences.delimiter!r} is not an output label; "
                    f"they are {preview(labels)}"
                )
            self._delimiter, self._boost = labels.index(sentences.delimiter), sentences.boost
            self._log_unlisted = -math.inf if sentences.penalty is None else -sentences.penalty
        self.entries = _group_words(weights, labels, repeatable)
        self.log_heaviest = max(map(self.best_log_weight, self.entries))
        self.has_boosts = self._boost > 0
        self.trie = self._build_trie()

    def best_log_weight(self, encoded: Encoded) -> float:
        return max(entry.log_weight for entry in self.entries[encoded])

    def split(self, sentence: Sequence[int]) -> Iterator[Encoded]:
        """Its words and its runs of delimiters, in turn."""
        return (tuple(part) for _, part in groupby(sentence, self._delimiter.__eq__))

    def log_weight(self, sentence: Sequence[int]) -> float:
        """What its words add to a sentence's score; -inf if one is not allowed."""
        words = (part for part in self.split(sentence) if part[0] != self._delimiter)
        return math.fsum(map(self._log_weight_of_word, words))

    def _log_weight_of_word(self, encoded: Encoded) -> float:
        if encoded not in self.entries:
            return self._log_unlisted
        listed = self.best_log_weight(encoded) - self.log_heaviest + self._boost
        return max(listed, self._log_unlisted)

    def _build_trie(self) -> Trie:
        parent, label, node_of, level_stops = _number_nodes(list(self.entries))
        # One more node, with no parent, stands for every word that is not listed.
        log_weight: Floats = np.full(len(parent) + 1, self._log_unlisted)
        log_weight[node_of] = list(map(self._log_weight_of_word, self.entries))
        if self._delimiter != _NO_DELIMITER:
            log_weight[0] = 0.0
        log_best = log_weight.copy()
        for first, stop in reversed(list(pairwise(level_stops))):
            np.maximum.at(log_best, parent[first:stop], log_best[first:stop].copy())
        first_child = np.searchsorted(parent, np.arange(len(log_weight) + 1)).astype(np.int32)
        way_in = np.append(label, -1).astype(np.int32)
        return Trie(first_child, way_in, log_weight, log_best, self._delimiter)


def _group_words(
    weights: dict[Word, float], labels: Word, repeatable: Sequence[bool]
) -> dict[Encoded, list[Entry]]:
    index_of = {label: index for index, label in enumerate(labels)}
    entries: dict[Encoded, list[Entry]] = {}
    unspellable = []
    for word, weight in weights.items():
        try:
            letters = [index_of[label] for label in word]
        except KeyError:
            unspellable.append(word)
            continue
        segments: list[int] = []
        counts: list[int] = []
        for letter, run in groupby(letters):
            n_letters = len(list(run))
            segments += [letter] * n_letters if repeatable[letter] else [letter]
            counts += [1] * n_letters if repeatable[letter] else [n_letters]
        entry = Entry(word, math.log(weight), tuple(counts))
        entries.setdefault(tuple(segments), []).append(entry)
    if unspellable:
        problem = (
            f"{len(unspellable):,} of the lexicon's {len(weights):,} words, such as "
            f"{unspellable[0]!r}, use labels that the model lacks; it has {preview(labels)}"
        )
        if not entries:
            raise InputError(problem)
        warn(f"{problem}. They are left out.")
    return entries


def _number_nodes(words: list[Encoded]) -> tuple[_Ints, _Ints, _Ints, list[int]]:
    """Number a trie's nodes level by level, so that each node's children are consecutive.

    Returns each node's parent and label, each word's node, and where each level stops.
    """
    lengths = np.array([len(word) for word in words])
    letters = np.fromiter(chain.from_iterable(words), np.int64)
    firsts = np.cumsum(lengths) - lengths
    base = int(letters.max(initial=0)) + 1
    node_of = np.zeros(len(words), dtype=np.int64)  # how far down each word has come
    levels, level_stops = [np.array([-base])], [1]  # a node is its parent * base + its label
    for depth in range(lengths.max()):
        longer = np.flatnonzero(lengths > depth)
        codes = node_of[longer] * base + letters[firsts[longer] + depth]
        level, place = np.unique(codes, return_inverse=True)
        node_of[longer] = level_stops[-1] + place
        levels.append(level)
        level_stops.append(level_stops[-1] + len(level))
    parent, label = np.divmod(np.concatenate(levels), base)
    return parent, label, node_of, level_stops
