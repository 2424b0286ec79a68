"""Decoding excerpts as the parts of their sequences that they are, and marking the answers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from runless.cyx.internal import best_path

from ..chain._labelling import IGNORED
from ..decoding._batch import answer_each
from ..decoding._decoders import decode_one
from ..decoding._engine import Engine
from ..decoding._model import Model, ModelCache
from ..errors import InputError
from ..options._options import SEARCH, Options
from ..values._checks import sized
from ..values._edit_distance import edit_error
from ..values._orders import Order, Span, order_of
from ..values._overlaps import count_hits
from ..values._potentials import Floats, Potentials
from ._excerpts import Excerpt, aligned_spans
from ._usable import OF_UNCUT

# The columns of the marks: EDS and Exact, in percent; and how many segments are true, how many
# were found, and how many true ones were hit, which is NaN without frame labels.
EDS, EXACT, TRUE, FOUND, HITS = range(5)
_LEAST_OVERLAP = 0.5


def mark(excerpts: Sequence[Excerpt], options: Options) -> Floats:
    """A row for each excerpt. One that cannot be decoded scores 0."""
    marks = np.zeros((len(excerpts), 5))
    decoders = {cut: _Decoder(options, cut) for cut in {one.is_cut for one in excerpts}}
    for row, one in zip(marks, excerpts, strict=True):
        truth = one.truth
        with_spans = truth.spans is not None
        row[TRUE], row[HITS] = len(truth.order), 0 if with_spans else np.nan
        try:
            order, spans = decoders[one.is_cut].decode(one, with_spans=with_spans)
        except InputError:  # also where sub-states, an n-gram and a grammar make too large a model
            continue
        if with_spans:
            spans = truth.seen(spans)
            row[HITS], _ = count_hits([truth.spans or []], [spans], _LEAST_OVERLAP)
            order = order if truth.known is None else order_of(spans)
        error = edit_error(truth.order, order)
        row[[EDS, EXACT, FOUND]] = 100.0 * (1 - error), 100.0 * (error == 0), len(order)
    return marks


class _Decoder:
    """For excerpts whose edges are cut alike."""

    def __init__(self, options: Options, is_cut: tuple[bool, bool]) -> None:
        calibration = options.calibration
        if any(is_cut):
            options = options.without(*OF_UNCUT, "min_duration")  # a cut halves a segment
            if calibration is not None and (old := calibration.correction) is not None:
                new = replace(old, start=old.start * (not is_cut[0]), end=old.end * (not is_cut[1]))
                options = options.replaced(calibration=replace(calibration, correction=new))
        self._options, self._cache = options, ModelCache()
        self._context = 0 if calibration is None else calibration._context

    @sized
    def decode(self, one: Excerpt, *, with_spans: bool) -> tuple[Order, list[Span]]:
        options = self._options
        is_bare_viterbi = options.method == "viterbi" and options.sets_only(
            SEARCH, "method", "seed"
        )
        if not (with_spans or is_bare_viterbi or any(one.is_cut)):
            return answer_each([one.potentials], options, self._cache)[0].sequence, []
        model = self._cache.get(one.potentials, options)
        emission, own = one.in_context(self._context)
        scores = model.scores(emission)[own]
        if is_bare_viterbi:
            if (spans := _viterbi_spans(model, scores)) is None:
                raise InputError("no path is possible")
            return order_of(spans), spans
        scored = copy(model)
        scored.rescore = None
        engine = Engine(scored, scores)
        order = decode_one(engine, options).sequence
        return order, (with_spans and aligned_spans(engine, order)) or []


def viterbi_orders(batch: Iterable[Potentials], options: Options) -> list[Order | None]:
    """Without their probabilities, which are most of the decoder's time. None if there is none."""
    orders, cache = [], ModelCache()
    for one in batch:
        model = cache.get(one, options)
        path, _ = best_path(model.graph(logs=True), model.scores(one.emission))
        orders.append(None if path is None else model.topology.labelling.collapse(path))
    return orders


def _viterbi_spans(model: Model, scores: Floats) -> list[Span] | None:
    path, _ = best_path(model.graph(logs=True), scores)
    if path is None:
        return None
    labelling = model.topology.labelling
    label = labelling.label_of[path]
    is_edge = labelling.opening(path[:-1], path[1:]) | (label[:-1] != label[1:])
    edges = [0, *(is_edge.nonzero()[0] + 1).tolist(), len(path)]
    runs = zip(label[edges[:-1]].tolist(), edges, edges[1:], strict=False)
    return [(labelling.labels[at], first, stop) for at, first, stop in runs if at != IGNORED]
