"""What of the truths a model can learn from: all but the frames and moves that it cannot give."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from runless.cyx.internal import best_path, gaps

from ..chain._truths import Truth
from ..decoding._engine import Engine
from ..decoding._model import ModelCache
from ..errors import InputError
from ..options._options import OF_WHOLE_ORDERS, Options
from ..values._checks import warn
from ..values._display import preview
from ..values._potentials import Potentials
from ..values._transitions import FEW_STATES, Sparse
from ._examples import WIDEST_GAP, WIDEST_SCORE, gentle_scale, median_gap
from ._excerpts import (
    FEW_SEQUENCES,
    Excerpt,
    aligned_spans,
    labelled_parts,
    runs_of,
    short_parts,
    truth_of,
)

# These options describe a whole sequence's order, so they do not hold for a part of it.
OF_UNCUT = (*OF_WHOLE_ORDERS, "grammar")
# An order with no frames is aligned and cut from this many segments on, which no sentence has. And
# a label that no state has is dropped from it, if that is at most this share.
_LONG_ORDER, _RARE = 150, 0.125


def where_observed(truth: Truth, potentials: Potentials) -> Truth:
    """Without the labels in a long run of missing frames, where no model could find them.

    A label that only missing frames have, such as a blink, is kept.
    """
    is_missing = (potentials.emission == potentials.emission[:, :1]).all(axis=1)
    if truth.frames is None or not truth.spans or is_missing.all() or not is_missing.any():
        return truth
    known = np.ones(potentials.n_frames, bool) if truth.known is None else truth.known.copy()
    typical = np.median([stop - first for _, first, stop in truth.spans])
    observed = set(compress(truth.frames, ~is_missing))
    for first, stop in runs_of(is_missing):
        if stop - first > typical:
            known[first:stop] &= [label not in observed for label in truth.frames[first:stop]]
    frames = tuple(label if kept else None for label, kept in zip(truth.frames, known, strict=True))
    return replace(truth_of(truth.spans, known, truth), frames=frames)


def usable_excerpts(
    potentials: Sequence[Potentials], truths: Sequence[Truth], options: Options
) -> list[Excerpt]:
    """The labelled sequences in excerpts, in order. It warns of what is left out."""
    excerpts = list(map(Excerpt.of, range(len(truths)), potentials, truths))
    excerpts = [one for one in excerpts if not one.truth.is_blank]
    cutter = _Cutter(potentials, options)
    may_stay_whole = len(excerpts) > 1 and options.only(*OF_UNCUT).given
    is_few = len(excerpts) < FEW_SEQUENCES and not may_stay_whole

    excerpts = [cutter.without_strange_labels(one) for one in excerpts]
    excerpts = [
        cutter.with_spans(one, is_few=is_few) if one.truth.spans is None else one
        for one in excerpts
    ]
    excerpts = [part for one in excerpts for part in labelled_parts(one)]
    if not may_stay_whole:
        excerpts = list(short_parts(excerpts))
    excerpts = [part for one in excerpts for part in cutter.possible_parts(one)]
    cutter.warn()

    def as_given(one: Excerpt) -> Excerpt:
        """Spans that were only estimated served for cutting, and are not learnt from."""
        is_estimated = truths[one.sequence].spans is None
        return replace(one, truth=Truth(one.truth.order)) if is_estimated else one

    return list(map(as_given, excerpts))


class _Cutter:
    def __init__(self, potentials: Sequence[Potentials], options: Options) -> None:
        self._options, self._cache = options.only("labels", "ignore"), ModelCache()
        self._labelling = self._cache.get(potentials[0], self._options).labelling
        self._labels = set(self._labelling.labels)
        self._has_zeros = any(map(_has_zeros, {id(p._shared): p for p in potentials}.values()))
        # Each with its sequence and its first frame.
        self._strange: dict[Hashable, tuple[int, int]] = {}
        self._forbidden: dict[str, tuple[int, int]] = {}
        self._n_strange = self._n_forbidden = 0

    def without_strange_labels(self, one: Excerpt) -> Excerpt:
        """Frames whose label no state has become unlabelled."""
        truth = one.truth
        if truth.spans is None or self._labels.issuperset(truth.order):
            return one
        known = one.known.copy()
        for label, first, stop in truth.spans:
            if label not in self._labels:
                self._strange.setdefault(label, (one.sequence, first))
                self._n_strange += int(known[first:stop].sum())
                known[first:stop] = False
        return replace(one, truth=truth_of(truth.spans, known, truth))

    def with_spans(self, one: Excerpt, *, is_few: bool) -> Excerpt:
        """Align an order that needs cutting. If it cannot be aligned, it stays as it is."""
        order = [label for label in one.truth.order if label in self._labels]
        n_strange = len(one.truth.order) - len(order)
        always = is_few or n_strange or len(order) >= _LONG_ORDER
        if not order or n_strange > _RARE * len(one.truth.order) or not (always or self._has_zeros):
            return one
        whole = one.whole
        below = gaps(whole.emission, WIDEST_GAP)
        scale = gentle_scale(median_gap(below), len(whole.states))
        scores = np.maximum(-scale * below, -WIDEST_SCORE)
        for potentials in _ever_more_lenient(whole):
            try:
                engine = Engine(self._cache.get(potentials, self._options), scores)
                spans = aligned_spans(engine, order)
            except InputError:
                continue
            if spans is not None:
                break
        else:
            return one
        if not always and potentials is whole:
            return one
        for label in one.truth.order:
            if label not in self._labels:
                self._strange.setdefault(label, (one.sequence, -1))
        return replace(one, truth=truth_of(spans, None, one.truth))

    def possible_parts(self, one: Excerpt) -> Iterator[Excerpt]:
        """Cut wherever the truth takes a start, a move or an end that the model forbids."""
        while self._has_zeros and one.truth.spans is not None:
            allowed = np.where(one.allowed_states(self._labelling), 0.0, -np.inf)
            graph = self._cache.get(one.potentials, self._options).graph(logs=True)
            path, unreached = best_path(graph, allowed)
            if path is not None or (unreached == 0 and one.is_cut[0]):
                break
            frame = int(unreached)
            self._note_forbidden(one, frame)
            if frame in (0, one.n_frames):
                one = replace(one, is_cut=(one.is_cut[0] or not frame, one.is_cut[1] or frame > 0))
            else:
                yield one.part(0, frame)
                one = one.part(frame, one.n_frames)
        yield one

    def _note_forbidden(self, one: Excerpt, frame: int) -> None:
        def name(at: int) -> str:
            if not one.known[at]:
                return "an unlabelled frame"
            inside = (label for label, first, stop in one.truth.spans or () if first <= at < stop)
            return next(map(repr, inside), "an ignored label")

        if frame in (0, one.n_frames):
            what = f"an end in {name(frame - 1)}" if frame else f"a start in {name(0)}"
        else:
            what = f"a move from {name(frame - 1)} to {name(frame)}"
        self._forbidden.setdefault(what, (one.sequence, one.first + min(frame, one.n_frames - 1)))
        self._n_forbidden += 1

    def warn(self) -> None:
        if self._strange:
            count = f" ({self._n_strange:,} in all)" if self._n_strange else ""
            warn(
                f"the model cannot output {preview(list(self._strange))}, since no state has such "
                f"a label. Only those frames{count} are left out of the fit. The first is "
                f"{_place(*next(iter(self._strange.values())))}"
            )
        if self._forbidden:
            (first, place), *others = self._forbidden.items()
            more = "".join(f", nor {what}" for what, _ in others[:3]) + ", ..." * (len(others) > 3)
            warn(
                f"the model cannot output {first} ({_place(*place)}){more}: it gives that "
                f"probability zero. The truths have {self._n_forbidden:,} such "
                f"place{'s' * (self._n_forbidden > 1)}, and all the rest is learnt from"
            )


def _place(sequence: int, frame: int) -> str:
    return f"in sequence {sequence}" + f", at frame {frame}" * (frame >= 0)


def _has_zeros(one: Potentials) -> bool:
    """Whether any start, move or end is forbidden."""
    if isinstance(one.transitions, Sparse):
        return True
    parts = *one.transitions._parts(), one.start, one.end
    return any(part.min(initial=0.0) == -np.inf for part in parts)


def _ever_more_lenient(one: Potentials) -> Iterator[Potentials]:
    yield one
    if len(one.states) <= FEW_STATES and _has_zeros(one):
        lifted = (np.maximum(part, -WIDEST_SCORE) for part in (one.transition, one.start, one.end))
        yield Potentials(one.emission, *lifted, states=one.states)  # type: ignore[misc]
