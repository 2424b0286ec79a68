"""The last choice of a fit with labels: the candidate and the method with the best answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import NamedTuple

from ..decoding._batch import count_threads
from ..options._calibration import Calibration, Trial
from ..options._options import AUTO, Options
from ..values._potentials import Floats
from ._answers import EDS
from ._candidates import Candidate
from ._ngram import OrderModels
from ._sample import Sample
from ._scorer import CLEAR_LEAD, LEAD_TO_OVERRULE, LEAD_TO_TUNE, FoldScorer, lead
from ._selection import ForwardSelection
from ._viterbi import ViterbiGrid

# From fewer sequences, a fit is noisy enough to harm a good model while its likelihood rises.
_SMALL_SAMPLE = 100
_FLAT_LEAD, _FLAT_SHARPNESS = 0.5, 2.5


class Choice(NamedTuple):
    method: str
    winner: Candidate
    marks: Floats
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


class Finalists:
    """The candidates of one sample, each made when it is first needed, for any number of methods.

    Args:
        unlabelled: gives what fitting finds for a method without the labels.

    Attributes:
        advance: is called after each stage of the work.
    """

    def __init__(
        self,
        sample: Sample,
        options: Options,
        more_orders: Iterable[Iterable[Hashable]] | None,
        unlabelled: Callable[[str], Calibration],
    ) -> None:
        self.sample, self._options, self._unlabelled = sample, options, unlabelled
        self.advance: Callable[[], object] = lambda: None
        self._n_threads = count_threads(options.n_jobs)
        self._order_models = OrderModels(sample, more_orders, options)
        self._scorers: dict[str, FoldScorer] = {}
        self._choices: dict[tuple[str, bool], Choice] = {}

    def choose(self, method: str, ngram: bool) -> Choice:
        if method == AUTO:
            first, *more = (self.choose(one, ngram) for one in self._options.auto_methods)
            return _better_method(first, more[0], self.sample.is_long) if more else first
        if (method, ngram) not in self._choices:
            self._choices[method, ngram] = self._choose(self._scorer(method), ngram)
        return self._choices[method, ngram]

    def _choose(self, scorer: FoldScorer, ngram: bool) -> Choice:
        """The likeliest candidate, tuned; unless a simpler one gives better answers."""
        best, plain = self._selection.best, self._selection.plain
        likeliest = self._with_ngram if ngram else best
        chosen = scorer.tuned(likeliest)
        is_small = len(self.sample.examples) < _SMALL_SAMPLE and not self.sample.is_long
        if is_small and best is not plain and scorer.lead(chosen, plain) <= CLEAR_LEAD:
            simplest, *others = self._selection.cautious
            chosen = likeliest = best = scorer.best_of(simplest, others, LEAD_TO_TUNE)
        if scorer.method == "edit" and chosen.sharpness == 1 and not self.sample.is_long:
            chosen = self._sharpened_if_too_flat(chosen)
        log_probs = {chosen: likeliest.log_probs, plain: plain.log_probs}
        # Each rival, with the lead that it needs.
        rivals = {chosen: 0.0, plain: LEAD_TO_OVERRULE}
        if likeliest is not best:  # tuning cannot close a wide gap
            simpler = scorer.tuned(best) if scorer.lead(chosen, best) < CLEAR_LEAD else best
            rivals[simpler], log_probs[simpler] = LEAD_TO_OVERRULE, best.log_probs
        self.advance()
        host, tuned_viterbi = self._grid.candidates(scorer)
        if chosen is plain and (found := self._unlabelled(scorer.method)) != Calibration():
            rivals[Candidate("no labels", [found] * len(plain.by_fold), lambda: found)] = 0.0
        # Summing with no transitions is seldom better than each frame's best, so any lead will do.
        is_bare = chosen is plain and self.sample.examples[0].whole.transitions.is_absent
        rivals |= {host: 0.0 if is_bare else LEAD_TO_TUNE, tuned_viterbi: CLEAR_LEAD}
        for rival, least in rivals.items():
            if scorer.lead(rival, chosen) > least:
                chosen = rival
        self.advance()
        trials = {one: scorer.trial(one, log_probs.get(one)) for one in rivals}
        listed = sorted(trials.values(), key=lambda trial: trial.n_substates is not None)
        notes = _notes(chosen, trials[chosen], listed)
        return Choice(scorer.method, chosen, scorer.marks(chosen), tuple(listed), notes)

    def _sharpened_if_too_flat(self, base: Candidate) -> Candidate:
        """`edit` hedges among all orders, so it loses to `map` where wrong ones weigh too much."""
        by_edit, by_map = self._scorer("edit"), self._scorer("map")
        if lead(by_map.marks(base), by_edit.marks(base)) > _FLAT_LEAD:
            sharper = base.sharpened(_FLAT_SHARPNESS)
            if by_edit.lead(base, sharper) < LEAD_TO_TUNE:
                return sharper
        return base

    @cached_property
    def _selection(self) -> ForwardSelection:
        return ForwardSelection(self.sample, self._n_threads, self.advance)

    @cached_property
    def _with_ngram(self) -> Candidate:
        found = self._order_models.on_top_of(self._selection.best)
        self.advance()
        return found

    @cached_property
    def _grid(self) -> ViterbiGrid:
        return ViterbiGrid(self._scorer("viterbi"))

    def _scorer(self, method: str) -> FoldScorer:
        if method not in self._scorers:
            options = self._options.for_method(method)
            self._scorers[method] = FoldScorer(self.sample, options, self._n_threads)
        return self._scorers[method]


def _notes(chosen: Candidate, own: Trial, trials: list[Trial]) -> tuple[str, ...]:
    notes = []
    if (highest := max(trials, key=lambda trial: trial.edit_score)).edit_score > own.edit_score + 1:
        notes.append(
            f'The choice is "{own.name}". "{highest.name}" has a higher EDS, but in a sample of '
            f"this size that may be chance."
        )
    if chosen.sharpness > 1:
        aim = "to follow Viterbi" if chosen.name.endswith("Viterbi") else "for the answers' sake"
        notes.append(
            f"The scores are sharpened {chosen.sharpness:.3g} times {aim}, which leaves the "
            f"probabilities meaningless."
        )
    return tuple(notes)


def _better_method(by_map: Choice, by_edit: Choice, is_long: bool) -> Choice:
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
