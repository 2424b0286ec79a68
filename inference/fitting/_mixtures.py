"""Each label as a mixture of the host's states, fitted by EM to frame labels or to orders.

With r_t(s) the host's P(state s | x) at frame t over its mean, label l has the likelihood
Σ_s w(l, s) r_t(s). Counting would give each label a share of every state that the host confuses
with its own. These weights do not, where the host is only as unsure as it should be.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from itertools import chain, cycle, islice
from typing import NamedTuple

import numpy as np

from ..chain._labelling import IGNORED
from ..chain._truths import Truth
from ..decoding._engine import Engine
from ..decoding._model import Model
from ..options._options import Options
from ..values._checks import warn
from ..values._orders import Order
from ..values._potentials import Floats, Potentials
from ..values._transitions import Indices
from ._examples import no_derivatives
from ._excerpts import aligned_spans
from ._paths import HostMoves, Paths, even_positions
from ._sample import thinned

UNKNOWN = -1

_ROUNDS, _MOST_FRAMES_A_LABEL = 30, 3_000
_N_STARTS, _MOST_FRAMES_ALIGNED = 6, 20_000
_SLACK = 32  # the half-width of the alignment band, in segments
_BLOCKS_A_SEGMENT = 5
# Two matchings are alike if they agree on this share of the frames. One that is not must trail the
# best by so many nats.
_ALIKE, _LEAST_LEAD = 0.85, 2.0
_FAINT = 1e-3


def joint_counts(occupancies: Sequence[Floats], frames: Sequence[Indices], n_labels: int) -> Floats:
    """(M, labels), all above 0: how many of the labelled frames each pair has."""
    occupancy, labels = np.vstack(occupancies), np.concatenate(frames)
    prior = _mean(occupancy)
    counts = np.outer(prior, np.full(n_labels, 1e-20))
    for label in np.unique(labels[labels != UNKNOWN]).tolist():
        places = np.flatnonzero(labels == label)
        some = occupancy[places[:: 1 + len(places) // _MOST_FRAMES_A_LABEL]]
        ratios = some / prior
        weights = counted = some.mean(axis=0)
        for _ in range(_ROUNDS):
            weights = weights * (1 / (ratios @ weights) @ ratios) / len(ratios)
        counts[:, label] += len(places) * (weights + _FAINT * counted)
    return counts


def frame_labels(
    occupancies: Sequence[Floats], truths: Sequence[Truth], labels: list[Hashable], options: Options
) -> list[Indices]:
    """Each frame's index into `labels`, or UNKNOWN. Those of an order are estimated."""
    index_of: dict[Hashable, int] = {label: at for at, label in enumerate(labels)} | {None: UNKNOWN}
    frames = [
        np.array([index_of[label] for label in truth.frames or [None] * len(one)])
        for one, truth in zip(occupancies, truths, strict=True)
    ]
    ordered = [at for at, truth in enumerate(truths) if truth.frames is None]
    if not ordered:
        return frames
    prior = _mean(np.vstack(occupancies))
    template = Potentials(np.zeros((1, len(labels))), states=labels)
    model = Model(template, options.only("ignore"))
    some = thinned(ordered, _MOST_FRAMES_ALIGNED / sum(len(frames[at]) for at in ordered))
    weights = _best_weights(
        HostMoves.of([template], model.labelling),
        [_pooled(occupancies[at] / prior, len(truths[at].order)) for at in some],
        [truths[at].order for at in some],
        joint_counts(occupancies, frames, len(labels)).T + prior,
        prior,
        options.seed,
    )
    ignored = np.flatnonzero(model.labelling.label_of == IGNORED)
    for at in ordered:
        scores = np.log(occupancies[at] / prior @ weights.T)
        if (spans := aligned_spans(Engine(model, scores), truths[at].order)) is not None:
            if len(ignored):
                frames[at] = ignored[scores[:, ignored].argmax(axis=1)]
            for label, start, stop in spans:
                frames[at][start:stop] = index_of[label]
    return frames


def _mean(occupancy: Floats) -> Floats:
    return np.asarray((occupancy.sum(axis=0) + 1) / (len(occupancy) + occupancy.shape[1]))


def _pooled(ratios: Floats, n_segments: int) -> Floats:
    """Means over blocks of frames, a few to a segment, which align as well and far sooner."""
    firsts = np.arange(0, len(ratios), max(len(ratios) // (_BLOCKS_A_SEGMENT * n_segments + 1), 1))
    return np.asarray(np.add.reduceat(ratios, firsts) / np.diff([*firsts, len(ratios)])[:, None])


def _best_weights(
    moves: HostMoves,
    ratios: list[Floats],
    orders: list[Order],
    given: Floats,
    prior: Floats,
    seed: int,
) -> Floats:
    """(labels, M), from the likeliest of a flat start and random ones.

    It warns if the starts disagree, or if the orders fit hardly better than those of other frames.
    """
    aligner = _Aligner(moves, ratios, orders, given)
    noises = np.random.default_rng(seed).exponential(size=(_N_STARTS - 1, *given.shape))
    runs = [aligner.run(given + prior * (noise - 1)) for noise in [1.0, *noises]]
    best = max(runs, key=lambda run: run.log_likelihood)
    main = best.counts.argmax(axis=0)
    rivals = [run for run in runs if prior @ (run.counts.argmax(axis=0) == main) < _ALIKE]

    joined = list(chain(*orders))
    shifted = islice(cycle(joined), len(joined) // 3 + 1, None)
    others = [tuple(islice(shifted, len(order))) for order in orders]
    by_chance = _Aligner(moves, ratios, others, given).run(given)
    if (
        2 * len(rivals) > len(runs)
        or any(best.log_likelihood - run.log_likelihood < _LEAST_LEAD for run in rivals)
        or best.log_likelihood - by_chance.log_likelihood < math.sqrt(len(joined))
    ):
        warn(
            "the orders leave it in doubt which label each state stands for, so the labels that "
            "were learnt may be wrong. Check them in describe(), or give some frames their labels"
        )
    return _normalised(best.counts)


class _Run(NamedTuple):
    log_likelihood: float  # where a segment counts as one frame
    counts: Floats  # (labels, M)


class _Aligner:
    """EM over all the ways to place each order's boundaries, within a band that follows them."""

    def __init__(
        self, moves: HostMoves, ratios: list[Floats], orders: list[Order], given: Floats
    ) -> None:
        """`given` is (labels, M): the counts from frame labels, and one frame's worth of prior."""
        self._sizes, self._ratios, self._given = list(map(len, ratios)), np.vstack(ratios), given
        self._paths = Paths(moves, self._sizes)
        self._paths.unroll(list(map(moves.as_output, orders)))
        self._moves = np.ones((1, len(moves.source))), np.ones((1, 1)), np.ones(1)
        self._duration = len(self._ratios) / max(int(self._paths.n_segments.sum()), 1)

    def run(self, counts: Floats) -> _Run:
        """Tempered at first, so that a segment counts as two frames and nothing settles early."""
        paths, ratios, ones = self._paths, self._ratios, np.ones(len(self._sizes))
        positions = np.concatenate(list(map(even_positions, self._sizes, paths.n_segments)))
        lattice, peaks = paths.near(positions, _SLACK), np.zeros(len(ratios), np.int32)
        for power in np.geomspace(min(2 / self._duration, 1), 1, _ROUNDS):
            weights = _normalised(counts)
            likelihoods = ratios @ weights.T
            emission = (likelihoods**power).astype(np.float32)[:, :, None]
            derivatives = no_derivatives((emission, *self._moves))
            logs = lattice.sweep(emission, *self._moves, ones, derivatives, peaks)
            counts = self._given + weights * ((derivatives[0][:, :, 0] / likelihoods).T @ ratios)
            if paths.n_segments.max() > _SLACK:
                is_aligned = np.repeat(logs > -np.inf, self._sizes)
                positions = np.where(is_aligned, paths.positions(peaks), positions)
                lattice = paths.near(positions, _SLACK)
        return _Run(logs[logs > -np.inf].sum() / self._duration, counts)


def _normalised(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
