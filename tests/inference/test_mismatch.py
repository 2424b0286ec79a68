"""The warning that the truths' labels mean something other than the model's."""

import warnings

import numpy as np
import pytest

import runless
from runless import Potentials
from runless.inference import calibrate
from runless.inference.internal import MismatchWarning, Options, read_truths, warn_if_mismatched

STAGES = ["N1", "N2", "N3", "R", "W"]


def sample(n_sequences=20, n_segments=8, strength=2.0, states=None, seed=0, n_states=5):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, n_states, size=(n_sequences, n_segments))
    paths = np.repeat(steps.cumsum(axis=1) % n_states, 6, axis=1)
    moves = runless.sticky_transition(n_states, stay=0.85)
    scores = strength * np.eye(n_states)[paths] + rng.normal(size=(*paths.shape, n_states))
    return [Potentials(one, moves, states=states) for one in scores], paths


def found(potentials, y, **options):
    options = Options(**options)
    truths = read_truths(potentials, y, options.labels, options.ignore)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_mismatched(potentials, truths, options)
    assert len(caught) <= 1
    return caught[0].message if caught else None


@pytest.mark.parametrize("form", [list, runless.compress])
@pytest.mark.parametrize("states", [None, STAGES])
def test_the_labels_that_it_names_work_with_y_as_it_is_written(form, states):
    potentials, paths = sample(states=states)
    y = [form(path) for path in ((paths + 1) % 5).tolist()]
    warning = found(potentials, y)
    assert warning.labels == dict(zip(states or range(5), [1, 2, 3, 4, 0], strict=True))
    assert str(warning).endswith(f'Pass labels={warning.labels!r} or labels="learn"')
    assert found(potentials, y, labels=warning.labels) is None
    answers = [one.sequence for one in runless.decode(potentials, labels=warning.labels)]
    assert runless.evaluation.edit_score(list(map(runless.compress, y)), answers) > 90


def test_truths_that_count_from_one():
    potentials, paths = sample()
    assert found(potentials, paths + 1).labels == {0: 1, 1: 2, 2: 3, 3: 4, 4: 5}


def test_two_labels_exchanged_in_one_partly_labelled_recording():
    potentials, paths = sample(1, 200)
    y = np.array(["b", "a", "c", "d", "e"], object)[paths[0]]
    y[100:400] = None
    warning = found(potentials, [y], labels=list("abcde"), ignore="a")
    assert warning.labels == dict(enumerate("bacde"))
    assert "the model's 'a' is the truths' 'b'" in str(warning)


def test_truths_in_states_that_share_labels_get_no_mapping():
    potentials, paths = sample(states=STAGES)
    y = np.array(STAGES)[[3, 3, 4, 0, 1]][paths]
    warning = found(potentials, y, labels=["light", "light", "deep", "dream", "wake"])
    assert warning.labels is None
    assert str(warning).endswith('Pass labels="learn"')


@pytest.mark.parametrize("form", [list, runless.compress])
@pytest.mark.parametrize("strength", [0.0, 0.3, 2.0])
@pytest.mark.parametrize(("n_sequences", "n_states"), [(1, 2), (3, 5), (3, 30), (20, 5)])
def test_it_is_quiet_about_a_poor_model_and_a_small_sample(form, strength, n_sequences, n_states):
    for seed in range(10):
        potentials, paths = sample(n_sequences, 8, strength, seed=seed, n_states=n_states)
        assert found(potentials, [form(path) for path in paths.tolist()]) is None


def test_fitting_warns_unless_it_learns_the_labels():
    potentials, paths = sample(8)
    with pytest.warns(MismatchWarning, match="of the frames are then right"):
        calibrate(potentials, (paths + 1) % 5, method="viterbi")
    learnt = calibrate(potentials, (paths + 1) % 5, method="viterbi", labels="learn")
    assert found(potentials, (paths + 1) % 5, calibration=learnt) is None


def test_a_few_long_segments_among_short_ones_that_the_model_misses():
    lengths = np.tile([300, 3, 3, 300, 3, 3], 4)
    path = np.repeat(np.arange(24) % 2, lengths)
    seen = np.repeat(np.tile([0, 0, 0, 1, 1, 1], 4), lengths)
    potentials = [Potentials(5.0 * np.eye(2)[seen], runless.sticky_transition(2, stay=0.9))]
    assert found(potentials, [path]) is None
    assert found(potentials, [1 - path]).labels == {0: 1, 1: 0}
