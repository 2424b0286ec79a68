import inspect
import pickle
import re
import warnings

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
    with pytest.raises(InputError, match="no option 'metod'"):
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


def test_an_iterator_serves_as_a_list_does(model, labelled):
    X = labelled[0][:3]
    upgraded = upgrade(model, ignore=iter("a")).set_params(labels=iter("abb"))
    expected = runless.decode(model, X, ignore=["a"], labels=list("abb"))
    assert upgraded.decode(X) == upgraded.decode(X) == expected


def test_a_second_fit_keeps_nothing_of_the_first(model, labelled):
    X, _, orders = labelled
    upgraded = upgrade(model).fit(X[:4], orders[:4])
    upgraded.calibration_ = runless.Calibration(switch_penalty=50)
    assert upgraded.describe() == upgraded.calibration_.describe()
    assert upgraded.decode(X) != upgrade(model).decode(X)
    upgraded.set_params(calibrate=False).fit(X[:4], orders[:4])
    assert upgraded.decode(X) == upgrade(model).decode(X)
    assert "fit(X)" in upgraded.describe()


def test_potentials_can_be_fitted_and_predicted(model, labelled):
    X, _, orders = labelled
    batch = [runless.potentials(model, x) for x in X]
    fitted, expected = (
        upgrade(batch[:4]).fit(None, orders[:4]),
        upgrade(model).fit(X[:4], orders[:4]),
    )
    assert fitted.predict() == expected.predict(X[:4])
    assert fitted.predict(batch[4:]) == expected.predict(X[4:])
    with pytest.raises(InputError, match="already hold their input"):
        fitted.predict(X)


def test_a_grammar_reaches_every_call(model, labelled, tmp_path):
    X, path = labelled[0][:2], tmp_path / "grammar.json"
    runless.Grammar.from_pattern("c b").save(path)
    upgraded, expected = upgrade(model, grammar=path), ("c", "b")
    assert upgraded.predict(X) == [expected] * 2
    assert [one.sequence for one in upgraded.top_k(X, 3)[0]] == [expected]
    assert upgraded.posterior(X[0]).decode().sequence == expected
    assert runless.posterior(model, X[0], grammar=path).decode().sequence == expected
    assert make_scorer(grammar=path)(model, X, [expected] * 2) == 100


class TestEmptySentences:
    TOKENS = tuple({"w": word} for word in "xxy")

    @pytest.fixture
    def crf(self):
        return pytest.importorskip("sklearn_crfsuite").CRF(c2=0.01).fit([self.TOKENS], ["AAB"])

    def test_have_no_labels_as_for_the_host(self, crf):
        X, upgraded = [[], self.TOKENS, []], upgrade(crf)
        assert upgraded.predict(X) == list(map(runless.compress, crf.predict(X)))
        assert runless.decode(crf, X)[0] == upgraded.top_k(X, 2)[2][0]
        assert upgraded.score(X, [[], "AAB", ["A"]]) == pytest.approx(100 * 2 / 3)
        upgraded.fit(X * 2, [[], "AAB", []] * 2, groups=[0, 0, 0, 1, 1, 1])
        assert upgraded.predict(X) == [(), ("A", "B"), ()]

    def test_do_not_shift_the_place_of_an_error(self, crf):
        X = [[], self.TOKENS, self.TOKENS[:1]]
        with pytest.raises(InputError, match=r"^sequence 2"):
            runless.decode(crf, X, min_duration=2)
        assert runless.decode(crf, X, min_duration=2, errors="collect")[2].sequence == 2

    def test_and_a_known_label_is_pinned_by_priors(self, crf):
        priors = [None, None, [[0.5, 0.5], [0.5, 0.5], [1, 0]]]
        found = upgrade(crf).predict([[], self.TOKENS, self.TOKENS], priors=priors)
        assert found == [(), ("A", "B"), ("A",)]


class TestABareClassifier:
    X = (np.array([[0.9, 0.1], [0.8, 0.2], [0.1, 0.9], [0.2, 0.8]]),) * 3

    @pytest.mark.parametrize(
        "use",
        [
            runless.decode,
            lambda model, X: runless.posterior(model, X[0]),
            lambda model, X: upgrade(model).predict(X),
            lambda model, X: upgrade(model).top_k(X, 2),
            lambda model, X: upgrade(model).score(X, [(0, 1)] * 3),
        ],
    )
    def test_warns_once_at_the_callers_line(self, use):
        model = runless.FrameModel()
        with pytest.warns(UserWarning, match=r"own argmax.*fit\(X\).*ignore=") as caught:
            use(model, self.X), use(model, self.X)
        assert [warning.filename for warning in caught] == [__file__]

    def test_is_silent_once_there_is_a_remedy(self):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            runless.decode(runless.FrameModel(), self.X, ignore=[0])
            runless.decode(runless.FrameModel(), self.X, calibration=runless.Calibration())
            runless.decode(runless.FrameModel(stay=0.8), self.X)
            upgrade(runless.FrameModel()).fit(self.X).predict(self.X)


def test_progress_shows_only_when_asked_for(model, labelled, capsys):
    X = labelled[0]
    runless.decode(model, X)
    assert not capsys.readouterr().err
    for call in (
        lambda: runless.decode(model, X, progress=True),
        lambda: upgrade(model).predict(X, progress=True),
        lambda: upgrade(model, progress=True).decode(X),
    ):
        call()
        assert "24/24" in capsys.readouterr().err


@pytest.mark.parametrize(
    "function",
    [runless.decode, runless.posterior, runless.potentials, upgrade, runless.Upgraded, make_scorer],
)
def test_every_parameter_is_described_where_it_is_taken(function):
    names = {*inspect.signature(function).parameters} - {"options"}
    if function in (upgrade, make_scorer):
        names |= upgrade([]).get_params().keys() - {"model", "calibrate", "tolerance", "progress"}
    assert [name for name in names if not re.search(rf"\b{name}[:,`]", function.__doc__)] == []


def test_only_an_hmms_scores_are_fitted_as_likelihoods(model, labelled, monkeypatch):
    X, handed = labelled[0][:3], []
    hmm = pytest.importorskip("hmmlearn.hmm").GaussianHMM(2, n_iter=1, random_state=0).fit(X[0])
    monkeypatch.setattr(
        "runless.inference.calibrate", lambda _, y, **options: handed.append((y, options))
    )
    given = {"groups": [1, 1, 2], "more_orders": ["ab"], "n_jobs": 2, "progress": False}
    for host, is_likelihood in ((hmm, True), (model, False)):
        upgrade(host, n_jobs=3).fit(X, **given)
        y, options = handed.pop()
        assert (y, options["likelihoods"]) == (None, is_likelihood)
        assert {name: options[name] for name in given} == given
    with pytest.raises(InputError, match="2 groups for 3 sequences"):
        upgrade(model).fit(X, groups=[1, 2])
