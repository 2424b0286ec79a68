"""What a careful user has without runless: simple decoders, tuned for EDS on labelled data."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from itertools import product, starmap
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from runless.inference import Calibration, Grammar, Potentials
from runless.inference.fitting import viterbi_orders
from runless.inference.internal import Options, Order, Span

from .._answers import Fields
from .._metrics import score_each
from .._segments import runs
from ._labelled import CURVE_SIZES, Labelled

Setting = TypeVar("Setting")

# Ties go to the first, so each starts with the value that changes nothing and moves away from it.
SCALES = (1, 0.7, 1.4, 0.5, 2, 0.35, 4, 0.25, 0.125, 0.06, 0.03)
PENALTIES = (0, 0.5, -0.5, 1, -1, 2, -2, 3, 4.5, -4, 7, 10, 16, 32)  # nats a segment
WIDTHS = (1, 3, 5, 7, 9, 11, 15, 19, 25, 33, 49, 65)  # frames
NGRAM_WEIGHTS = (0.25, 0.5, 1, 1.5)
LARGEST_N = 4
SHORTLIST = 30  # so many of the best on the held-out part are tried on a much larger sample
_NGRAM_FOLDS = 3


class Grid(Generic[Setting]):
    """Picks the setting with the best EDS on a sample. Samples share what was decoded.

    `answer` gives a setting's orders for some of the labelled sequences, by their indices.
    """

    def __init__(
        self,
        settings: Iterable[Setting],
        answer: Callable[[Setting, list[int]], list[Order]],
        labelled: Labelled,
    ) -> None:
        self._settings, self._answer = list(settings), answer
        self._truths, self._held_out = labelled.orders, list(range(labelled.n_held_out))
        self._eds = np.full((len(self._settings), len(self._truths)), np.nan)

    def best(self, sample: Iterable[int]) -> Setting:
        indices, rows = list(sample), list(range(len(self._settings)))
        if len(indices) > max(len(self._held_out), *CURVE_SIZES):
            rows = sorted(self._ranked(rows, self._held_out)[:SHORTLIST])
        return self._settings[self._ranked(rows, indices)[0]]

    def _ranked(self, rows: list[int], indices: list[int]) -> list[int]:
        for row in rows:
            if new := [index for index in indices if np.isnan(self._eds[row, index])]:
                found = self._answer(self._settings[row], new)
                self._eds[row, new] = score_each([self._truths[at] for at in new], found)["eds"]
        return sorted(rows, key=lambda row: -round(self._eds[row, indices].mean(), 9))


def viterbi_grid(labelled: Labelled, *, coarse: bool = False) -> Grid[Calibration]:
    """Viterbi with a scale on the emission scores and a penalty on each segment."""
    step = 3 if coarse else 1
    return Grid(
        starmap(Calibration, product(SCALES[::step], PENALTIES[::step])),
        lambda tuning, indices: _viterbi(labelled, indices, calibration=tuning),
        labelled,
    )


def mode_filter_grid(labelled: Labelled) -> Grid[int]:
    def answer(width: int, indices: list[int]) -> list[Order]:
        found = (mode_filter(labelled.potentials[index], width) for index in indices)
        return [tuple(label for label, _, _ in spans) for spans in found]

    return Grid(WIDTHS, answer, labelled)


def mode_filter(potentials: Potentials, width: int) -> list[Span]:
    """Each frame takes the commonest argmax of the window around it; in a tie, its own."""
    from scipy.ndimage import convolve1d

    votes: NDArray[np.float64] = np.eye(len(potentials.states))[potentials.emission.argmax(axis=1)]
    counts = convolve1d(votes, np.ones(width), axis=0, mode="constant") + votes / 2
    return runs(potentials.states[state] for state in counts.argmax(axis=1))


def tuned_ngram(labelled: Labelled, tuning: Calibration) -> tuple[Grammar | None, Fields]:
    """The n-gram of all the known orders that is best for Viterbi, if any; and its n and weight.

    They are cross-validated on the held-out part, so that no sequence's own order is counted.
    """
    held_out = range(labelled.n_held_out)
    folds = [fold for first in range(_NGRAM_FOLDS) if (fold := held_out[first::_NGRAM_FOLDS])]
    # As in fitting, what the model knows of orders is divided out: a bigram, if it has moves.
    relative_to = 1 if labelled.potentials[0].transitions.is_absent else 2

    @cache
    def counted(n: int, without: range) -> Grammar:
        orders = labelled.orders_outside(without)
        return Grammar.from_orders(orders, n, weight=1, relative_to=relative_to)

    def ngram(n: int, weight: float, without: range) -> Grammar | None:
        return counted(n, without) ** weight if weight else None

    def answer(setting: tuple[int, float], indices: list[int]) -> list[Order]:
        found: dict[int, Order] = {}
        for fold in folds:
            orders = _viterbi(labelled, fold, calibration=tuning, grammar=ngram(*setting, fold))
            found.update(zip(fold, orders, strict=True))
        return [found[index] for index in indices]

    settings = [(0, 0.0), *product(range(relative_to + 1, LARGEST_N + 1), NGRAM_WEIGHTS)]
    n, weight = Grid(settings, answer, labelled).best(held_out)
    return ngram(n, weight, range(0)), {"n": n, "ngram_weight": weight}


def _viterbi(labelled: Labelled, indices: Iterable[int], **options: Any) -> list[Order]:
    batch = [labelled.potentials[index] for index in indices]
    return [
        order or () for order in viterbi_orders(batch, Options(labels=labelled.labels, **options))
    ]
