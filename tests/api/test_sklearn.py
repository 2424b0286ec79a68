"""scikit-learn's wrappers around a host, and its functions around our estimator."""

import numpy as np
import pytest

import runless
from runless import FrameModel, InputError, make_scorer, upgrade

sklearn = pytest.importorskip("sklearn")

from sklearn.feature_extraction import DictVectorizer  # noqa: E402
from sklearn.linear_model import LogisticRegression  # noqa: E402
from sklearn.model_selection import GridSearchCV, cross_val_predict  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import FunctionTransformer, StandardScaler  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:this classifier has no transitions")


def features(sentences):
    return [[dict(zip("abc", row / 20, strict=True)) for row in x] for x in sentences]


def test_a_pipeline_around_an_hmm_sees_the_input_as_its_predict_does(labelled):
    hmm = pytest.importorskip("hmmlearn.hmm")
    X = [100 * x + 7 for x in labelled[0][:3]]
    joined, lengths = np.vstack(X), list(map(len, X))
    pipeline = make_pipeline(StandardScaler(), hmm.GaussianHMM(3, n_iter=2, random_state=0))
    pipeline.fit(joined)
    expected = runless.decode(pipeline[-1], pipeline[0].transform(joined), lengths)
    assert runless.decode(pipeline, joined, lengths) == runless.decode(pipeline, X) == expected
    assert runless.posterior(pipeline, X[0]).log_partition == pytest.approx(pipeline.score(X[0]))
    first, error = runless.decode(pipeline, [X[0], X[1][:, :2]], errors="collect")
    assert (first, error.sequence) == (expected[0], 1)
    assert "StandardScaler cannot take it" in error.cause


def test_a_search_around_a_pipeline_around_a_crf(labelled):
    crf = pytest.importorskip("sklearn_crfsuite").CRF(max_iterations=10)
    X, frames = labelled[0][:6], labelled[1][:6]
    pipeline = make_pipeline(FunctionTransformer(features), crf)
    search = GridSearchCV(pipeline, {"crf__c2": [1e4, 0.1]}, cv=2, scoring=make_scorer())
    with pytest.raises(InputError, match="GridSearchCV is not fitted"):
        upgrade(search)
    assert search.fit(X, frames).best_params_ == {"crf__c2": 0.1}
    expected = runless.decode(search.best_estimator_[-1], features(X))
    assert runless.decode(search, X) == expected
    assert runless.posterior(search, X[2]).decode().sequence == expected[2].sequence


def test_a_classifier_is_a_frame_model_over_its_classes(labelled):
    X, frames = labelled[0][:3], labelled[1][:3]
    tokens = features(X)
    classifier = make_pipeline(DictVectorizer(), LogisticRegression()).fit(tokens[0], frames[0])
    model = FrameModel(states=classifier.classes_)
    expected = runless.decode(model, list(map(classifier.predict_proba, tokens)))
    assert runless.decode(classifier, tokens) == expected
    assert runless.decode(classifier, tokens[1]) == expected[1:2]
    with pytest.raises(InputError, match="LogisticRegression is not fitted"):
        upgrade(LogisticRegression())


def test_a_classifiers_columns_are_taken_by_name(labelled):
    table = pytest.importorskip("pandas").DataFrame(labelled[0][0], columns=["x", "y", "z"])
    classifier = LogisticRegression().fit(table, labelled[1][0])
    assert runless.decode(classifier, table[["z", "x", "y"]]) == runless.decode(classifier, table)


@pytest.mark.parametrize("length", [None, 2])
def test_cross_val_predict_gives_an_order_a_sequence(model, labelled, length):
    X, _, orders = labelled
    upgraded = upgrade(model, calibrate=False, length=length)
    predicted = upgraded.predict(X)
    assert predicted == [decoding.sequence for decoding in upgraded.decode(X)]
    assert list(cross_val_predict(upgraded, X, orders, cv=3)) == predicted
    assert not length or np.shape(predicted) == np.array(predicted).shape == (24, 2)
    assert np.concatenate(predicted).tolist() == [label for one in predicted for label in one]


@pytest.mark.skipif(sklearn.__version__.startswith("1.3"), reason="pipelines route from 1.4 on")
def test_a_pipeline_routes_lengths_and_weights(model, labelled):
    X, _, orders = labelled
    joined, lengths = np.vstack(X), list(map(len, X))
    plain, weights = upgrade(model, calibrate=False), [1] * 12 + [0] * 12
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), plain).fit(joined, orders, lengths=lengths)
        assert pipeline.predict(joined, lengths=lengths) == plain.predict(X)
        assert pipeline.score(X, orders) == plain.score(X, orders)
        weighted = pipeline.score(joined, orders, lengths=lengths, sample_weight=weights)
    assert weighted == pytest.approx(plain.score(X[:12], orders[:12]))
    assert make_scorer()(pipeline, X, orders) == plain.score(X, orders)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mapp"},
        {"missing": "drop"},
        {"labels": "boi"},
        {"min_duration": 0},
        {"n_jobs": 0},
    ],
)
def test_a_scorer_with_a_bad_option_fails_at_once(options):
    with pytest.raises(InputError, match=next(iter(options))):
        make_scorer(**options)


def test_frames_of_nan_go_round_a_classifier_that_refuses_them():
    x = np.array([[0.0, 0], [0, 0], [3, 3], [3, 3], [3, 3]])
    classifier = make_pipeline(StandardScaler(), LogisticRegression()).fit(x, list("aabbb"))
    scores = classifier.predict_proba(x)
    gap, part = x.copy(), x.copy()
    gap[2] = scores[2] = part[2, 0] = np.nan
    options = {"min_duration": 2, "missing": "skip"}
    (expected,) = runless.decode(runless.FrameModel(states="ab"), scores, **options)
    for rows in (gap, gap.tolist()):
        assert runless.decode(classifier, rows, **options)[0].log_prob == pytest.approx(
            expected.log_prob
        )
    masked = runless.decode(classifier, gap, mask=[1, 1, 0, 1, 1], min_duration=2)
    assert masked[0].sequence == ("a", "b")

    X = np.vstack([x, gap, part])
    good, first, second = runless.decode(classifier, X, [5] * 3, min_duration=2, errors="collect")
    assert (good.sequence, first.sequence, first.frame, second.sequence) == (("a", "b"), 1, 2, 2)
