"""Where the segments of an order lie in the frames, for what is scored by time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from runless.inference import Decoding, InputError, Posterior, Potentials, Segment, TooLargeError
from runless.inference.internal import (
    ModelCache,
    Options,
    Order,
    Span,
    count_threads,
    map_threads,
    posterior_of,
)

_LEAST_PROBABILITY = 1e-6


def align_each(
    potentials: Sequence[Potentials | None], decodings: Sequence[Decoding], options: Options
) -> list[list[Span]]:
    """Where the segments of each answer lie. `options` are those it was decoded with."""
    cache = ModelCache()

    def align(pair: tuple[Potentials | None, Decoding]) -> list[Span]:
        one, decoding = pair
        if one is None or decoding.log_prob == -math.inf:  # these lie nowhere
            return []
        return _spans(posterior_of(one, options, cache.get(one, options)).align(decoding))

    return map_threads(
        align, zip(potentials, decodings, strict=True), count_threads(options.n_jobs)
    )


def place(potentials: Potentials, order: Order, options: Options) -> list[Span]:
    """Frames for any order, even one that the model cannot give."""
    if not order:
        return []
    posterior = posterior_of(potentials, options, ModelCache().get(potentials, options))
    try:
        return _spans(posterior.align(order))
    except TooLargeError:
        raise
    except InputError:
        return _place_freely(posterior, order)


def _place_freely(posterior: Posterior, order: Order) -> list[Span]:
    """By each frame's probabilities alone, with every move allowed. A blank parts repeats."""
    code_of = {label: code for code, label in enumerate(dict.fromkeys(order))}
    blank, n_frames = len(code_of), posterior.n_frames
    table = np.zeros((n_frames, blank + 1))
    for label, column in zip(posterior.labels, posterior.frame_marginals().T, strict=True):
        if label in code_of:
            table[:, code_of[label]] = column
    table[:, blank] = 1 - table.sum(axis=1)
    free = Potentials(np.log(table.clip(_LEAST_PROBABILITY)), np.zeros((blank + 1, blank + 1)))
    with suppress(InputError):  # there may be too few frames
        segments = Posterior(free, ignore=[blank]).align([code_of[label] for label in order])
        return [(label, one.start, one.stop) for label, one in zip(order, segments, strict=True)]
    bounds = [at * n_frames // len(order) for at in range(len(order) + 1)]
    return list(zip(order, bounds, bounds[1:], strict=False))


def _spans(segments: Iterable[Segment]) -> list[Span]:
    return [(segment.label, segment.start, segment.stop) for segment in segments]
