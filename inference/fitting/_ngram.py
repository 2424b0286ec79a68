"""An n-gram over the true orders on top of a candidate, if unseen truths gain by it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..chain._labelling import IGNORED
from ..decoding._engine import Engine
from ..decoding._model import ModelCache
from ..errors import InputError
from ..grammars import Grammar
from ..options._calibration import Calibration
from ..options._options import Options
from ..values._display import preview
from ..values._orders import Order, read_list, read_order
from ..values._potentials import Floats
from ._candidates import Candidate, evidence, likelier
from ._sample import Sample

_LARGEST_N = 4
_WEIGHTS = (0.5, 1.0, 1.5)
# Decoding follows each arc of the product of the model and the n-gram at every frame.
_MOST_ARCS = 100_000


class OrderModels:
    """The n-grams of a sample. A fold's never holds that fold's orders."""

    def __init__(
        self, sample: Sample, more_orders: Iterable[Iterable[Hashable]] | None, options: Options
    ) -> None:
        self._sample = sample
        self._options = options.only("labels", "ignore")
        self._orders = {
            one: self._as_output(one.truth.order)
            for one in sample.examples
            if sample.can_output(one) and one.truth.known is None
        }
        self._more = [] if more_orders is None else self._read(more_orders)
        self._by_fold = [[e for batch in fold for e in batch.examples] for fold in sample.folds]

    def on_top_of(self, base: Candidate) -> Candidate:
        """The candidate with the best n-gram, or the candidate itself."""
        # What the model knows of orders is divided out: a bigram, unless its moves are all alike.
        transitions = self._sample.examples[0].potentials.transitions
        knows_pairs = base.by_fold[0].correction is not None or not transitions.is_absent
        relative_to = 2 if knows_pairs else 1
        n = self._size(base.by_fold[0].n_substates, relative_to)
        if n is None or base.log_probs is None:
            return base
        grammars = self._grammars(n, relative_to)
        before = self._log_partitions(base.by_fold)
        best = base
        for weight in _WEIGHTS:
            weighted = [grammar**weight for grammar in grammars]
            by_fold = [replace(c, grammar=g) for c, g in zip(base.by_fold, weighted, strict=True)]
            # p'(order | x) = p(order | x) w(order) Z / Z'
            gains = self._log_weights(weighted) + before - self._log_partitions(by_fold)

            def final(weight: float = weight) -> Calibration:
                return replace(base.final(), grammar=self._learn(None, n, relative_to) ** weight)

            log_probs = base.log_probs + np.nan_to_num(gains, posinf=0.0, neginf=0.0)
            candidate = Candidate(f"{base.name} with a {n}-gram", by_fold, final, log_probs)
            if likelier(candidate, best) <= 0:
                break
            best = candidate
        return best if likelier(best, base) > 1 else base

    def _size(self, n_substates: int, relative_to: int) -> int | None:
        """The n that best predicts unseen orders with no frames, of those that are affordable."""
        if not all(any(self._known(fold)) for fold in range(len(self._by_fold))):
            return None
        label_of = self._sample.moves.labelling.label_of
        n_ignored = np.count_nonzero(label_of == IGNORED)
        a_label = (len(label_of) - n_ignored) / len(self._sample.moves.labelling.labels)
        arcs_a_history = (a_label + n_ignored) * n_substates * len(label_of)
        best, log_weights = None, np.zeros(1)
        for n in range(relative_to + 1, _LARGEST_N + 1):
            padded = ((None, *order) for order in self._known(None))
            histories = {one[max(0, i - n + 2) : i + 1] for one in padded for i in range(len(one))}
            if len(histories) * arcs_a_history > _MOST_ARCS:
                break
            found = self._log_weights([g ** _WEIGHTS[0] for g in self._grammars(n, relative_to)])
            found = found[~np.isnan(found)]
            if evidence(found - log_weights, 0.01) > 1:
                best, log_weights = n, found
        return best

    def _known(self, fold: int | None) -> list[Order]:
        """The orders outside a fold. Excerpts that were neighbours are joined again."""
        orders: list[list[Hashable]] = []
        reached = -1, -1
        for one, own in zip(self._sample.examples, self._sample.fold_of, strict=True):
            if own == fold or (order := self._orders.get(one)) is None:
                continue
            if reached != (one.sequence, one.first):
                orders.append([])
            orders[-1] += order[1:] if orders[-1][-1:] == list(order[:1]) else order
            reached = one.sequence, one.stop
        return [*map(tuple, orders), *self._more]

    def _as_output(self, order: Iterable[Hashable]) -> Order:
        return self._sample.moves.labelling.names(self._sample.moves.as_output(order))

    def _learn(self, fold: int | None, n: int, relative_to: int) -> Grammar:
        return Grammar.from_orders(self._known(fold), n, weight=1.0, relative_to=relative_to)

    def _grammars(self, n: int, relative_to: int) -> list[Grammar]:
        return [self._learn(fold, n, relative_to) for fold in range(len(self._by_fold))]

    def _log_weights(self, grammars: list[Grammar]) -> Floats:
        folds = zip(grammars, self._by_fold, strict=True)
        orders = ((grammar, self._orders.get(one)) for grammar, fold in folds for one in fold)
        return np.array([np.nan if one is None else g.log_weight(one) for g, one in orders])

    def _log_partitions(self, calibrations: list[Calibration]) -> Floats:
        logs = []
        for calibration, fold in zip(calibrations, self._by_fold, strict=True):
            cache, options = ModelCache(), self._options.replaced(calibration=calibration)
            for example in fold:
                model = cache.get(example.potentials, options)
                try:
                    logs.append(Engine(model, example.potentials.emission).chain.log_partition)
                except InputError:  # no path is possible, with an n-gram or without
                    logs.append(np.nan)
        return np.array(logs)

    def _read(self, more_orders: Any) -> list[Order]:
        """As the model outputs them. One with a label that the model lacks is left out."""
        labelling, ignored = self._sample.moves.labelling, self._options.ignore
        listed = enumerate(read_list("more_orders", more_orders))
        given = [read_order("more_orders", order, index) for index, order in listed]
        kept = ([label for label in one if label not in ignored] for one in given)
        orders = list(map(self._as_output, filter(set(labelling.labels).issuperset, kept)))
        if given and not orders:
            raise InputError(
                f"the model can output none of more_orders: the first is {preview(given[0])}, and "
                f"its labels are {preview(labelling.labels)}"
            )
        return orders
