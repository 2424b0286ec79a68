"""Fitting a calibration, with labels or without."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..chain._labelling import is_learnt
from ..chain._truths import read_truths
from ..decoding._batch import count_threads
from ..decoding._mismatch import warn_if_mismatched
from ..decoding._model import Model
from ..errors import InputError
from ..options._calibration import Calibration, Trial
from ..options._entry_points import takes
from ..options._fitted_to import FittedTo
from ..options._matching import Matching
from ..options._options import AUTO, CHAIN, SEARCH, Options
from ..values._checks import sized
from ..values._potentials import Floats, Potentials
from ..values._progress import progress_bar
from ._answers import EDS
from ._candidates import Candidate
from ._matching import learn_matching
from ._ngram import OrderModels
from ._sample import Sample
from ._scorer import CLEAR_LEAD, LEAD_TO_OVERRULE, FoldScorer, lead
from ._selection import ForwardSelection
from ._unlabelled import fit_unlabelled
from ._viterbi import ViterbiGrid

_MOST_STAGES = 12  # of the progress bar: the families, the n-gram, the tuning and the last fit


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


class _Choice(NamedTuple):
    method: str
    winner: Candidate
    marks: Floats
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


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
        self._n_threads = count_threads(options.n_jobs)
        if options.calibration is not None:
            raise InputError("calibration= is what fitting finds, so it cannot be given as well")
        self._matching: Matching | None = None
        if orders is not None and is_learnt(options.labels):
            orders = read_truths(potentials, orders, options.labels, options.ignore)
            self._matching = learn_matching(potentials, orders, options)
            self._potentials = potentials = list(map(self._matching.apply, potentials))
            self._options = options = options.replaced(labels=self._matching.labels)
        self._labelling = Model(potentials[0], options).labelling
        self._sample: Sample | None = None
        if orders is not None:
            truths = read_truths(potentials, orders, options.labels, options.ignore)
            if self._matching is None:
                warn_if_mismatched(potentials, truths, options)
            self._sample = Sample(potentials, truths, groups, options)
            self._order_models = OrderModels(self._sample, more_orders, options)
        elif more_orders is not None:
            raise InputError(
                "more_orders= needs labelled sequences, to weigh its n-gram; without them, pass "
                "grammar=Grammar.from_orders(more_orders)"
            )
        self._selection: ForwardSelection | None = None
        self._with_ngram: Candidate | None = None
        self._scorers: dict[str, FoldScorer] = {}
        self._grid: ViterbiGrid | None = None
        self._viterbi: dict[str, Candidate] = {}

    @sized
    def calibration(self, method: str = "map", *, ngram: bool = True) -> Calibration:
        """The calibration for this method. `ngram=False` learns no n-gram."""
        with _stages(self._options.progress) as advance:
            self._options.replaced(method=method).check()
            if self._sample is None:
                options = self._options.replaced(method=method)
                found = fit_unlabelled(self._potentials, options, self._likelihoods)
            else:
                choice = self._choose(self._sample, method, ngram, advance)
                found = replace(choice.winner.final(), trials=choice.trials, notes=choice.notes)
                found = replace(found, method=choice.method, matching=self._matching)
        if found == Calibration():  # which suits any model and method
            return (
                found if method == AUTO and found.method != "map" else replace(found, method=None)
            )
        return replace(found, fitted_to=FittedTo.of(self._potentials[0].states, self._labelling))

    @sized
    def cross_validated(self, method: str = "map", *, ngram: bool = True) -> Floats:
        """Each sequence's EDS out of its fold, under what `calibration` chooses; or NaN."""
        if self._sample is None:
            raise InputError("cross-validation needs the true orders")
        choice = self._choose(self._sample, method, ngram, lambda: None)
        sequences = [one.sequence for fold in self._sample.scored for one in fold]
        totals, counts = (
            np.bincount(sequences, weights, len(self._potentials))
            for weights in (choice.marks[:, EDS], None)
        )
        return totals / np.where(counts, counts, np.nan)

    def _choose(
        self, sample: Sample, method: str, ngram: bool, advance: Callable[[], object]
    ) -> _Choice:
        """The likeliest candidate, tuned; unless a simpler one clearly gives better answers."""
        if method == AUTO:
            first, *more = (
                self._choose(sample, one, ngram, advance) for one in self._options.auto_methods
            )
            return _better_method(first, more[0], sample.is_long) if more else first
        scorer = self._scorer(sample, method)
        self._selection = self._selection or ForwardSelection(sample, self._n_threads, advance)
        best, plain = self._selection.best, self._selection.plain
        if ngram and self._with_ngram is None:
            self._with_ngram = self._order_models.on_top_of(best)
            advance()
        likeliest = self._with_ngram if ngram and self._with_ngram else best
        chosen = scorer.tuned(likeliest)
        if method == "edit" and chosen.sharpness == 1 and not sample.is_long:
            chosen = _sharpened_if_too_flat(chosen, scorer, self._scorer(sample, "map"))
        tuned = {chosen: likeliest}
        if likeliest is not best:  # tuning cannot close a wide gap
            is_near = scorer.lead(chosen, best) < CLEAR_LEAD
            tuned[scorer.tuned(best) if is_near else best] = best
        advance()
        if method not in self._viterbi:
            self._grid = self._grid or ViterbiGrid(self._scorer(sample, "viterbi"))
            self._viterbi[method] = self._grid.candidate(scorer)
        finalists = dict.fromkeys([*tuned, plain, self._viterbi[method]])
        trials = [scorer.trial(one, tuned.get(one, one).log_probs) for one in finalists]
        for finalist in finalists:
            if scorer.prefers(finalist, chosen):
                chosen = finalist
        advance()
        notes: tuple[str, ...] = ()
        if chosen.sharpness > 1:
            aim = "to follow Viterbi" if chosen.name == "tuned Viterbi" else "for better answers"
            notes = (
                f"The scores are sharpened {chosen.sharpness:.3g} times {aim}, which leaves the "
                f"probabilities meaningless.",
            )
        trials.sort(key=lambda trial: trial.n_substates is not None)
        return _Choice(method, chosen, scorer.marks(chosen), tuple(trials), notes)

    def _scorer(self, sample: Sample, method: str) -> FoldScorer:
        if method not in self._scorers:
            self._scorers[method] = FoldScorer(
                sample, self._options.for_method(method), self._n_threads
            )
        return self._scorers[method]


def _sharpened_if_too_flat(base: Candidate, by_edit: FoldScorer, by_map: FoldScorer) -> Candidate:
    """`edit` hedges among all orders, so it loses to `map` where the wrong ones weigh too much."""
    if lead(by_map.marks(base), by_edit.marks(base)) > 0.5:
        sharper = base.sharpened(2.5)
        if by_edit.lead(base, sharper) < 1:
            return sharper
    return base


def _better_method(by_map: _Choice, by_edit: _Choice, is_long: bool) -> _Choice:
    """`edit` for long input and `map` for short, unless the other clearly gives better answers."""
    chosen, other = (by_edit, by_map) if is_long else (by_map, by_edit)
    reason = f"the usual one for {'long' if is_long else 'short'} sequences"
    # Excerpts are short, so they flatter `map`.
    if lead(other.marks, chosen.marks) > LEAD_TO_OVERRULE * (1 + is_long):
        chosen, other, reason = other, chosen, "which is clearly the better"
    note = (
        f"The method is {chosen.method}, {reason}. Its cross-validated EDS is "
        f"{chosen.marks[:, EDS].mean():.1f}, and {other.method}'s {other.marks[:, EDS].mean():.1f}."
    )
    return chosen._replace(notes=(*chosen.notes, note))


@contextmanager
def _stages(progress: bool | None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each stage. Those that are skipped count at the end."""
    with progress_bar(progress, "fitting", _MOST_STAGES, "stage") as advance:
        done = []
        yield lambda: done.append(advance(1))
        advance(max(_MOST_STAGES - len(done), 0))


def _read_potentials(potentials: Iterable[Potentials]) -> list[Potentials]:
    listed = list(potentials)
    if not listed:
        raise InputError("calibration needs sequences to learn from, and there are none")
    for index, one in enumerate(listed):
        if not isinstance(one, Potentials) or one.states != listed[0].states:
            raise InputError("calibration needs Potentials that all have the same states", index)
    return listed
