"""A semi-Markov CRF (Sarawagi and Cohen, 2004): the baseline that models whole segments.

A segment scores its label against the sum of its frames' features, against the features of its
first and of its last frame, against its length, and against the label before it.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import best_segments, sweep

from ._segments import Span, runs

Floats = NDArray[np.float64]
Matrix = Any  # (frames, features): an array or a scipy sparse matrix
Bounds = NDArray[np.intp]

MIN_MAX_LENGTH = 100
KNOTS_AN_OCTAVE = 3


class Scores(NamedTuple):
    """The parts of a segmentation's score, or how often each is used. See `cyx._semimarkov`."""

    inside: Floats
    first: Floats
    last: Floats
    duration: Floats
    transition: Floats


def expectations(scores: Scores, bounds: Bounds) -> tuple[float, Scores]:
    """The summed log partition function of sequences laid end to end, and its gradient."""
    # Every frame is inside exactly one segment, so its largest score can be taken out.
    peaks = scores.inside.max(axis=1, keepdims=True)
    inside, first, last, duration, transition = map(np.exp, (scores.inside - peaks, *scores[1:]))
    scale = np.empty(len(inside))
    mirrored = len(inside) - bounds[::-1]
    after, from_start, _ = sweep(
        inside[::-1], last[::-1], first[::-1], duration, transition.T, mirrored, scale[::-1]
    )
    after, from_start = after[::-1], from_start[::-1]
    before, to_end, lengths = sweep(inside, first, last, duration, transition, bounds, scale, after)

    starts, ends = before * from_start, to_end * after
    covered = np.cumsum(starts - ends, axis=0) + ends
    if not np.isfinite(covered[-1]).all():
        raise FloatingPointError("the semi-Markov CRF's scores are too far apart to sum")
    to_end[bounds[1:] - 1] = 0  # no transition leads into the next sequence
    moves = transition * (to_end[:-1].T @ np.ascontiguousarray(from_start[1:]))
    return float(np.log(scale).sum() + peaks.sum()), Scores(covered, starts, ends, lengths, moves)


class SemiMarkovCRF:
    """Conditional likelihood with an L2 penalty, maximised by L-BFGS.

    Args:
        c2: the penalty is `c2` times the squared weights, as in CRFsuite.
        all_pairs: whether a feature also gets weights for labels that it was never seen with.
    """

    def __init__(self, *, c2: float, max_iterations: int, all_pairs: bool = True) -> None:
        self.c2 = c2
        self.max_iterations = max_iterations
        self.all_pairs = all_pairs

    def fit(self, features: Matrix, labels: Sequence[Sequence[Hashable]]) -> SemiMarkovCRF:
        """`features` has a row for each frame of each sequence of `labels`."""
        from scipy.optimize import minimize

        self.prepare(features, labels)
        # L-BFGS starts from a round guess at the curvature. A weight that many frames use is far
        # stiffer than a rare one, so it searches in units that even this out.
        units = 1 / np.sqrt(2 * self.c2 + self._stiffness)

        def rescaled(position: Floats) -> tuple[float, Floats]:
            loss, gradient = self.loss(position * units)
            return loss, gradient * units

        options = {"maxiter": self.max_iterations, "ftol": 1e-5, "maxcor": 20}
        found = minimize(rescaled, 0 * units, jac=True, method="L-BFGS-B", options=options)
        self.weights: Floats = found.x * units
        return self

    def prepare(self, features: Matrix, labels: Sequence[Sequence[Hashable]]) -> int:
        """Take in the training data, and return the number of weights."""
        self.labels = tuple(dict.fromkeys(label for frames in labels for label in frames))
        index_of = {label: index for index, label in enumerate(self.labels)}
        segmentations = [runs(index_of[label] for label in frames) for frames in labels]
        longest = max(stop - start for spans in segmentations for _, start, stop in spans)
        self.max_length = max(MIN_MAX_LENGTH, longest)
        self._length_features = _length_features(self.max_length)
        self._features = features
        self._bounds = _bounds([len(frames) for frames in labels])

        used = self._count(segmentations)
        self._pairs = np.flatnonzero((abs(features).T @ used.inside > 0) | self.all_pairs)
        self._observed = self._pull_back(used, features, self._bounds)
        squares = features.multiply(features) if hasattr(features, "multiply") else features**2
        # The frames inside a segment change their label together, which makes them stiffer still.
        together = used._replace(inside=used.inside * len(used.inside) / (2 * used.first.sum()))
        self._stiffness = self._pull_back(together, squares, self._bounds)
        return len(self._observed)

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The penalised negative log-likelihood of the training data, and its gradient."""
        scores = self.scores(weights, self._features, self._bounds)
        log_partition, expected = expectations(scores, self._bounds)
        loss = log_partition - weights @ self._observed + self.c2 * weights @ weights
        gradient = self._pull_back(expected, self._features, self._bounds) - self._observed
        return float(loss), gradient + 2 * self.c2 * weights

    def predict(self, features: Matrix, lengths: Sequence[int]) -> list[list[Span]]:
        """The best segmentation of each sequence. Neighbouring segments of one label are joined."""
        bounds = _bounds(lengths)
        inside, first, last, duration, transition = self.scores(self.weights, features, bounds)
        found = []
        for frames in map(slice, bounds[:-1], bounds[1:]):
            best = best_segments(inside[frames], first[frames], last[frames], duration, transition)
            found.append(
                runs(self.labels[j] for j, start, stop in best for _ in range(start, stop))
            )
        return found

    def scores(self, weights: Floats, features: Matrix, bounds: Bounds) -> Scores:
        """The scores of the sequences, which are linear in the weights."""
        n_labels, n_paired = len(self.labels), 3 * len(self._pairs)
        by_feature = np.zeros((3, features.shape[1] * n_labels))
        by_feature[:, self._pairs] = weights[:n_paired].reshape(3, -1)
        inside, first, last = (features @ block.reshape(-1, n_labels) for block in by_feature)
        by_label = weights[n_paired:].reshape(n_labels, -1)
        first[bounds[:-1]] += by_label[:, 0]
        last[bounds[1:] - 1] += by_label[:, 1]
        transition, by_length = np.hsplit(by_label[:, 2:], [n_labels])
        return Scores(inside, first, last, by_length @ self._length_features.T, transition)

    def _pull_back(self, used: Scores, features: Matrix, bounds: Bounds) -> Floats:
        """How much each weight is used, given how much each score is: the transpose of `scores`."""
        by_feature = [(features.T @ part).take(self._pairs) for part in used[:3]]
        by_label = np.column_stack(
            [
                used.first[bounds[:-1]].sum(axis=0),
                used.last[bounds[1:] - 1].sum(axis=0),
                used.transition,
                used.duration @ self._length_features,
            ]
        )
        return np.concatenate([*by_feature, by_label.ravel()])

    def _count(self, segmentations: list[list[Any]]) -> Scores:
        n_labels = len(self.labels)
        inside, first, last = np.zeros((3, self._bounds[-1], n_labels))
        duration, transition = np.zeros((n_labels, self.max_length)), np.zeros((n_labels, n_labels))
        for offset, spans in zip(self._bounds[:-1], segmentations, strict=True):
            for place, (label, start, stop) in enumerate(spans):
                inside[offset + start : offset + stop, label] = 1
                first[offset + start, label] = last[offset + stop - 1, label] = 1
                duration[label, stop - start - 1] += 1
                if place:
                    transition[spans[place - 1][0], label] += 1
        return Scores(inside, first, last, duration, transition)


def _bounds(lengths: Sequence[int]) -> Bounds:
    return np.cumsum([0, *lengths], dtype=np.intp)


def _length_features(max_length: int) -> Floats:
    """(max_length, knots): a duration score is linear between geometrically spaced knots."""
    n_knots = int(KNOTS_AN_OCTAVE * np.log2(max_length)) + 1
    knots = np.unique(np.rint(np.geomspace(1, max_length, n_knots)))
    lengths = np.arange(1, max_length + 1)
    return np.column_stack([np.interp(lengths, knots, hat) for hat in np.eye(len(knots))])
