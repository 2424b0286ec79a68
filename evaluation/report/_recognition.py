"""Telling which digit or name a sequence is, through a lexicon of the training orders."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from runless.datasets import Example
from runless.inference import Lexicon
from runless.inference.internal import Order, edit_error


class Vocabulary:
    """Each order seen in training, weighted by its count and standing for its commonest word."""

    def __init__(self, examples: Sequence[Example]) -> None:
        words: dict[Order, Counter[str | None]] = defaultdict(Counter)
        for example in examples:
            words[example.order][example.word] += 1
        self._orders = sorted(words, key=lambda order: -words[order].total())
        self._word_of = {order: words[order].most_common(1)[0][0] for order in words}
        self.lexicon = Lexicon({order: words[order].total() for order in words})

    def nearest_word(self, order: Order) -> str | None:
        """The word of the nearest order by edit distance; among equals, of the commonest."""
        if order not in self._word_of:
            nearest = min(self._orders, key=lambda known: edit_error(known, order))
            self._word_of[order] = self._word_of[nearest]
        return self._word_of[order]
