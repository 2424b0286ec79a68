from dataclasses import replace

import numpy as np
import pytest

import runless
from runless import datasets
from runless.datasets._dataset import thinned
from runless.evaluation import edit_score
from runless.evaluation.report import _fold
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


def test_no_model_or_calibration_sees_the_test_labels_and_no_host_the_held_out_ones():
    needs("hmmlearn")
    data = thinned(datasets.strokes(), 20, 4, 6)

    def answers(**parts):
        result = _fold.run_fold(
            replace(data, **parts), Training(max_iterations=10), ["hmmlearn"], recognise=True
        )
        return {key: found.orders for key, found in result.answers.items()}

    def spoilt(examples):
        return [replace(one, labels=one.labels[::-1], word="?") for one in examples]

    plain = answers()
    assert answers(test=spoilt(data.test)) == plain
    misled = answers(held_out=spoilt(data.held_out))
    changed = {key for key in plain if misled[key] != plain[key]}
    assert changed
    assert all("calibration" in decoder or host == "semi-markov" for host, decoder in changed)


def test_an_order_is_recognised_as_the_commonest_word_of_the_nearest_entry():
    seen = [("abc", "one"), ("abd", "two"), ("abd", "two"), ("abd", "three")]
    vocabulary = Vocabulary([datasets.Example(None, tuple(s), word=word) for s, word in seen])
    assert [vocabulary.nearest_word(tuple(s)) for s in ("abc", "bc", "abd", "ab")] == [
        *("one", "one", "two", "two")
    ]
