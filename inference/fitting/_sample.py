"""The labelled sequences of one fit, and their folds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..chain._labelling import Labelling
from ..chain._truths import Truth
from ..decoding._batch import at_sequence
from ..errors import InputError
from ..values._checks import warn
from ..values._orders import read_list
from ..values._potentials import Potentials
from ._examples import Example, Measures, Minibatch
from ._paths import HostMoves

_N_FOLDS = 3
# Work is counted in frames times states, with this many arcs as one state, and this much a frame.
_ARCS_A_STATE, _WORK_A_FRAME = 20, 30
# What is cross-validated is thinned to this much work, and the last fit's data to the second.
_MOST_WORK_TO_CHOOSE, _MOST_WORK_TO_LEARN = 6e5, 6e6
_FEWEST_TO_CHOOSE = 24
_BATCH_CELLS = 30_000
_PROBE_FRAMES = 600


class Sample:
    """Examples, each in a fold. A large sample is thinned evenly, first of all for choosing.

    Attributes:
        examples, fold_of: all of them, in the order given.
        scored: for each fold, the indices of the examples that cross-validation decodes.
        folds: for each fold, batches of those of them that the model can output.
        rest: batches of further examples, for the last fit alone.
        probe: a batch of a few examples, which is also part of the folds'.
    """

    def __init__(
        self,
        potentials: Sequence[Potentials],
        truths: Sequence[Truth],
        labelling: Labelling,
        groups: Iterable[Hashable] | None,
        seed: int,
    ) -> None:
        if len(potentials) < 2:
            raise InputError("calibration needs at least two sequences, to cross-validate")
        self.moves = HostMoves.of(potentials, labelling)
        self._refusals: dict[int, InputError] = {}
        self.examples = self._encode(potentials, truths)
        self.check_refusals(with_warning=False)
        self.measures = Measures.of(self.examples, self.moves)
        self.fold_of = _assign_folds(groups, len(potentials), seed)

        n_frames = sum(one.n_frames for one in potentials)
        a_frame = self.moves.n_states + len(self.moves.source) / _ARCS_A_STATE + _WORK_A_FRAME
        members = [np.flatnonzero(self.fold_of == k).tolist() for k in np.unique(self.fold_of)]
        least = _FEWEST_TO_CHOOSE / len(potentials)
        to_choose, to_learn = (
            max(work / (n_frames * a_frame), least)
            for work in (_MOST_WORK_TO_CHOOSE, _MOST_WORK_TO_LEARN)
        )
        self.scored = [thinned(fold, to_choose) for fold in members]
        self.folds = [self._batches(fold) for fold in self.scored]
        chosen = [index for fold in self.scored for index in fold]
        others = sorted(set(range(len(potentials))) - set(chosen))
        more = to_learn * len(potentials) - len(chosen)
        self.rest = self._batches(
            thinned(others, more / len(others)) if others and more > 1 else []
        )
        usable = [i for i, example in enumerate(self.examples) if example.order is not None]
        few = thinned(usable, _PROBE_FRAMES / n_frames)
        self.probe = Minibatch([self.examples[i] for i in few], self.moves, self.measures)

    @property
    def batches(self) -> list[Minibatch]:
        return [batch for fold in [*self.folds, self.rest] for batch in fold]

    def without(self, fold: int) -> list[Minibatch]:
        return [batch for k, other in enumerate(self.folds) if k != fold for batch in other]

    def refuse_impossible(self) -> None:
        """Note the examples for which the batches found no path."""
        for batch in self.batches:
            for example, share in zip(batch.examples, batch.order_share, strict=True):
                if not share:
                    self._refusals[example.index] = InputError(
                        "the true order has probability zero"
                    )
        self.check_refusals(with_warning=True)

    def check_refusals(self, *, with_warning: bool) -> None:
        if not self._refusals:
            return
        index = min(self._refusals)
        first = at_sequence(self._refusals[index], index)
        if len(self._refusals) == len(self.examples):
            raise InputError(f"the model can output none of the true orders; in {first}")
        if with_warning:
            warn(
                f"the model cannot output {len(self._refusals)} of the {len(self.examples)} true "
                f"orders, so they are scored but not learnt from; in {first}"
            )

    def _encode(self, potentials: Sequence[Potentials], truths: Sequence[Truth]) -> list[Example]:
        examples, repeatable = [], self.moves.repeatable()
        for index, (one, truth) in enumerate(zip(potentials, truths, strict=True)):
            order = None
            try:
                order = collapse_repeats(self.moves.labelling.indices(truth.order), repeatable)
            except InputError as error:
                self._refusals[index] = error
            examples.append(Example(index, one, truth, order))
        return examples

    def _batches(self, indices: list[int]) -> list[Minibatch]:
        """Small enough to stay in the processor's cache."""
        runs: list[list[Example]] = []
        room = 0
        for example in (self.examples[index] for index in indices):
            if example.order is not None:
                if room <= 0:
                    runs.append([])
                    room = _BATCH_CELLS
                runs[-1].append(example)
                room -= example.potentials.n_frames * self.moves.n_states
        return [Minibatch(run, self.moves, self.measures) for run in runs]


def collapse_repeats(order: list[int], repeatable: Any) -> list[int]:
    """The order as the model would give it: "anna" is "ana" if n cannot follow itself."""
    return [label for last, label in pairwise([-1, *order]) if label != last or repeatable[label]]


def thinned(items: Sequence[Any], share: float) -> list[Any]:
    """About this share of the items, evenly spaced, and at least one."""
    count = min(max(round(share * len(items)), 1), len(items))
    return [items[place * len(items) // count] for place in range(count)]


def _assign_folds(groups: Iterable[Hashable] | None, n_sequences: int, seed: int) -> Any:
    """Each sequence's fold. A group stays whole; a sequence whose group is None stands alone."""
    given = [None] * n_sequences if groups is None else read_list("groups", groups)
    if len(given) != n_sequences:
        raise InputError(f"there are {len(given)} groups for {n_sequences} sequences")
    keys = [object() if group is None else group for group in given]
    try:
        sizes = list(Counter(keys).items())
    except TypeError as error:
        raise InputError(f"groups must be hashable: {error}") from None
    if len(sizes) < 2:
        raise InputError(f"cross-validation needs two groups, and all are {sizes[0][0]!r}")
    shuffled = [sizes[place] for place in np.random.default_rng(seed).permutation(len(sizes))]
    loads, fold_of = [0] * min(_N_FOLDS, len(sizes)), {}
    for key, size in sorted(shuffled, key=lambda pair: -pair[1]):
        fold_of[key] = lightest = loads.index(min(loads))
        loads[lightest] += size
    return np.array([fold_of[key] for key in keys])
