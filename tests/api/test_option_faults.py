"""Options that are edited after a call, or used with what they were not made for."""

import enum
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import runless
from runless import Calibration, FrameModel, InputError, make_scorer, upgrade

X = list(np.random.default_rng(5).normal(size=(3, 30, 3)))


def fresh():
    return FrameModel(stay=0.6, scores="logits")


EDITS = {
    "calibration": (lambda: Calibration(biases={1: 0}), lambda one: one.biases.update({1: 9})),
    "min_duration": (lambda: {0: 2}, lambda one: one.update({0: 9, 1: 9})),
    "labels": (lambda: [1, 2, 3], lambda one: one.__setitem__(0, True)),
    "ignore": (lambda: [0], lambda one: one.append(1)),
    "lexicon": (lambda: {(0, 1): 1, (1, 2): 1}, lambda one: one.update({(2, 0, 1, 0): 1e9})),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_seen_by_the_next_call_and_by_no_other(name):
    model, (make, edit) = fresh(), EDITS[name]
    value = make()
    upgraded = upgrade(model, **{name: value})
    before = repr(runless.decode(model, X, **{name: value}))
    assert repr(upgraded.decode(X)) == before
    edit(value)
    after = repr(runless.decode(fresh(), X, **{name: pickle.loads(pickle.dumps(value))}))
    assert after != before
    assert repr(runless.decode(model, X, **{name: value})) == repr(upgraded.decode(X)) == after
    assert repr(runless.decode(model, X, **{name: make()})) == before


@pytest.mark.parametrize("name", ["calibration", "min_duration", "ignore"])
def test_what_is_kept_is_not_changed_by_a_later_edit(name):
    model, (make, edit) = fresh(), EDITS[name]
    value, wider = make(), [np.hstack([x, x]) for x in X]
    post, scorer = runless.posterior(model, X[0], **{name: value}), make_scorer(**{name: value})
    live = runless.stream(model, 40, **{name: value})
    runless.decode(model, X, **{name: value})
    edit(value)
    expected = runless.decode(fresh(), X, **{name: make()})
    assert pickle.loads(pickle.dumps(post)).decode().sequence == expected[0].sequence
    assert tuple(one.label for one in live.push(X[0]) + live.close()) == expected[0].sequence
    assert scorer(model, X, [one.sequence for one in expected]) == 100
    # Other frames make the same options compile again.
    found = runless.decode(model, wider, **{name: make()})
    assert found == runless.decode(fresh(), wider, **{name: make()})


def test_an_edited_bias_is_checked():
    calibration = Calibration(biases={1: 0})
    runless.decode(model := fresh(), X, calibration=calibration)
    calibration.biases[1] = np.nan
    with pytest.raises(InputError, match="the bias of 1"):
        runless.decode(model, X, calibration=calibration)


class TestACalibrationOnAnotherModel:
    @pytest.fixture(params=["without labels", "with labels"])
    def fitted(self, request, labelled, tmp_path):
        X, frames, _ = labelled
        model = FrameModel(states="abc", scores="logits")
        found = upgrade(model).fit(X, frames if request.param == "with labels" else None)
        found.calibration_.save(tmp_path / "saved.json")
        return model, X[:2], found.calibration_, tmp_path / "saved.json"

    @pytest.mark.parametrize("other", [{"labels": list("aab")}, {"ignore": "a"}])
    def test_other_labels_are_refused(self, fitted, other):
        model, X, calibration, path = fitted
        for given in (calibration, path, pickle.loads(pickle.dumps(calibration))):
            for call in (
                lambda **options: runless.decode(model, X, **options),
                lambda **options: runless.posterior(model, X[0], **options),
                lambda **options: runless.stream(model, 5, **options),
            ):
                with pytest.raises(InputError, match="another model, or other labels= or ignore="):
                    call(calibration=given, **other)

    def test_other_states_are_refused(self, fitted):
        _, X, calibration, _ = fitted
        with pytest.raises(InputError, match=r"fitted to 3 states.*here there are 6 states"):
            runless.decode(fresh(), np.hstack([X[0], X[0]]), calibration=calibration)

    def test_what_means_the_same_is_allowed(self, labelled):
        X, model = labelled[0], FrameModel(states="abc", scores="logits")
        fitted = upgrade(model, ignore="a").fit(X)
        expected, calibration = fitted.predict(X), fitted.calibration_
        renamed = upgrade(fitted, labels=list("ABC"), ignore="A").predict(X)
        assert [tuple(map(str.lower, order)) for order in renamed] == expected
        assert upgrade(fitted, states="cba").predict([x[:, ::-1] for x in X]) == expected
        assert upgrade(model, calibration=replace(calibration, fitted_to=None)).predict(X)
        biased = replace(calibration, biases={"b": 1.0})
        with pytest.raises(InputError, match="other labels="):
            upgrade(fitted, calibration=biased, labels=list("acb")).predict(X)

    def test_names_that_json_lacks_do_not_stop_the_saving(self, labelled, tmp_path):
        model = FrameModel(states=list(enum.Enum("State", "a b c")), scores="logits")
        fitted = upgrade(model).fit(X := labelled[0])
        fitted.calibration_.save(tmp_path / "saved.json")
        assert upgrade(model, calibration=tmp_path / "saved.json").predict(X) == fitted.predict(X)


def test_a_path_for_an_order_warns_and_names_compress():
    post = runless.posterior(fresh(), X[0])
    path = post.best_path()[0]
    for given in (path, np.array(path), path[:-3]):
        with pytest.warns(UserWarning, match=r"runless\.compress") as caught:
            assert post.log_prob(given) == -np.inf
        assert caught[0].filename == __file__
    with pytest.raises(runless.ImpossibleSequenceError, match=r"runless\.compress"):
        post.align(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert post.log_prob([0, 1, 1, 0]) == -np.inf < post.log_prob(runless.compress(path))


@pytest.mark.parametrize("name", ["lengths", "mask"])
def test_the_scorer_gets_routed_metadata(name):
    sklearn = pytest.importorskip("sklearn", minversion="1.4")
    from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate

    padded, y = np.tile(9 * np.eye(3)[[0, 0, 1, 1, 2, 2]], (6, 1, 1)), [[0, 1]] * 6
    params = {name: {"lengths": np.full(6, 4), "mask": np.tile(np.arange(6) < 4, (6, 1))}[name]}
    upgraded, scorer = upgrade(fresh(), calibrate=False), pickle.loads(pickle.dumps(make_scorer()))
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(upgraded, padded, y, scoring=scorer, params=params, cv=2)
        both = {"eds": scorer, "exact": make_scorer("exact")}
        several = cross_validate(upgraded, padded, y, scoring=both, params=params, cv=2)
        search = GridSearchCV(upgraded, {"min_duration": [1, 2]}, scoring=scorer, cv=2)
        search.fit(padded, y, **params)
    assert {*scores, *several["test_exact"], search.best_score_} == {100}


def test_names_that_are_equal_but_of_another_type_are_not_confused():
    model, x = fresh(), np.eye(2)[:1]
    for name in (1, 1.0, True, (1,), (1.0,)):
        for options in ({"labels": [name, "b"]}, {"states": [name, "b"]}):
            assert repr(runless.decode(model, x, **options)[0].sequence) == repr((name,))


def test_lexicons_whose_labels_look_alike_are_not_confused():
    states = [object(), object()]
    post = runless.Posterior(runless.Potentials(np.eye(2), states=states))
    assert [post.rank([[state]])[0].sequence for state in states] == [(one,) for one in states]


def test_fit_names_a_sequence_by_its_place_among_all():
    batch = [InputError("unread"), *(runless.Potentials(x) for x in (X[0], X[1], X[2][:, :2]))]
    with (
        pytest.raises(InputError, match="sequence 3: "),
        pytest.warns(UserWarning, match="left out"),
    ):
        upgrade(batch).fit(None, errors="collect")
