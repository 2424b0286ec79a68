"""An error for too few frames says how many are needed, and which option needs them."""

import numpy as np
import pytest

from runless import Calibration, ImpossibleSequenceError, Posterior, Potentials

BLANK = "a blank .* between equal neighbours"
SUBSTATES = {"calibration": Calibration(n_substates=3)}


def flat(n_frames, states="ab-", **options):
    shape = (n_frames, len(states))
    return Posterior(Potentials(np.zeros(shape), np.zeros(shape[1:] * 2), states=states), **options)


@pytest.mark.parametrize(
    ("options", "ask", "needed", "rule"),
    [
        ({"min_duration": 5}, lambda post: post, 5, "min_duration=5"),
        ({"min_duration": {"a": 4, "b": 3, "-": 6}}, lambda post: post, 3, "min_duration={'a': 4"),
        ({"ignore": "-"}, lambda post: post.align("aaa"), 5, BLANK),
        ({"ignore": "-", "min_duration": 2}, lambda post: post.align("aab"), 7, f"=2 and {BLANK}"),
        ({}, lambda post: post.align("abab"), 4, ", and the input"),
        (SUBSTATES, lambda post: post.align("abab"), 8, "n_substates=3"),
        ({"min_duration": 3}, lambda post: post.decode(length=2), 6, "min_duration=3"),
        ({"min_duration": 3}, lambda post: post.marginals(3), 9, "min_duration=3"),
        (SUBSTATES, lambda post: post.decode("positionwise", length=3), 5, "n_substates=3"),
        ({"ignore": "-"}, lambda post: post.decode(lexicon=["aaa", "abba", "ababab"]), 5, BLANK),
        ({"min_duration": {"a": 4}}, lambda post: post.decode(lexicon=["ab"]), 5, "min_duration"),
        (
            {"states": ["B-a", "I-a", "O"], "labels": "bio", "ignore": "O"},
            lambda post: post.align("aaa"),
            3,
            ", and the input",
        ),
    ],
)
def test_the_frames_that_are_named_are_just_enough(options, ask, needed, rule):
    with pytest.raises(ImpossibleSequenceError, match=f"at least {needed} frames.*{rule}") as error:
        ask(flat(needed - 1, **options))
    assert str(error.value).endswith(f"the input has {needed - 1}")
    ask(flat(needed, **options))


def test_with_frames_enough_the_option_is_still_named():
    emission = np.where(np.eye(2)[[0, 0, 0, 1, 0, 0]], 0, -np.inf)
    with pytest.raises(ImpossibleSequenceError, match=r"frame 4: .*frame, with min_duration=2$"):
        Posterior(Potentials(emission, np.zeros((2, 2))), min_duration=2)


def test_a_repeat_that_no_number_of_frames_allows():
    with pytest.raises(ImpossibleSequenceError, match="twice in a row"):
        flat(9).align("aab")


def test_align_defaults_to_the_best_order():
    post = Posterior(Potentials(np.log([[0.6, 0.4]] * 8), np.eye(2)))
    assert post.decode().sequence != post.decode("viterbi").sequence
    assert post.align() == post.align(post.decode().sequence)
