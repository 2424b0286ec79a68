"""What has been read of a host is kept, and is never used once the host or an option changes."""

import copy
import gc
import os
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import runless
from runless import Calibration, FrameModel, upgrade
from runless.adapters import adapter_for

X = [np.random.default_rng(0).normal(size=(12, 2))]
MOVES = np.array([[0.9, 0.1], [0.3, 0.7]])
TOKENS = [[{"w": word} for word in "xxyyx"]]


def frames():
    model = FrameModel(np.log(MOVES), [0, -1], [-2, 0], scores="logits")
    return model, [model.transition, model.start, model.end]


def gaussians():
    model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(2)
    model.startprob_, model.transmat_ = np.array([0.8, 0.2]), MOVES.copy()
    model.means_, model.covars_ = np.eye(2), np.array([[1.0, 2.0], [3.0, 1.0]])
    return model, [model.startprob_, model.transmat_, model.means_, model._covars_]


def mixtures():
    model = pytest.importorskip("hmmlearn.hmm").GMMHMM(2, 2)
    model.startprob_, model.transmat_, model.weights_ = [0.8, 0.2], MOVES, MOVES.copy()
    model.means_, model.covars_ = (
        np.arange(8.0).reshape(2, 2, 2),
        np.arange(1.0, 9).reshape(2, 2, 2),
    )
    return model, [model.startprob_, model.weights_, model.means_, model.covars_]


def pomegranate():
    pytest.importorskip("pomegranate", minversion="1.0")
    from pomegranate.distributions import Normal
    from pomegranate.hmm import DenseHMM

    states = [Normal(mean, [1.0, 1.0], "diag") for mean in ([1.0, 0.0], [0.0, 1.0])]
    model = DenseHMM(states, MOVES.tolist(), [0.8, 0.2], [0.1, 0.3])
    model.predict(np.float32(X))
    return model, [part.data.numpy() for part in (model.edges, model.ends, states[0].means)]


def torchcrf():
    model = pytest.importorskip("torchcrf").CRF(2)
    return model, [part.data.numpy() for part in model.parameters()]


every_host = pytest.mark.parametrize("make", [frames, gaussians, mixtures, pomegranate, torchcrf])


@every_host
def test_an_edit_in_place_is_seen_and_nothing_else_makes_it_read_again(make):
    model, parameters = make()
    upgraded = upgrade(model)
    for parameter in parameters:
        before, adapter = upgraded.decode(X), adapter_for(model)
        assert upgraded._batch(None, None, {}).adapter is adapter
        parameter[:] = copy.copy(parameter[::-1])
        expected = runless.decode(pickle.loads(pickle.dumps(model)), X)
        assert upgraded.decode(X) == runless.decode(model, X) == expected != before


@every_host
def test_no_model_is_kept_alive(make):
    model = make()[0]
    runless.decode(model, X)
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_the_model_is_compiled_once(monkeypatch):
    from runless.inference.decoding._model import Model

    compiled, compile_model = [], Model.__init__
    monkeypatch.setattr(Model, "__init__", lambda *a, **k: compiled.append(compile_model(*a, **k)))
    model = frames()[0]
    upgraded = upgrade(model, labels=["a", "b"], ignore=["a"])
    for _ in range(3):
        upgraded.predict(X)
        runless.decode(model, X, min_duration=2)
    assert len(compiled) == 2


def test_a_changed_option_is_seen(tmp_path):
    model, labels, path = frames()[0], ["a", "b"], tmp_path / "calibration.json"
    Calibration(emission_scale=2).save(path)
    upgraded = upgrade(model, labels=labels, calibration=path)
    changes = [
        labels.reverse,
        lambda: Calibration(emission_scale=3).save(path),
        lambda: upgraded.set_params(calibration=None, labels=None),
        lambda: setattr(upgraded, "min_duration", 5),
        lambda: setattr(upgraded, "states", ["p", "q"]),
        lambda: upgraded.states.reverse(),
        lambda: setattr(upgraded, "model", FrameModel(stay=0.5, scores="logits")),
    ]
    for change in changes:
        before = upgraded.decode(X)
        change()
        assert upgraded.decode(X) == copy.deepcopy(upgraded).decode(X) != before


def test_a_grammar_file_that_is_written_again_is_seen(tmp_path):
    path = str(tmp_path / "grammar.json")
    runless.Grammar.from_pattern("0 1").save(path)
    upgraded = upgrade(frames()[0], grammar=path)
    assert upgraded.predict(X) == [(0, 1)]
    runless.Grammar.from_pattern("1 0 1").save(path)
    assert upgraded.predict(X) == [(1, 0, 1)]


def test_a_generator_gives_new_draws_at_each_call():
    upgraded = upgrade(frames()[0], method="edit", samples=5, seed=np.random.default_rng(0))
    assert len({upgraded.decode(X)[0].risk for _ in range(5)}) > 1


def test_what_is_kept_is_not_pickled_and_threads_can_share_it():
    upgraded = upgrade(frames()[0])
    fresh, inputs = pickle.dumps(upgraded), [X[0][:n] for n in range(1, 12)] * 5
    with ThreadPoolExecutor(4) as pool:
        found = [decoding for (decoding,) in pool.map(upgraded.decode, inputs)]
    assert pickle.dumps(upgraded) == fresh
    assert found == [pickle.loads(fresh).decode(x)[0] for x in inputs]


class TestCrfsuite:
    @pytest.fixture
    def train(self):
        crfsuite = pytest.importorskip("sklearn_crfsuite")
        return lambda tags, **options: crfsuite.CRF(c2=0.01, **options).fit(TOKENS, [list(tags)])

    @pytest.mark.parametrize("is_open", [False, True])
    def test_a_refit_is_seen(self, train, is_open):
        crf = train("AABBA")
        if is_open:
            crf.predict(TOKENS)
        upgraded = upgrade(crf)
        assert upgraded.predict(TOKENS) == [("A", "B", "A")]
        crf.fit(TOKENS, [list("BBAAB")])
        assert upgraded.predict(TOKENS) == [("B", "A", "B")]

    def test_a_file_that_is_written_again_is_seen(self, train, tmp_path, monkeypatch):
        path = str(tmp_path / "model")
        train("AABBA", model_filename=path)
        monkeypatch.setattr("runless.inference.values._stored._CLOCK_TICK_NS", -(10**9))
        upgraded = upgrade(path)
        assert upgraded._batch(None, None, {}).adapter is upgraded._batch(None, None, {}).adapter
        monkeypatch.undo()
        train("BBAAB", model_filename=path)
        assert upgraded.predict(TOKENS) == [("B", "A", "B")]

    @pytest.mark.parametrize("other", ["BBAAB", "ABBBA", None])
    def test_the_model_is_the_one_that_the_host_has_open(self, train, tmp_path, other):
        path = str(tmp_path / "model")
        crf = train("AABBA", model_filename=path)
        (expected,) = runless.decode(path, TOKENS)
        crf.predict(TOKENS)
        train(other, model_filename=path) if other else os.remove(path)
        (found,) = runless.decode(crf, TOKENS)
        assert found.sequence == runless.compress(crf.predict_single(TOKENS[0]))
        assert found.log_prob == pytest.approx(expected.log_prob, abs=1e-9)
