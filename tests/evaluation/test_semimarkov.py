from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp

from runless.cyx._semimarkov import best_segments
from runless.evaluation._semimarkov import Scores, SemiMarkovCRF, expectations


def segmentations(start, stop, n_labels, longest):
    if start == stop:
        yield []
    for cut in range(start + 1, min(stop, start + longest) + 1):
        for label in range(n_labels):
            for rest in segmentations(cut, stop, n_labels, longest):
                yield [(label, start, cut), *rest]


def uses(segments, like):
    used = Scores(*map(np.zeros_like, like))
    for label, start, stop in segments:
        used.inside[start:stop, label] += 1
        used.first[start, label] += 1
        used.last[stop - 1, label] += 1
        used.duration[label, stop - start - 1] += 1
    for (before, *_), (after, *_) in pairwise(segments):
        used.transition[before, after] += 1
    return flat(used)


def flat(scores):
    return np.concatenate([part.ravel() for part in scores])


def random_scores(rng, n_frames, n_labels, longest, spread=1.0):
    shapes = [(n_frames, n_labels)] * 2 + [(n_labels, longest), (n_labels, n_labels)]
    inside = spread * rng.normal(size=(n_frames, n_labels))
    return Scores(inside, *(rng.normal(size=shape) for shape in shapes))


CASES = [(1, 1, 1), (1, 3, 4), (7, 1, 3), (6, 2, 1), (7, 2, 9), (5, 3, 2), (6, 3, 6)]


@pytest.mark.parametrize("spread", [1, 40])
@pytest.mark.parametrize(("n_frames", "n_labels", "longest"), CASES)
def test_partition_function_and_expectations_equal_enumeration(n_frames, n_labels, longest, spread):
    bounds = np.array([0, n_frames, n_frames + 3], dtype=np.intp)
    scores = random_scores(np.random.default_rng(n_frames), bounds[-1], n_labels, longest, spread)
    log_partition, expected = 0, 0
    for start, stop in pairwise(bounds):
        table = np.array([uses(s, scores) for s in segmentations(start, stop, n_labels, longest)])
        totals = table @ flat(scores)
        log_partition += logsumexp(totals)
        expected += np.exp(totals - logsumexp(totals)) @ table
    found = expectations(scores, bounds)
    assert found[0] == pytest.approx(log_partition, abs=1e-9)
    np.testing.assert_allclose(flat(found[1]), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_frames", "n_labels", "longest"), CASES)
def test_best_segmentation_equals_enumeration(n_frames, n_labels, longest, seed):
    scores = random_scores(np.random.default_rng(seed), n_frames, n_labels, longest)
    every = segmentations(0, n_frames, n_labels, longest)
    assert best_segments(*scores) == max(every, key=lambda s: uses(s, scores) @ flat(scores))


def test_long_sequences_and_segments_equal_a_log_space_recursion():
    scores = random_scores(np.random.default_rng(0), 600, 3, 150, spread=8)
    summed = np.vstack([np.zeros(3), scores.inside.cumsum(axis=0)])
    opening = np.zeros((601, 3))
    for t in range(600):
        s = np.arange(max(0, t - 149), t + 1)
        whole = opening[s] + scores.first[s] + summed[t + 1] - summed[s] + scores.duration.T[t - s]
        closing = logsumexp(whole, axis=0) + scores.last[t]
        opening[t + 1] = logsumexp(closing[:, None] + scores.transition, axis=0)
    log_partition, expected = expectations(scores, np.array([0, 600], dtype=np.intp))
    assert log_partition == pytest.approx(logsumexp(closing), abs=1e-8)
    assert (expected.duration @ np.arange(1, 151)).sum() == pytest.approx(600)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_gradient_equals_finite_differences(is_sparse):
    rng = np.random.default_rng(1)
    labels = ["aaabbc", "cc", "bbbbaac"]
    features = rng.normal(size=(15, 4)) * (rng.random((15, 4)) < 0.4)
    model = SemiMarkovCRF(c2=0.3, max_iterations=1, all_pairs=not is_sparse)
    n_weights = model.prepare(sparse.csr_matrix(features) if is_sparse else features, labels)
    weights = rng.normal(size=n_weights)
    slopes = [
        (model.loss(weights + step)[0] - model.loss(weights - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(n_weights)
    ]
    np.testing.assert_allclose(model.loss(weights)[1], slopes, rtol=0, atol=1e-6)


def test_loss_is_the_negative_log_probability_of_the_true_segmentation():
    features = np.random.default_rng(2).normal(size=(3, 2))
    model = SemiMarkovCRF(c2=0.0, max_iterations=1)
    weights = np.random.default_rng(3).normal(size=model.prepare(features, ["aab"]))
    scores = model.scores(weights, features, np.array([0, 3]))
    totals = [uses(s, scores) @ flat(scores) for s in segmentations(0, 3, 2, 3)]
    true = uses([(0, 0, 2), (1, 2, 3)], scores) @ flat(scores)
    assert model.loss(weights)[0] == pytest.approx(logsumexp(totals) - true)


def test_it_learns_durations_that_the_frames_do_not_show():
    labels = ["a" * 130 + "b" * 7 + "c" * 20] * 8
    model = SemiMarkovCRF(c2=0.01, max_iterations=100).fit(np.ones((8 * 157, 1)), labels)
    assert model.max_length == 130
    assert model.predict(np.ones((157, 1)), [157]) == [
        [("a", 0, 130), ("b", 130, 137), ("c", 137, 157)]
    ]


def test_mismatched_shapes_are_refused():
    scores = random_scores(np.random.default_rng(0), 4, 2, 3)
    with pytest.raises(ValueError, match="disagree"):
        best_segments(*scores._replace(first=np.zeros((3, 2))))
    with pytest.raises(ValueError, match="bounds"):
        expectations(scores, np.array([0, 9], dtype=np.intp))
