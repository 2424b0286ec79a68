"""Fitting a calibration, with labels or without."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..chain._labelling import is_learnt
from ..chain._truths import read_truths
from ..decoding._mismatch import warn_if_mismatched
from ..decoding._model import Model
from ..errors import InputError
from ..options._calibration import Calibration
from ..options._entry_points import takes
from ..options._fitted_to import FittedTo
from ..options._matching import Matching
from ..options._options import AUTO, CHAIN, SEARCH, Options
from ..values._checks import sized
from ..values._potentials import Floats, Potentials
from ..values._progress import progress_bar
from ._answers import EDS
from ._finalists import Finalists
from ._matching import learn_matching
from ._sample import Sample
from ._unlabelled import fit_unlabelled
from ._usable import where_observed

_MOST_STAGES = 12  # of the progress bar: the families, the n-gram, the tuning and the last fit
_FLATTERED = "The states' labels were learnt from all the folds, which flatters the scores above."


@takes(*CHAIN, *SEARCH, "n_jobs", "progress", unlisted=["calibration", "tolerance"])
def calibrate(
    potentials: Sequence[Potentials],
    orders: Iterable[Iterable[Hashable]] | None = None,
    *,
    method: str = "map",
    likelihoods: bool = False,
    groups: Iterable[Hashable] | None = None,
    more_orders: Iterable[Iterable[Hashable]] | None = None,
    **options: Any,
) -> Calibration:
    """Fit a `Calibration`, best to sequences that the model was not trained on.

    With `orders`, it learns as many numbers as cross-validation supports, and tunes them for
    `method`. Without, it tempers likelihoods that count the same evidence many times, or gives a
    model with no transitions a cost for each switch. Give it the options that decoding will use.

    Args:
        potentials: the sequences. One long recording is enough.
        orders: each one's order of labels, or its label at every frame, where None marks a frame
            that has no label; or None.
        likelihoods: whether the emissions are log p(frame | state), as an HMM's are. Only those
            are tempered without `orders`.
        groups: each sequence's recording, writer or other source. A group stays in one fold.
        more_orders: further true orders for the n-gram, which need no frames. They must not be
            those of `potentials` again.
        **options: any other keyword is an error, which names the nearest option.

    Returns:
        The calibration, for this model under these `labels` and `ignore`.
    """
    options.update(likelihoods=likelihoods, groups=groups, more_orders=more_orders)
    return Fitter(potentials, orders, **options).calibration(method)


class Fitter:
    """The work that the calibrations for all methods share. It takes `calibrate`'s arguments."""

    @sized
    def __init__(
        self,
        potentials: Sequence[Potentials],
        orders: Any = None,
        *,
        likelihoods: bool = False,
        groups: Iterable[Hashable] | None = None,
        more_orders: Iterable[Iterable[Hashable]] | None = None,
        **keywords: Any,
    ) -> None:
        self._potentials = potentials = _read_potentials(potentials)
        self._likelihoods = likelihoods
        self._options = options = Options(**keywords)
        if options.calibration is not None:
            raise InputError("calibration= is what fitting finds, so it cannot be given as well")
        self._matching: Matching | None = None
        self._finalists: Finalists | None = None
        if orders is None:
            if more_orders is not None:
                raise InputError(
                    "more_orders= needs labelled sequences, to weigh its n-gram; without them, "
                    "pass grammar=Grammar.from_orders(more_orders)"
                )
            self._labelling = Model(potentials[0], options).labelling
            return
        truths = read_truths(potentials, orders, options.labels, options.ignore)
        truths = list(map(where_observed, truths, potentials))
        if is_learnt(options.labels):
            self._matching = learn_matching(potentials, truths, options)
            self._potentials = potentials = list(map(self._matching.apply, potentials))
            self._options = options = options.replaced(labels=self._matching.labels)
        self._labelling = Model(potentials[0], options).labelling
        if self._matching is None:
            warn_if_mismatched(potentials, truths, options)
        sample = Sample(potentials, truths, groups, options)
        self._finalists = Finalists(sample, options, more_orders, self._unlabelled)

    @sized
    def calibration(self, method: str = "map", *, ngram: bool = True) -> Calibration:
        """The calibration for this method. `ngram=False` learns no n-gram."""
        with _stages(self._options.progress) as advance:
            self._options.replaced(method=method).check()
            if self._finalists is None:
                found = self._unlabelled(method)
            else:
                self._finalists.advance = advance
                choice = self._finalists.choose(method, ngram)
                found = replace(choice.winner.final(), trials=choice.trials, notes=choice.notes)
                found = replace(found, method=choice.method, matching=self._matching)
                if self._matching is not None:
                    found = replace(found, notes=(*found.notes, _FLATTERED))
        if found == Calibration():  # which suits any model and method
            return (
                found if method == AUTO and found.method != "map" else replace(found, method=None)
            )
        return replace(found, fitted_to=FittedTo.of(self._potentials[0].states, self._labelling))

    @sized
    def cross_validated(self, method: str = "map", *, ngram: bool = True) -> Floats:
        """Each sequence's EDS out of its fold, under what `calibration` chooses; or NaN."""
        if self._finalists is None:
            raise InputError("cross-validation needs the true orders")
        self._finalists.advance = lambda: None
        choice = self._finalists.choose(method, ngram)
        sequences = [one.sequence for fold in self._finalists.sample.scored for one in fold]
        totals, counts = (
            np.bincount(sequences, weights, len(self._potentials))
            for weights in (choice.marks[:, EDS], None)
        )
        return totals / np.where(counts, counts, np.nan)

    def _unlabelled(self, method: str) -> Calibration:
        return fit_unlabelled(
            self._potentials, self._options.replaced(method=method), self._likelihoods
        )


@contextmanager
def _stages(progress: bool | None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each stage. Those that are skipped count at the end."""
    with progress_bar(progress, "fitting", _MOST_STAGES, "stage") as advance:
        done = []
        yield lambda: done.append(advance(1))
        advance(max(_MOST_STAGES - len(done), 0))


def _read_potentials(potentials: Iterable[Potentials]) -> list[Potentials]:
    listed: list[Potentials]
    listed = [potentials] if isinstance(potentials, Potentials) else list(potentials)
    if not listed:
        raise InputError("calibration needs sequences to learn from, and there are none")
    for index, one in enumerate(listed):
        if not isinstance(one, Potentials) or one.states != listed[0].states:
            raise InputError("calibration needs Potentials that all have the same states", index)
    return listed
