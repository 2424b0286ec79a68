import pickle

import numpy as np
import pytest

import runless
from runless import InputError, UnsupportedModelError, make_scorer, upgrade
from runless.evaluation import edit_score, exact_score


def test_it_decodes_at_once(model, labelled):
    X, frames, orders = labelled
    upgraded, expected = upgrade(model), runless.decode(model, X)
    predicted = upgraded.predict(np.concatenate(X), [len(x) for x in X])
    assert predicted == [one.sequence for one in expected]
    assert upgraded.decode(X) == expected
    assert [best[0].sequence for best in upgraded.top_k(X, 3)] == predicted
    assert upgraded.posterior(X[0]).top_k(3) == runless.posterior(model, X[0]).top_k(3)
    assert upgraded.score(X, orders) == upgraded.score(X, frames) == edit_score(orders, predicted)


def test_options_reach_the_decoder(model, labelled):
    X, frames, _ = labelled
    options = {"labels": ["x", "y", "y"], "ignore": ["x"], "min_duration": 3, "method": "edit"}
    upgraded = upgrade(model, **options)
    assert upgraded.decode(X) == runless.decode(model, X, **options)
    truths = [("y",) * runless.compress(f != "a" for f in one).count(True) for one in frames]
    assert upgraded.score(X, frames) == edit_score(truths, upgraded.predict(X))
    ranked = upgrade(model, lexicon=["ab", "ba", "c"]).top_k(X, 2)
    assert ranked[5] == runless.posterior(model, X[5]).rank(["ab", "ba", "c"], 2)


def test_tags_are_read_as_frame_labels():
    tagger = runless.FrameModel(states=["O", "B-x", "I-x"])
    X, tags = [np.eye(3)[[1, 2, 1, 0]]], [["B-x", "I-x", "B-x", "O"]]
    upgraded = upgrade(tagger, labels="bio", ignore="O")
    assert upgraded.predict(X) == [("x", "x")]
    assert upgraded.score(X, tags) == upgraded.score(X, [("x", "x")]) == 100


def test_fit_calibrates_and_leaves_the_host_alone(model, labelled, tmp_path):
    X, _, orders = labelled
    before = pickle.dumps(model)
    fitted = upgrade(model).fit(X[:12], orders[:12])
    assert fitted.score(X[12:], orders[12:]) > upgrade(model).score(X[12:], orders[12:])
    assert pickle.dumps(model) == before
    fitted.calibration_.save(tmp_path / "calibration.json")
    reloaded = upgrade(model, calibration=tmp_path / "calibration.json")
    assert reloaded.decode(X) == pickle.loads(pickle.dumps(fitted)).decode(X) == fitted.decode(X)
    assert not hasattr(upgrade(model, calibrate=False).fit(X, orders), "calibration_")


def test_mistakes_show_at_once(model):
    with pytest.raises(UnsupportedModelError, match="hmmlearn"):
        upgrade(object())
    with pytest.raises(InputError, match="method must be"):
        upgrade(model, method="best")
    with pytest.raises(InputError, match="'metod' is not a parameter"):
        upgrade(model).set_params(metod="edit")
    with pytest.raises(TypeError, match="metod"):
        make_scorer(metod="edit")


def test_parameters_and_repr(model):
    upgraded = upgrade(model).set_params(method="edit", labels=np.arange(3))
    assert upgraded.get_params()["model"] is model
    assert repr(upgraded) == "Upgraded(FrameModel, method='edit', labels=array([0, 1, 2]))"


def test_cloning_keeps_the_fitted_host_and_forgets_the_calibration(labelled):
    hmm = pytest.importorskip("hmmlearn.hmm")
    from sklearn.base import clone

    X = labelled[0][:4]
    host = hmm.GaussianHMM(3, random_state=0).fit(np.concatenate(X), [len(x) for x in X])
    plain = upgrade(host, method="edit")
    cloned = clone(clone(plain).fit(X, plain.predict(X)))
    assert cloned.model is host
    assert not hasattr(cloned, "calibration_")
    assert cloned.decode(X) == plain.decode(X)


def test_grid_search_and_cross_validation(model, labelled):
    selection = pytest.importorskip("sklearn.model_selection")
    X, _, orders = labelled
    grid = {"min_duration": [None, 30], "calibrate": [False]}
    search = selection.GridSearchCV(upgrade(model), grid, cv=2, error_score="raise").fit(X, orders)
    assert search.best_params_["min_duration"] is None
    assert search.predict(X) == upgrade(model).predict(X)
    scores = selection.cross_val_score(
        upgrade(model), X, orders, cv=2, scoring=make_scorer("exact")
    )
    first = upgrade(model).fit(X[12:], orders[12:]).predict(X[:12])
    assert scores[0] == exact_score(orders[:12], first)


def test_the_scorer_tunes_a_bare_host(labelled):
    crfsuite = pytest.importorskip("sklearn_crfsuite")
    selection = pytest.importorskip("sklearn.model_selection")
    X, frames, _ = labelled
    tokens = [[dict(zip("abc", row / 20, strict=True)) for row in x] for x in X]
    search = selection.GridSearchCV(
        crfsuite.CRF(max_iterations=20), {"c2": [0.1, 1e4]}, cv=2, scoring=make_scorer()
    )
    assert search.fit(tokens, frames).best_params_ == {"c2": 0.1}
    assert search.best_score_ > 70
