"""Cutting labelled sequences into the excerpts that fitting learns from and cross-validates.

A sequence is cut where its labels stop, where the model forbids its truth, and wherever it is long.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from ..chain._labelling import IGNORED, Labelling
from ..chain._truths import Truth
from ..decoding._engine import Engine
from ..values._orders import Span, order_of
from ..values._potentials import Floats, Potentials

# In segments. A shorter excerpt is mostly edges, and longer ones are too few for a standard error.
_SHORTEST, _LONGEST = 4, 15
# Fewer sequences than the first are cut finer, towards as many excerpts as the second.
FEW_SEQUENCES, _ENOUGH_EXCERPTS = 8, 24
_LEAST_PARTS_OF_ONE = 3


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The frames from `first` up to `stop` of a labelled sequence.

    Attributes:
        sequence: its index among those given.
        whole: its potentials.
        truth: of these frames alone, which it counts from 0.
        is_cut: for each of the two edges, whether it is a cut, where no start or end score applies.
    """

    sequence: int
    whole: Potentials
    truth: Truth
    first: int
    stop: int
    is_cut: tuple[bool, bool] = (False, False)

    @classmethod
    def of(cls, sequence: int, potentials: Potentials, truth: Truth) -> Excerpt:
        return cls(sequence, potentials, truth, 0, potentials.n_frames)

    @property
    def n_frames(self) -> int:
        return self.stop - self.first

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.ones(self.n_frames, bool) if self.truth.known is None else self.truth.known

    @cached_property
    def potentials(self) -> Potentials:
        return cut_out(self.whole, self.first, self.stop, self.is_cut)

    def in_context(self, reach: int) -> tuple[Floats, slice]:
        """The emissions with up to `reach` more frames past each cut, and where its own lie."""
        lead = min(self.first, reach)
        around = self.whole.emission[self.first - lead : self.stop + reach]
        return around, slice(lead, lead + self.n_frames)

    def part(self, first: int, stop: int) -> Excerpt:
        """Some of its frames. Its truth must have spans."""
        spans = self.truth.spans or []
        earliest = bisect_right(spans, first, key=itemgetter(2))
        inside = spans[earliest : bisect_left(spans, stop, key=itemgetter(1))]
        inside = [(label, max(a, first) - first, min(b, stop) - first) for label, a, b in inside]
        known = None if self.truth.known is None else self.known[first:stop]
        return replace(
            self,
            truth=truth_of(inside, known, self.truth),
            first=self.first + first,
            stop=self.first + stop,
            is_cut=(self.is_cut[0] or first > 0, self.is_cut[1] or stop < self.n_frames),
        )

    def allowed_states(self, labelling: Labelling) -> NDArray[np.bool_]:
        """(frames, M): whether each state agrees with each frame's label, if it has one."""
        spans, known = self.truth.spans or [], self.known
        label, place = np.full(self.n_frames, IGNORED), np.full(self.n_frames, -1)
        indices = labelling.indices(self.truth.order)
        for at, (_, first, stop) in enumerate(spans):
            label[first:stop], place[first:stop] = indices[at], at
        allowed: NDArray[np.bool_] = label[:, None] == labelling.label_of
        if labelling.begins is not None and labelling.ends is not None:
            goes_on = (place[1:] == place[:-1]) & (place[1:] >= 0) & known[1:] & known[:-1]
            allowed[1:][goes_on] &= ~labelling.begins
            allowed[:-1][goes_on] &= ~labelling.ends
        allowed[~known] = True
        return allowed


def cut_out(whole: Potentials, first: int, stop: int, is_cut: tuple[bool, bool]) -> Potentials:
    """Some of the frames. At an edge that is cut, every state may be the first or the last."""
    if not any(is_cut):
        return whole
    by_frame = len(whole.transitions.shape) == 3
    return Potentials(
        whole.emission[first:stop],
        whole.transition[first : stop - 1] if by_frame else whole.transitions,
        None if is_cut[0] else whole.start,
        None if is_cut[1] else whole.end,
        whole.states,
    )


def truth_of(spans: list[Span], known: NDArray[np.bool_] | None, like: Truth) -> Truth:
    """What the known frames show of these spans, under the tags of another truth."""
    truth = Truth((), known=None if known is None or known.all() else known, tagged=like.tagged)
    spans = truth.seen(spans)
    return replace(truth, order=order_of(spans), spans=spans)


def aligned_spans(engine: Engine, order: Iterable[Hashable]) -> list[Span] | None:
    """Where an order's segments lie on its best path. None if it has no path."""
    labelling = engine.model.labelling
    labels = engine.collapse_repeats(labelling.indices(order))
    if (alignment := engine.alignment(labels, keep=True)) is None:
        return None
    return list(zip(labelling.names(labels), *alignment.best_spans().T.tolist(), strict=True))


def runs_of(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """(runs, 2): the first and the stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def labelled_parts(excerpt: Excerpt) -> Iterator[Excerpt]:
    """Cut out the unlabelled gaps, but for short ones between short labelled stretches.

    Those stay inside their excerpt, since stretches of a few frames would say nothing of durations.
    """
    known, spans = excerpt.truth.known, excerpt.truth.spans or []
    if known is None:
        yield excerpt
        return
    if not known.any():
        return
    firsts, stops = runs_of(known).T
    starts = np.array([start for _, start, _ in spans])
    is_long = np.searchsorted(starts, stops) - np.searchsorted(starts, firsts) >= _SHORTEST
    spacing = np.median(np.diff(starts)) if len(starts) > 1 else excerpt.n_frames
    cuts = is_long[:-1] | is_long[1:] | (firsts[1:] - stops[:-1] > _SHORTEST * spacing)
    for first, stop in zip(firsts[np.r_[True, cuts]], stops[np.r_[cuts, True]], strict=True):
        yield excerpt.part(int(first), int(stop))


def short_parts(excerpts: Sequence[Excerpt]) -> Iterator[Excerpt]:
    """Cut the long ones in the middle of segments, so that no cut gives a boundary away."""
    size = _LONGEST
    if len(excerpts) < FEW_SEQUENCES:
        n_segments = sum(len(one.truth.order) for one in excerpts)
        size = min(max(n_segments // _ENOUGH_EXCERPTS, _SHORTEST), _LONGEST)
    for one in excerpts:
        spans = one.truth.spans or []
        n_parts = max(len(spans) // size, _LEAST_PARTS_OF_ONE if len(excerpts) == 1 else 1)
        if not spans or n_parts == 1:
            yield one
            continue
        middles = {sum(spans[k * len(spans) // n_parts][1:]) // 2 for k in range(1, n_parts)}
        for first, stop in pairwise(sorted({0, *middles, one.n_frames})):
            yield one.part(first, stop)
