"""`compare` on one long recording, or a few; and the counting behind segmental F1."""

import numpy as np
import pytest

import runless
from runless import FrameModel, upgrade
from runless.evaluation import compare, segment_f1
from runless.inference.internal import count_hits

MODEL = FrameModel(states=range(3), stay=0.9, scores="logits")


def recording(n_frames, seed):
    """Drawn from the model."""
    rng = np.random.default_rng(seed)
    path = np.cumsum((rng.random(n_frames) > 0.9) * rng.integers(1, 3, n_frames)) % 3
    return 1.3 * (1.3 * np.eye(3)[path] + rng.normal(size=(n_frames, 3))), path


def test_a_sample_of_an_hmm():
    hmm = pytest.importorskip("hmmlearn.hmm").GaussianHMM(2, random_state=0)
    hmm.n_features, hmm.means_, hmm.covars_ = 1, np.array([[0], [1.5]]), np.ones((2, 1))
    hmm.startprob_, hmm.transmat_ = np.array([0.5, 0.5]), np.array([[0.95, 0.05], [0.05, 0.95]])
    X, y = hmm.sample(2000)
    table = compare(hmm, X, y, methods="map")
    host, ours = table.rows
    assert ours["eds"] == upgrade(hmm).score(X, y)
    assert ours["eds_low"] < ours["eds"] < ours["eds_high"] <= 100
    assert ours["eds_gain_low"] < ours["eds"] - host["eds"] < ours["eds_gain_high"]
    assert host["eds_gain_low"] == host["eds_gain_high"] == 0
    assert ours["exact_low"] is ours["exact_gain_high"] is None
    assert f"resample {table.n_stretches} stretches" in str(table)
    assert upgrade(hmm).fit(X, y).score(X, y) > 70


@pytest.mark.parametrize("by_frame", [True, False])
def test_the_intervals_cover_the_mean_and_are_no_wider_than_need_be(by_frame):
    rows = []
    for seed in range(60):
        x, path = recording(600, seed)
        y = path if by_frame else runless.compress(path)
        rows.append(compare(MODEL, [x], [y], methods="map", budget=30).rows[1])
    for name in ("eds", "eds_gain"):
        value, low, high = np.array(
            [[r[name + end] for r in rows] for end in ("", "_low", "_high")]
        )
        assert np.mean((low <= value.mean()) & (value.mean() <= high)) > 0.85
        assert np.mean(high - low) < 7 * value.std()


@pytest.mark.parametrize(
    ("sizes", "has_stretches", "has_interval"),
    [
        ([100], False, False),
        ([500, 500], True, True),
        ([500, 20], False, True),
        ([500] * 5, False, True),
    ],
)
def test_what_is_resampled(sizes, has_stretches, has_interval):
    X, y = zip(*map(recording, sizes, range(9)), strict=False)
    table = compare(MODEL, X, y, methods="map")
    assert (table.n_stretches > 0) == ("stretches" in str(table)) == has_stretches
    assert (table.rows[1]["eds_low"] is not None) == has_interval
    assert table.rows[1]["eds"] == pytest.approx(upgrade(MODEL).score(X, y))


def test_decoders_that_happen_to_agree_are_not_said_to_be_equal():
    _, path = recording(500, 0)
    _, row = compare(MODEL, 9 * np.eye(3)[path], path, methods="map").rows
    assert row["eds_gain_low"] < row["eds_gain"] == 0 < row["eds_gain_high"]


def test_a_few_recordings_may_be_of_one_group():
    X, y = zip(recording(500, 0), recording(500, 1), strict=True)
    grouped, free = (compare(MODEL, X, y, groups=g, methods="map") for g in (["a", "a"], None))
    assert grouped.rows[1]["eds_gain_low"] == free.rows[1]["eds_gain_low"]


def test_an_order_that_the_model_cannot_give_and_a_truth_with_gaps():
    x, path = recording(1000, 0)
    order = [*runless.compress(path), 7, 7]
    for y in (order, np.where(np.arange(1000) // 100 % 3, path, -1)):
        _, row = compare(MODEL, [x], [y], methods="map").rows
        assert row["eds_low"] < row["eds"] == upgrade(MODEL).score([x], [y]) < row["eds_high"]


def test_hits_are_those_of_trying_every_pair():
    rng = np.random.default_rng(0)

    def iou(a, b):
        return (a[0] == b[0]) * (min(a[2], b[2]) - max(a[1], b[1])) / np.ptp([*a[1:], *b[1:]])

    for least in (0.1, 0.5, 1.0) * 100:  # segments in any order, which may overlap
        truth, answer = (
            [(label % 2, at, at + size % 4 + 1) for label, at, size in side]
            for side in rng.integers(12, size=(2, 8, 3)).tolist()
        )
        tables = [[iou(one, true) for true in truth] for one in answer]
        hits = {np.argmax(row) for row in tables if max(row) >= least}
        assert count_hits([truth], [answer], least) == (len(hits), 16)


def test_f1_of_very_many_segments():
    truth = [(at % 2, 4 * at, 4 * at + 4) for at in range(50_000)]
    assert segment_f1([truth], [[(label, a + 1, b + 1) for label, a, b in truth]]) == 100
