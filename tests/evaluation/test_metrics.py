import numpy as np
import pytest

from runless import Decoding, InputError, Segment
from runless.evaluation import (
    calibration_error,
    edit_score,
    exact_score,
    paired_interval,
    segment_f1,
)


def test_scores_follow_their_definitions():
    truths = ["abc", "kitten", "", "ab"]
    predictions = ["abc", "sitting", "", ""]
    assert exact_score(truths, predictions) == 50
    assert edit_score(truths, predictions) == pytest.approx(100 * (1 - (3 / 7 + 1) / 4))


def test_labels_that_share_a_hash_still_differ():
    assert hash(-1) == hash(-2)
    assert edit_score([(-1, 5)], [(-2, 5)]) == 50


def test_labels_of_any_hashable_type_in_any_container():
    truth = (None, ("a", 1), frozenset("x"), 2.5)
    assert exact_score([truth], [list(truth)]) == 100
    assert exact_score(np.array([[1, 2], [3, 4]]), iter([Decoding((1, 2), -1.0), (3,)])) == 50
    assert exact_score([("1",)], [(1,)]) == 0


@pytest.mark.parametrize("score", [exact_score, edit_score])
@pytest.mark.parametrize(
    ("truths", "predictions", "message"),
    [
        (["a", "b"], ["a"], "2 truths but 1 predictions"),
        ([], [], "no sequences"),
        ("ab", "ab", "one item a sequence"),
        ([1, 2], [1, 2], "sequence 0: truths must hold sequences"),
        (["a", "b"], ["a", [["b"]]], "sequence 1: .* hashable"),
        ([np.array([1.0, np.nan])], [(1,)], "NaN"),
        ([{"a", "b"}], ["ab"], "must hold sequences"),
    ],
)
def test_bad_orders_are_refused(score, truths, predictions, message):
    with pytest.raises(InputError, match=message):
        score(truths, predictions)


def answers(right):
    return ["a" if each else "b" for each in right]


def test_paired_interval_agrees_with_the_normal_approximation():
    rng = np.random.default_rng(0)
    ours, theirs = rng.random(2000) < 0.6, rng.random(2000) < 0.5
    gains = 100.0 * ours - 100.0 * theirs
    margin = 1.96 * gains.std() / np.sqrt(2000)
    interval = paired_interval(["a"] * 2000, answers(ours), answers(theirs), metric="exact")
    assert interval == pytest.approx(gains.mean() + np.array([0, -margin, margin]), abs=0.25)


def test_pairing_cancels_shared_errors():
    same = answers([True, False] * 20)
    assert paired_interval(["a"] * 40, same, same) == (0, 0, 0)


def test_copies_within_a_group_add_no_certainty():
    right = np.arange(30) % 3 == 0
    once = paired_interval(["a"] * 30, answers(right), ["b"] * 30)
    copied = (["a"] * 300, answers(np.repeat(right, 10)), ["b"] * 300)
    assert paired_interval(*copied, groups=np.repeat(range(30), 10)) == pytest.approx(once)
    naive = paired_interval(*copied)
    assert naive.high - naive.low < (once.high - once.low) / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [1]}, "2 sequences but 1 groups"),
        ({"groups": [1, 1]}, "one group"),
        ({"level": 95}, "level"),
        ({"metric": "f1"}, "metric"),
    ],
)
def test_bad_interval_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        paired_interval(["a", "b"], ["a", "b"], ["a", "a"], **options)


def test_calibration_error_weighs_bins_by_their_answers():
    probabilities = [0.25] * 4 + [0.9, 1.0]
    correct = [True, False, False, False, True, False]
    assert calibration_error(probabilities, correct) == pytest.approx(2 / 6 * 0.45)


@pytest.mark.parametrize("bad", [-0.1, 1.5, float("nan"), "high"])
def test_calibration_error_refuses_what_is_no_probability(bad):
    with pytest.raises(InputError, match=r"sequence 1: .* not a probability"):
        calibration_error([0.5, bad], [True, False])


@pytest.mark.parametrize(("iou", "hits"), [(0.1, 2), (0.25, 2), (0.5, 1), (0.9, 0)])
def test_segment_f1_counts_hits_by_overlap(iou, hits):
    truth = [("a", 0, 10), ("b", 10, 20)]
    prediction = [Segment("a", 0, 17, (0, 0), 1.0), ("b", 17, 20)]
    assert segment_f1([truth], [prediction], iou=iou) == 200 * hits / 4


def test_a_true_segment_is_hit_once_and_only_by_its_label():
    truth = [("a", 0, 10)]
    prediction = [("a", 0, 4), ("b", 4, 6), ("a", 6, 10)]
    assert segment_f1([truth], [prediction], iou=0.1) == 50


def test_bad_segments_are_refused():
    with pytest.raises(InputError, match="1 truths but 2 predictions"):
        segment_f1([[]], [[], []])
    with pytest.raises(InputError, match=r"sequence 0: .* covers no frames"):
        segment_f1([[("a", 3, 3)]], [[]])
