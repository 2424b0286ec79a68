"""A list of allowed sequences, and its trie for one model's labels."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby
from numbers import Real
from typing import Any

import numpy as np

from ..cyx._kernel import Trie
from ._labelling import as_labels, preview
from .errors import InputError

Word = tuple[Hashable, ...]


@dataclass(frozen=True, slots=True)
class Entry:
    """A word, and how many of its letters fall in each segment that the model can tell apart."""

    word: Word
    log_weight: float
    letters_per_segment: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Index:
    """A lexicon for one model. `entries` has the words behind each sequence of label indices."""

    trie: Trie
    entries: dict[tuple[int, ...], list[Entry]]
    log_heaviest: float  # the trie's priors are relative to this


class Lexicon:
    """The sequences that a decoder may choose from.

    Make one and reuse it: its trie is built on first use and kept.

    Args:
        words: sequences of labels, where a string stands for its characters; or a mapping from
            word to weight.
        weights: a prior weight for each word, such as its count. They need not add up to 1. The
            weights of a word listed twice add up, and a word of weight 0 is left out.
    """

    def __init__(
        self,
        words: Iterable[Iterable[Hashable]] | Mapping[Any, float],
        weights: Iterable[float] | None = None,
    ) -> None:
        if isinstance(words, str | bytes) or not isinstance(words, Iterable):
            raise InputError(f"a lexicon is a collection of words, not {words!r}")
        if isinstance(words, Mapping):
            if weights is not None:
                raise InputError("give weights in the mapping or in weights=, not in both")
            weights = words.values()
        spelt = [_read_word(index, word) for index, word in enumerate(words)]
        if isinstance(words, set | frozenset):  # their order, which breaks ties, varies by run
            if weights is not None:
                raise InputError("a set has no order to match weights= with; pass a mapping")
            spelt.sort(key=repr)
        self._weights = dict.fromkeys(spelt, 1.0) if weights is None else _add_up(spelt, weights)
        if not self._weights:
            raise InputError("the lexicon has no words, or none with a weight above 0")
        self._indexes: dict[tuple[Word, tuple[bool, ...]], Index] = {}

    def __len__(self) -> int:
        return len(self._weights)

    def __repr__(self) -> str:
        return f"<Lexicon of {len(self):,} words>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Lexicon, (self._weights,)

    def _index(self, labels: Word, repeatable: Sequence[bool]) -> Index:
        key = (labels, tuple(repeatable))
        if key not in self._indexes:
            self._indexes[key] = _build_index(_group_words(self._weights, labels, repeatable))
        return self._indexes[key]


LexiconSpec = Lexicon | Iterable[Iterable[Hashable]] | Mapping[Any, float]


def as_lexicon(lexicon: LexiconSpec) -> Lexicon:
    if isinstance(lexicon, Lexicon):
        return lexicon
    # A loop that passes the same list of strings each time should not pay for its trie each time.
    if isinstance(lexicon, list | tuple) and set(map(type, lexicon)) == {str}:
        return _last_of_strings(tuple(lexicon))
    return Lexicon(lexicon)


@lru_cache(maxsize=1)
def _last_of_strings(words: tuple[str, ...]) -> Lexicon:
    return Lexicon(words)


def _read_word(index: int, word: Any) -> Word:
    spelt = tuple(word if isinstance(word, str) else as_labels(f"word {index}", word))
    try:
        hash(spelt)
    except TypeError:
        raise InputError(f"word {index} of the lexicon, {word!r}, has unhashable labels") from None
    return spelt


def _add_up(words: list[Word], weights: Iterable[float]) -> dict[Word, float]:
    values = as_labels("weights", weights)
    if len(values) != len(words):
        raise InputError(f"the lexicon has {len(words)} words and {len(values)} weights")
    totals: dict[Word, float] = {}
    for index, (word, weight) in enumerate(zip(words, values, strict=True)):
        if not isinstance(weight, Real) or not 0 <= float(weight) < 1e300:
            raise InputError(
                f"word {index} of the lexicon has weight {weight!r}; a weight is a finite number "
                f"of at least 0, and not a logarithm"
            )
        if weight:
            totals[word] = totals.get(word, 0.0) + float(weight)
    return totals


def _group_words(
    weights: dict[Word, float], labels: Word, repeatable: Sequence[bool]
) -> dict[tuple[int, ...], list[Entry]]:
    """Words by the sequence that the model outputs for them: "anna" and "ana" may share one."""
    index_of = {label: index for index, label in enumerate(labels)}
    entries: dict[tuple[int, ...], list[Entry]] = {}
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
        warnings.warn(f"{problem}. They are left out.", stacklevel=2)
    return entries


def _build_index(entries: dict[tuple[int, ...], list[Entry]]) -> Index:
    """Number the trie's nodes level by level, so that each node's children are consecutive."""
    lengths = np.array([len(sequence) for sequence in entries])
    letters = np.fromiter(chain.from_iterable(entries), np.int64)
    firsts = np.cumsum(lengths) - lengths
    base = int(letters.max(initial=0)) + 1
    node_of = np.zeros(len(entries), dtype=np.int64)  # how far down each word has come
    levels, n_nodes = [np.array([-base])], 1  # a node is its parent * base + its label
    for depth in range(lengths.max()):
        longer = np.flatnonzero(lengths > depth)
        codes = node_of[longer] * base + letters[firsts[longer] + depth]
        level, place = np.unique(codes, return_inverse=True)
        node_of[longer] = n_nodes + place
        levels.append(level)
        n_nodes += len(level)
    parent, label = np.divmod(np.concatenate(levels), base)

    heaviest = np.array([max(entry.log_weight for entry in twins) for twins in entries.values()])
    log_prior = np.full(n_nodes, -np.inf)
    log_prior[node_of] = heaviest - heaviest.max()
    log_best = log_prior.copy()
    for level in reversed(levels[1:]):
        n_nodes -= len(level)
        np.maximum.at(log_best, level // base, log_best[n_nodes : n_nodes + len(level)].copy())
    first_child = np.searchsorted(parent, np.arange(len(parent) + 1))
    trie = Trie(first_child.astype(np.int32), label.astype(np.int32), log_prior, log_best)
    return Index(trie, entries, float(heaviest.max()))
