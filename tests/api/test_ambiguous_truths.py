"""Truths, groups and calibrations that could be taken in two ways."""

import numpy as np
import pytest

from runless import FrameModel, InputError, compress, potentials, upgrade
from runless.evaluation import compare
from runless.inference import calibrate

MODEL = FrameModel(states=["a", "b", "c"], stay=0.9, scores="logits")
PATH = np.tile([0, 1, 2, 1], 3).repeat(6)
X = 6.0 * np.eye(3)[PATH]
TEXT = "abcb" * 3


def learner(**options):
    return upgrade(MODEL, labels="learn", **options)


def test_minus_one_is_never_dropped_in_silence():
    with pytest.warns(UserWarning, match="-1 was taken for no label 18 times.*rename it"):
        fitted = learner().fit(X, PATH - 1)
    with pytest.warns(UserWarning, match="18 times"):
        fitted.score(X, PATH - 1)
    with pytest.raises(InputError, match="leaves only the label 1"):
        learner().fit(X, np.where(PATH, 1, -1))


@pytest.mark.filterwarnings("error")
def test_an_ignored_minus_one_is_a_label_and_padding_is_no_class():
    assert learner(ignore=[-1]).fit(X, PATH - 1).predict(X) == [(0, 1, 0) * 3]
    assert learner().fit([X], [[*PATH, -1, -1]]).predict(X) == [compress(PATH)]
    assert learner().fit(X, PATH).score([X], [[*compress(PATH), -1, -1]]) == 100


def test_a_fit_never_loses_learnt_labels(tmp_path):
    fitted = learner().fit(X, PATH + 10)
    fitted.calibration_.save(path := tmp_path / "c.json")
    for decoder in (fitted, upgrade(MODEL, calibration=path), upgrade(fitted)):
        for fit in (decoder.fit, decoder.fit_predict):
            with pytest.raises(InputError, match="would lose any that are learnt"):
                fit(X)
        assert decoder.predict(X) == [compress(PATH + 10)]
        assert decoder.fit_predict(X, 2 - PATH) == [compress(2 - PATH)]


def test_one_recording_may_have_a_group_for_each_frame():
    fitted = upgrade(MODEL).fit(X, PATH, groups=["ann"] * len(X))
    assert fitted.calibration_ == upgrade(MODEL).fit(X, PATH).calibration_
    with pytest.raises(InputError, match=r"frame 36.*lengths="):
        upgrade(MODEL).fit(X, PATH, groups=np.repeat([0, 1], 36))


def test_a_string_is_the_truth_of_one_sequence():
    assert upgrade(MODEL).fit(X, TEXT).score(X, TEXT) == 100
    assert compare(MODEL, X, TEXT, methods="map").rows[1]["eds"] == 100
    assert calibrate(scores := [potentials(MODEL, X)], TEXT) == calibrate(scores, [TEXT])


@pytest.mark.filterwarnings("ignore:the orders leave it in doubt")
def test_labels_are_learnt_from_a_string_only_if_it_has_spaces():
    with pytest.raises(InputError, match=r"list\(text\)"):
        learner().fit([X], [TEXT])
    assert learner().fit(X, " ".join(TEXT)).score(X, TEXT) == 100


def test_groups_are_resampled_and_recordings_that_differ_widen_the_interval():
    rng = np.random.default_rng(0)
    y = [np.tile(PATH, 8)] * 4
    scores = [s * (s * np.eye(3)[y[0]] + rng.normal(size=(len(y[0]), 3))) for s in (0.5, 1, 2, 4)]
    grouped, free = (compare(MODEL, scores, y, groups=g, methods="map") for g in (range(4), None))
    assert grouped.n_stretches == 0 < free.n_stretches
    for table in (grouped, free):
        assert table.rows[1]["eds_high"] - table.rows[1]["eds_low"] > 30
    alike = compare(MODEL, scores[1:2] * 2, y[:2], methods="map").rows[1]
    assert alike["eds_high"] - alike["eds_low"] > 5


def test_a_failure_keeps_its_number_after_a_sequence_with_no_label():
    arguments = MODEL, [X, X, X[:2]], [None, PATH, PATH[:2]]
    with pytest.raises(InputError, match="sequence 2"):
        compare(*arguments, methods="map", min_duration=4)
    with pytest.warns(UserWarning, match="sequence 2"):
        assert compare(*arguments, methods="map", min_duration=4, errors="collect").n_sequences == 1
