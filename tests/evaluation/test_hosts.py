from dataclasses import replace

import numpy as np
import pytest

import runless
from runless import datasets
from runless.datasets._dataset import thinned
from runless.evaluation import edit_score
from runless.evaluation.report import _training
from runless.evaluation.report._features import AttributeMatrix, Features
from runless.evaluation.report._recognition import Vocabulary
from runless.evaluation.report.hosts import Training, fit_host, installed_hosts


def needs(*hosts):
    if absent := set(hosts) - set(installed_hosts()):
        pytest.skip(f"{absent.pop()} is not installed")


def test_the_fitted_hmm_recovers_the_robots_true_parameters():
    needs("hmmlearn")
    world, fitted = datasets.robot_world(0.8), fit_host("hmmlearn", datasets.robot(0.8), Training())
    cells = [world.states.index(label) for label in fitted.labels.values()]
    np.testing.assert_allclose(fitted.model.emissionprob_, world.emission[cells], atol=0.04)
    np.testing.assert_allclose(fitted.model.transmat_, world.transition[cells][:, cells], atol=0.02)


@pytest.mark.parametrize("load", [datasets.strokes, datasets.digit_strings])
def test_hmmlearn_and_pomegranate_agree_given_the_same_parameters(load):
    needs("hmmlearn", "pomegranate")
    data = thinned(load(), 100, 0, 20)
    models = [fit_host(host, data, Training(parts=2)) for host in ("hmmlearn", "pomegranate")]
    for method in ("map", "positionwise", "framewise"):
        first, second = (
            runless.decode(one.model, one.inputs(data.test), labels=one.labels, method=method)
            for one in models
        )
        assert [one.sequence for one in first] == [one.sequence for one in second]
        assert [one.log_prob for one in first] == pytest.approx([one.log_prob for one in second])


def test_a_real_crf_decodes_the_references(data_folder):
    needs("crfsuite")
    data = thinned(datasets.references(data_folder), 200, 0, 200)
    fitted = fit_host("crfsuite", data, Training(c2=0.1, max_iterations=30))
    found = runless.decode(fitted.model, fitted.inputs(data.test), labels=fitted.labels)
    assert all(decoding.certified for decoding in found)
    assert edit_score([example.order for example in data.test], found) > 75


@pytest.mark.parametrize(
    ("kind", "frames"),
    [
        ("symbols", np.array([2, 0, 2])),
        ("vectors", np.array([[1.0, 5], [-3, 5], [4, 5]])),
        ("tokens", [["x", "y"], [], ["z", "x"]]),
    ],
)
def test_the_semi_markov_crf_gets_the_chain_crfs_features(kind, frames):
    example = datasets.Example(frames, ("a", "a", "b"))
    features = Features(datasets.Dataset([example], [], [], kind, 3))
    attributes = [
        frame if isinstance(frame, dict) else dict.fromkeys(frame, 1)
        for frame in features.attributes(example)
    ]
    names = dict.fromkeys(name for frame in attributes for name in frame)
    matrix = AttributeMatrix(features, [example])([example])
    expected = [[frame.get(name, 0) for name in names] for frame in attributes]
    np.testing.assert_array_equal(matrix @ np.eye(len(names)), expected)


def test_a_cached_model_serves_only_for_the_same_data_settings_and_code(tmp_path, monkeypatch):
    data, training = thinned(datasets.strokes(), 10, 2, 4), Training(max_iterations=5)

    def train(data=data, training=training):
        return _training.train("semi-markov", data, training, str(tmp_path))

    first, again = train(), train(replace(data, test=[]))
    assert (first.cached, again.cached, again.seconds) == (False, True, first.seconds)
    assert again.model.predict(data.test) == first.model.predict(data.test)
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:100])
    assert not train().cached
    one = data.held_out[0]
    for changed in (replace(one, frames=one.frames[::-1]), replace(one, labels=one.labels[::-1])):
        assert not train(replace(data, held_out=[changed, data.held_out[1]])).cached
    assert not train(training=replace(training, c2=2)).cached
    monkeypatch.setattr(_training, "training_digest", lambda: "other code")
    assert not train().cached


def test_an_order_is_recognised_as_the_commonest_word_of_the_nearest_entry():
    seen = [("abc", "one"), ("abd", "two"), ("abd", "two"), ("abd", "three")]
    vocabulary = Vocabulary([datasets.Example(None, tuple(s), word=word) for s, word in seen])
    assert [vocabulary.nearest_word(tuple(s)) for s in ("abc", "bc", "abd", "ab")] == [
        *("one", "one", "two", "two")
    ]
