"""Fitting, storing, grammars, durations, queries and streams, crossed on each kind of host."""

import itertools
import pickle

import numpy as np
import pytest

import runless
from runless import Grammar, upgrade

RNG = np.random.default_rng(0)
PATHS = [np.repeat(RNG.integers(1, 3, 3).cumsum() % 3, RNG.integers(2, 6, 3)) for _ in range(10)]
LOGITS = [2 * np.eye(3)[path] + 1.2 * RNG.normal(size=(len(path), 3)) for path in PATHS]
FRAMES = [["abc"[state] for state in path] for path in PATHS]


def hmm():
    model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(3)
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), 0.1 + 0.7 * np.eye(3)
    model.means_, model.covars_ = 2 * np.eye(3), np.full((3, 3), 0.3)
    return model, LOGITS, FRAMES, {"states": "abc"}


def tagger():
    X = [[dict(zip("xyz", row, strict=True)) for row in x.tolist()] for x in LOGITS]
    y = [
        [
            "O" if label == "c" else f"{'I' if label == before else 'B'}-{label}"
            for before, label in itertools.pairwise([None, *labels])
        ]
        for labels in FRAMES
    ]
    model = pytest.importorskip("sklearn_crfsuite").CRF(max_iterations=20).fit(X[:4], y[:4])
    return model, X, y, {"labels": "bio", "ignore": "O"}


def ctc():
    return runless.FrameModel(states="abc", scores="logits"), LOGITS, FRAMES, {"ignore": "c"}


def classifier():
    model = pytest.importorskip("sklearn.naive_bayes").GaussianNB()
    return model.fit(np.vstack(LOGITS), np.concatenate(FRAMES)), LOGITS, FRAMES, {}


@pytest.mark.parametrize("has_labels", [False, True])
@pytest.mark.parametrize("host", [hmm, tagger, ctc, classifier])
def test_every_route_gives_one_distribution(host, has_labels, tmp_path):
    model, X, y, options = host()
    fitted = upgrade(model, **options).fit(X, y if has_labels else None)
    fitted.calibration_.save(path := tmp_path / "calibration.json")
    assert upgrade(model, calibration=path, **options).decode(X) == fitted.decode(X)

    x, grammar = X[0][1:6], Grammar.from_pattern(".* a .*")
    free = fitted.set_params(min_duration=2).posterior(x)
    fitted = pickle.loads(pickle.dumps(fitted.set_params(grammar=grammar)))
    post = fitted.posterior(x)
    orders = [order for n in range(3) for order in itertools.product(post.labels, repeat=n)]
    weights = np.array([np.exp(free.log_prob(order)) for order in orders])
    assert weights.sum() == pytest.approx(1)
    weights *= ["a" in order for order in orders]
    weights /= weights.sum()
    assert np.exp([post.log_prob(order) for order in orders]) == pytest.approx(weights)

    (best,) = fitted.decode([x])
    assert (best.sequence, best.certified) == (orders[weights.argmax()], True)
    assert [one.probability for one in post.top_k(2)] == pytest.approx(np.sort(weights)[:-3:-1])
    live = runless.stream(fitted, lag=5)
    streamed = live.push(x[:2]) + live.push(x[2:]) + live.close()
    assert [(one.label, one.start, one.stop) for one in streamed] == [
        (one.label, one.start, one.stop) for one in post.align()
    ]
