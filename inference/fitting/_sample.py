"""The labelled excerpts of one fit, and their folds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..chain._labelling import make_labelling
from ..chain._truths import Truth
from ..decoding._batch import at_sequence
from ..errors import InputError
from ..options._options import Options
from ..values._checks import warn
from ..values._orders import read_list
from ..values._potentials import Potentials
from ._examples import Measures, Minibatch, PartlyLabelled
from ._excerpts import Excerpt
from ._paths import HostMoves
from ._usable import usable_excerpts

_N_FOLDS = 3
# Work is counted in frames times states, with this many arcs as one state, and this much a frame.
_ARCS_A_STATE, _WORK_A_FRAME = 20, 30
# What is cross-validated is thinned to this much work, and the last fit's data to the second.
_MOST_WORK_TO_CHOOSE, _MOST_WORK_TO_LEARN = 6e5, 6e6
_FEWEST_TO_CHOOSE = 24
_BATCH_CELLS = 30_000
_PROBE_FRAMES = 600
_MANY_SEGMENTS = 20


class Sample:
    """Excerpts, each in a fold. A large sample is thinned evenly, first of all for choosing.

    Attributes:
        examples, fold_of: all of them, in the order of the sequences and their frames.
        scored: for each fold, the excerpts that cross-validation decodes.
        folds: for each fold, batches of those of them that the model can output.
        rest: batches of further excerpts, for the last fit alone.
        probe: a batch of a few excerpts.
    """

    def __init__(
        self,
        potentials: Sequence[Potentials],
        truths: Sequence[Truth],
        groups: Iterable[Hashable] | None,
        options: Options,
    ) -> None:
        sources = _read_groups(groups, len(potentials))
        labelling = make_labelling(potentials[0].states, options.labels, options.ignore)
        self.moves = HostMoves.of(potentials, labelling)
        self.examples = examples = usable_excerpts(potentials, truths, options)
        if len(examples) < 2:
            raise InputError(
                "there is too little to cross-validate: fitting needs two labelled sequences, or "
                "one with enough segments to be cut in two"
            )
        self._refusals: dict[Excerpt, InputError] = {}
        for example in examples:
            try:
                labelling.indices(example.truth.order)
            except InputError as error:
                self._refusals[example] = error
        self._check_refusals(with_warning=False)
        self.measures = Measures.of(examples, self.moves)
        self.fold_of = _assign_folds([one.sequence for one in examples], sources, options.seed)

        n_frames = sum(one.n_frames for one in examples)
        a_frame = self.moves.n_states + len(self.moves.source) / _ARCS_A_STATE + _WORK_A_FRAME
        least = _FEWEST_TO_CHOOSE / len(examples)
        to_choose, to_learn = (
            max(work / (n_frames * a_frame), least)
            for work in (_MOST_WORK_TO_CHOOSE, _MOST_WORK_TO_LEARN)
        )
        self.scored = [
            thinned([examples[at] for at in np.flatnonzero(self.fold_of == fold)], to_choose)
            for fold in np.unique(self.fold_of)
        ]
        self.folds = [self._batches(fold) for fold in self.scored]
        chosen = {example for fold in self.scored for example in fold}
        others = [example for example in examples if example not in chosen]
        more = to_learn * len(examples) - len(chosen)
        self.rest = self._batches(
            thinned(others, more / len(others)) if others and more > 1 else []
        )
        few = thinned([one for one in examples if self.can_output(one)], _PROBE_FRAMES / n_frames)
        self.probe = max(self._batches(few, np.inf), key=lambda batch: len(batch.gaps))

    @property
    def batches(self) -> list[Minibatch]:
        return [batch for fold in [*self.folds, self.rest] for batch in fold]

    @cached_property
    def is_long(self) -> bool:
        """Whether a whole sequence has so many segments that no answer will be wholly right."""
        sizes = {one.sequence: one.whole.n_frames for one in self.examples}
        n_segments = sum(len(one.truth.order) for one in self.examples)
        a_frame = n_segments / sum(one.n_frames for one in self.examples)
        return a_frame * sum(sizes.values()) / len(sizes) >= _MANY_SEGMENTS

    def without(self, fold: int) -> list[Minibatch]:
        return [batch for k, other in enumerate(self.folds) if k != fold for batch in other]

    def can_output(self, example: Excerpt) -> bool:
        return example not in self._refusals

    def refuse_impossible(self) -> None:
        """Note the excerpts for which the batches found no path."""
        for batch in self.batches:
            shares = batch.order_share + batch.frame_share
            for example, share in zip(batch.examples, shares, strict=True):
                if not share:
                    self._refusals[example] = InputError("the true order has probability zero")
        self._check_refusals(with_warning=True)

    def _check_refusals(self, *, with_warning: bool) -> None:
        if not self._refusals:
            return
        example = next(one for one in self.examples if one in self._refusals)
        first = at_sequence(self._refusals[example], example.sequence)
        if len(self._refusals) == len(self.examples):
            raise InputError(f"the model can output none of the true orders; in {first}")
        if with_warning:
            warn(
                f"the model cannot output {len(self._refusals)} of the {len(self.examples)} true "
                f"orders, so they are scored but not learnt from; in {first}"
            )

    def _batches(self, examples: list[Excerpt], cells: float = _BATCH_CELLS) -> list[Minibatch]:
        """Small enough to stay in the processor's cache."""
        batches = []
        for kind, is_partial in (Minibatch, False), (PartlyLabelled, True):
            runs: list[list[Excerpt]] = []
            room = 0.0
            for example in filter(self.can_output, examples):
                if (example.truth.known is not None) == is_partial:
                    if room <= 0:
                        runs.append([])
                        room = cells
                    runs[-1].append(example)
                    room -= example.n_frames * self.moves.n_states
            batches += [kind(run, self.moves, self.measures) for run in runs]
        return batches


def thinned(items: Sequence[Any], share: float) -> list[Any]:
    """About this share of the items, evenly spaced, and at least one."""
    count = min(max(round(share * len(items)), 1), len(items))
    return [items[place * len(items) // count] for place in range(count)]


def _read_groups(groups: Iterable[Hashable] | None, n_sequences: int) -> list[Hashable]:
    given = [None] * n_sequences if groups is None else read_list("groups", groups)
    if len(given) != n_sequences:
        raise InputError(f"there are {len(given)} groups for {n_sequences} sequences")
    try:
        set(given)
    except TypeError as error:
        raise InputError(f"groups must be hashable: {error}") from None
    return given


def _assign_folds(sequences: list[int], groups: list[Hashable], seed: int) -> Any:
    """Each excerpt's fold, from the index of its sequence.

    A group stays whole, and so does a sequence whose group is None. But the only group, or such a
    sequence that outweighs the rest, gives each fold one long stretch.
    """
    keys: list[Hashable] = [
        (True, at) if groups[at] is None else (False, groups[at]) for at in sequences
    ]
    ((largest, size),) = Counter(keys).most_common(1)
    places = [place for place, key in enumerate(keys) if key == largest]
    is_alone = groups[sequences[places[0]]] is None
    if size == len(keys) or (is_alone and size > len(keys) * (1 - 1 / _N_FOLDS)):
        for rank, place in enumerate(places):
            keys[place] = rank * _N_FOLDS // size
    sizes = list(Counter(keys).items())
    shuffled = [sizes[place] for place in np.random.default_rng(seed).permutation(len(sizes))]
    loads, fold_of = [0] * min(_N_FOLDS, len(sizes)), {}
    for key, size in sorted(shuffled, key=lambda pair: -pair[1]):
        fold_of[key] = lightest = loads.index(min(loads))
        loads[lightest] += size
    return np.array([fold_of[key] for key in keys])
