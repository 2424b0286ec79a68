"""A smoothed n-gram over orders, as an automaton whose nodes are the histories that were seen."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError
from ..values._checks import warn, whole_number
from ..values._display import preview
from ..values._orders import read_list, read_order
from ..values._scores import Floats
from ..values._stored import label_from_json
from ..values._transitions import Indices
from ._automaton import MAX_CELLS, Automaton, minimised

# Indices of labels: the last one was seen after the others. _EDGE stands before an order's first
# label and after its last.
Gram = tuple[int, ...]
_EDGE = -1
_LARGEST_N = 32
_LARGEST_WEIGHT = 1e6


class NGram:
    """The weight (P_n(order) / P_m(order)) ** weight, where m is `relative_to`.

    `counts` holds each label of each order, and its end, with the n - 1 symbols before it, or with
    all of them if there are fewer.
    """

    def __init__(
        self,
        labels: Sequence[Hashable],
        counts: Mapping[Gram, int],
        n: int,
        weight: float,
        relative_to: int | None,
    ) -> None:
        self._symbol_of = {label: symbol for symbol, label in enumerate(labels)}
        self._counts, self._n = counts, n
        self._weight = read_weight(weight)
        if relative_to is not None:
            relative_to = min(whole_number("relative_to", relative_to), n - 1)
        self._relative_to = relative_to
        self._unweighted = _Contexts(counts, len(labels)).automaton(n, relative_to)

    @classmethod
    def learn(cls, orders: Any, n: int, weight: float, relative_to: int | None) -> NGram:
        n = _read_n(n)
        if isinstance(orders, set | frozenset):  # their order, which numbers the labels, varies
            orders = sorted(orders, key=repr)
        symbol_of: dict[Hashable, int] = {}
        counts: Counter[Gram] = Counter()
        for index, given in enumerate(read_list("orders", orders)):
            order = read_order("orders", given, index)
            padded = (_EDGE, *[symbol_of.setdefault(one, len(symbol_of)) for one in order], _EDGE)
            counts.update(padded[max(0, stop - n) : stop] for stop in range(2, len(padded) + 1))
        if not symbol_of:
            raise InputError("an n-gram needs at least one order that is not empty")
        return cls(list(symbol_of), counts, n, weight, relative_to)

    @cached_property
    def automaton(self) -> Automaton:
        return self._unweighted.scaled(self._weight)

    @property
    def mostly_repeats(self) -> bool:
        """Whether the orders look like the labels of frames."""
        counts = self._counts
        repeats = (counts[gram] for gram in counts if gram[-2:-1] == gram[-1:] != (_EDGE,))
        return 2 * sum(repeats) > sum(counts.values())

    def to_the_power(self, power: float) -> NGram:
        raised = copy.copy(self)
        raised._weight = read_weight(self._weight * power)
        vars(raised).pop("automaton", None)
        return raised

    def symbols(self, labels: Iterable[Hashable]) -> list[int]:
        return [self._symbol_of.get(label, len(self._symbol_of)) for label in labels]

    def check_labels(self, labels: Sequence[Hashable], ignored: Sequence[Hashable]) -> None:
        """Refuse orders that are for another model, and warn if they are so in part."""
        for label in ignored:
            if label in self._symbol_of:
                raise InputError(f"{label!r} is ignored, so drop it from the n-gram's orders too")
        known = set(labels)
        if foreign := [label for label in self._symbol_of if label not in known]:
            problem = (
                f"the n-gram's orders hold {preview(foreign)}, and the model's output labels are "
                f"{preview(labels)}"
            )
            if len(foreign) == len(self._symbol_of):
                raise InputError(problem)
            warn(problem)

    def to_dict(self, write_label: Callable[[Hashable], Any]) -> dict[str, Any]:
        return {
            "kind": "n-gram",
            "n": self._n,
            "weight": self._weight,
            "relative_to": self._relative_to,
            "labels": [write_label(label) for label in self._symbol_of],
            "counts": [[*gram, count] for gram, count in sorted(self._counts.items())],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> NGram:
        n = _read_n(stored["n"])
        labels = [label_from_json(label) for label in stored["labels"]]
        if not labels or len(set(labels)) < len(labels):
            raise InputError("an n-gram's labels must be distinct, and at least one")
        counts: Counter[Gram] = Counter()
        for *gram, count in stored["counts"]:
            if not _is_gram(gram, n, len(labels)):
                raise InputError(f"{gram} is not a {n}-gram over {len(labels)} labels")
            counts[tuple(gram)] += whole_number("a count", count, 1)
        if not counts:
            raise InputError("the n-gram has no counts")
        return cls(labels, counts, n, stored["weight"], stored["relative_to"])

    def __str__(self) -> str:
        n_orders = sum(count for gram, count in self._counts.items() if gram[-1] == _EDGE)
        orders = "1 order" if n_orders == 1 else f"{n_orders:,} orders"
        return f"a {self._n}-gram of {orders} with weight {self._weight:g}"


def read_weight(weight: object) -> float:
    if not isinstance(weight, Real) or not 0 <= float(weight) <= _LARGEST_WEIGHT:
        raise InputError(
            f"a grammar's weight or power must be a number from 0 to {_LARGEST_WEIGHT:g}, "
            f"not {weight!r}"
        )
    return float(weight)


def _read_n(n: object) -> int:
    if (length := whole_number("n", n, 1)) > _LARGEST_N:
        raise InputError(f"n must be at most {_LARGEST_N}, not {n}; whole orders go in a Lexicon")
    return length


def _is_gram(gram: list[Any], n: int, n_labels: int) -> bool:
    return (
        all(type(symbol) is int and _EDGE <= symbol < n_labels for symbol in gram)
        and _EDGE not in gram[1:-1]
        and (len(gram) == n or (1 < len(gram) < n and gram[0] == _EDGE))
    )


class _Contexts:
    """Every run of symbols that was seen before another, shortest first, and what followed it.

    A table has a column for each label, one for any other label, and last the end of the order.
    """

    def __init__(self, counts: Mapping[Gram, int], n_labels: int) -> None:
        self._n_columns = n_labels + 2
        followers: Counter[Gram] = Counter()
        for gram, count in counts.items():
            for first in range(len(gram)):
                followers[gram[first:]] += count
            if len(followers) > MAX_CELLS // 10:
                raise _too_large(len(followers), "runs of labels")
        histories = sorted({gram[:-1] for gram in followers}, key=lambda one: (len(one), one))
        if len(histories) * self._n_columns > MAX_CELLS:
            raise _too_large(len(histories), f"histories of {n_labels:,} labels each")
        self._row_of = {history: row for row, history in enumerate(histories)}
        self._shorter = np.array([self._row_of[history[1:]] for history in histories])
        self._lengths = np.array([len(history) for history in histories])
        self._seen = np.zeros((len(histories), self._n_columns))
        for gram, count in followers.items():
            self._seen[self._row_of[gram[:-1]], gram[-1]] = count

    def automaton(self, n: int, relative_to: int | None) -> Automaton:
        scores = self._log_probabilities(n)
        if relative_to is not None:
            scores -= self._log_probabilities(relative_to)
        # Swap the start of an order into node 0.
        start = self._row_of.get((_EDGE,), 0)
        swapped = np.arange(len(scores))
        swapped[[0, start]] = start, 0
        target = swapped[self._targets()[swapped, :-1]]
        return minimised(Automaton(target, scores[swapped, :-1], scores[swapped, -1]))

    def _levels(self) -> Iterable[tuple[int, slice]]:
        """Each length of history but 0, with its rows."""
        firsts = np.searchsorted(self._lengths, np.arange(self._lengths[-1] + 2)).tolist()
        return ((k, slice(firsts[k], firsts[k + 1])) for k in range(1, len(firsts) - 1))

    def _log_probabilities(self, n: int) -> Floats:
        """Witten-Bell: a history trusts its counts less, the more kinds of label followed it."""
        table = np.full(self._seen.shape, -np.log(self._n_columns))
        # P(l | h) = (count(h l) + kinds(h) P(l | h less its first)) / (count(h) + kinds(h))
        for length, rows in [(0, slice(0, 1)), *self._levels()]:
            table[rows] = table[self._shorter[rows]]
            if length < n:
                seen = self._seen[rows]
                kinds = np.count_nonzero(seen, axis=1)[:, None]
                with np.errstate(divide="ignore"):
                    mixed = np.logaddexp(np.log(seen), np.log(kinds) + table[rows])
                table[rows] = mixed - np.log(seen.sum(axis=1, keepdims=True) + kinds)
        return table

    def _targets(self) -> Indices:
        """After each history and label, the longest history that ends in both."""
        target = np.full(self._seen.shape, -1, dtype=np.intp)
        for history, row in self._row_of.items():
            if history and history[:-1] in self._row_of:
                target[self._row_of[history[:-1]], history[-1]] = row
        target[0] = np.maximum(target[0], 0)
        for _, rows in self._levels():
            target[rows] = np.where(target[rows] < 0, target[self._shorter[rows]], target[rows])
        return target


def _too_large(count: int, what: str) -> TooLargeError:
    return TooLargeError(f"the n-gram is too large, with {count:,} {what}; use a smaller n")
