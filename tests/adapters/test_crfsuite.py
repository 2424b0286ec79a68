"""CRFsuite models in their three forms, against the host's own probabilities."""

import gc
import pickle
import shutil
import sys
from collections import OrderedDict, UserDict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from runless import InputError
from runless.adapters import adapter_for

pycrfsuite = pytest.importorskip("pycrfsuite")
CRF = pytest.importorskip("sklearn_crfsuite").CRF

ODD_NAMES = ["", "line\nbreak", "return\r", b"\xff\xfe", "é", "a --> b", "long" * 100]


def corpus(seed=0, count=30):
    rng = np.random.default_rng(seed)
    X, y = [], []
    for _ in range(count):
        states = np.repeat(rng.permutation(3), rng.integers(1, 4, size=3)).tolist()
        y.append(["ABC"[state] for state in states])
        X.append(
            [
                {
                    "w": "xyz"[(state + (rng.random() < 0.3)) % 3],
                    "v": state + rng.normal(),
                    "n": {"deep": ["p", "q"][: state % 2 + 1]},
                    ODD_NAMES[rng.integers(len(ODD_NAMES))]: state == 1,
                }
                for state in states
            ]
        )
    return X, y


X, Y = corpus()


@pytest.fixture(scope="module")
def crf():
    return CRF(c2=0.1, max_iterations=30).fit(X, Y)


@pytest.fixture(params=["crf", "str", "path", "tagger", "pickled", "bare file"])
def model(request, crf):
    path = crf.modelfile.name
    tagger = pycrfsuite.Tagger()
    tagger.open(path)
    return {
        "crf": crf,
        "str": path,
        "path": Path(path),
        "tagger": tagger,
        "pickled": pickle.loads(pickle.dumps(crf)),
        "bare file": CRF(model_filename=path),
    }[request.param]


@pytest.fixture(params=["file", "tagger"])
def route(request, crf):
    return crf if request.param == "file" else crf.tagger_


@pytest.fixture
def agrees(textbook):
    def check(model, crf, sequences):
        adapter, tagger = adapter_for(model), crf.tagger_
        assert list(adapter.states) == crf.classes_
        results = zip(
            sequences, adapter.read(sequences), adapter.host_paths(sequences), strict=True
        )
        for x, potentials, host_path in results:
            solved, path = textbook(potentials), tagger.tag(x)
            marginals = [[tagger.marginal(y, t) for y in adapter.states] for t in range(len(x))]
            assert_allclose(solved.marginals, marginals, rtol=0, atol=1e-12)
            log_prob = np.log(tagger.probability(path))
            assert_allclose(solved.best_score - solved.log_partition, log_prob, rtol=0, atol=1e-11)
            assert host_path == tuple(path)

    return check


def test_each_form_of_model_agrees_with_the_host(agrees, model, crf):
    agrees(model, crf, [*X[:5], X[0][:1]])


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap", "pa", "arow"])
def test_each_training_algorithm(agrees, algorithm):
    crf = CRF(algorithm, max_iterations=5).fit(X, Y)
    agrees(crf, crf, X[:3])


@pytest.mark.parametrize(
    "token",
    [
        ["w:x", "v", "v"],
        ("w:y", b"v", bytearray(b"w:z")),
        np.array(["w:x", "v"]),
        {"w:x", "v"},
        ["v:2.5", "unknown"],
        [],
        {},
        "vv",
        {"w": "x", "w:x": 0.5},
        {b"w": b"y", "v": 3},
        {"v": "3"},
        {"v": True, "w:x": False},
        {"v": np.float32(0.3), "w:x": np.int64(2), "w:y": np.True_, "w": np.str_("z")},
        {"n": {"deep": {"p": 2.0, "q": -1.0}}},
        {"n": {"deep": {"p", "q"}}, "w": ["x", "x"]},
        {"n": {"deep": "q"}},
        OrderedDict(v=2.0),
        UserDict(v=5.0),
        {"v\0ignored": 2.0, "w": "x\0ignored"},
        {"v\0": "ignored"},
        {"v": 30.0, "unknown": 1e12},
        *[{name: 2.0} for name in ODD_NAMES],
    ],
    ids=lambda token: type(token).__name__,
)
def test_every_feature_form(agrees, route, crf, token):
    agrees(route, crf, [[X[0][0], token, X[0][1]]])


def test_weights_keep_the_digits_that_info_rounds_away(crf):
    row = adapter_for(crf).read_one([{"v": 1.0}]).emission[0]
    crf.tagger_.set([{"v": 1.0}])
    expected = np.log([crf.tagger_.marginal(label, 0) for label in crf.classes_])
    assert_allclose(row - row[0], expected - expected[0], rtol=0, atol=1e-14)


def test_scores_past_the_hosts_overflow(textbook, route, crf):
    x = [{"v": 1e5}, {"w": "y"}, {"v": -1e5}]
    assert np.isnan(crf.predict_marginals_single(x)[0]["A"])
    emission = adapter_for(route).read_one(x).emission
    unit = adapter_for(crf).read_one([{"v": 1.0}]).emission[0]
    assert_allclose(emission[0] - emission[0, 0], 1e5 * (unit - unit[0]), rtol=1e-12)
    solved = textbook(adapter_for(route).read_one(x))
    assert_allclose(solved.score(crf.predict_single(x)), solved.best_score, rtol=1e-12)


def test_awkward_labels_and_unseen_pairs(agrees):
    names = {"A": "", "B": "x --> y\n", "C": " a:\t"}
    ordered = [sorted(labels) for labels in Y]
    crf = CRF(max_iterations=10).fit(X, [[names[label] for label in y] for y in ordered])
    assert adapter_for(crf).read_one(X[0]).transition[2, 0] == 0
    agrees(crf, crf, X[:2])
    agrees(crf.tagger_, crf, X[:2])


def test_labels_beyond_ascii(agrees):
    try:
        crf = CRF().fit([[["a"], ["b"]]], [["é", "名"]])
    except UnicodeEncodeError:
        pytest.skip("this python-crfsuite takes only ASCII labels")
    agrees(crf, crf, [[["a"], ["b"]]])


def test_a_model_with_one_label_and_no_features(agrees):
    crf = CRF().fit([[["a"], ["b"]]], [["A", "A"]])
    assert adapter_for(crf).attributes == frozenset()
    agrees(crf, crf, [[["a"], ["c"]]])


def test_attributes_are_the_names_with_weights(crf):
    assert {"w:x", "v", "n:deep:q", "é", "line\nbreak"} <= adapter_for(crf).attributes
    assert "w" not in adapter_for(crf).attributes


def test_item_sequences(agrees, route, crf):
    x = [{"w": "x", "v": 0.5}, {"n": {"deep": ["q"]}}]
    agrees(route, crf, [pycrfsuite.ItemSequence(x)])
    adapter = adapter_for(route)
    (packed,) = adapter.read(pickle.loads(pickle.dumps(adapter.split(pycrfsuite.ItemSequence(x)))))
    assert_allclose(packed.emission, adapter.read_one(x).emission, rtol=1e-13)
    for tokens, cause in (([["v", "v"]], "repeats a name"), ([[b"\xff\xfe"]], "not UTF-8")):
        with pytest.raises(InputError, match=f"sequence 1: .*{cause}"):
            adapter.read([x, pycrfsuite.ItemSequence(tokens)])


def test_layouts(crf):
    adapter = adapter_for(crf)
    expected = [adapter.read_one(x).emission.tolist() for x in X[:2]]

    def read(*arguments):
        return [item.emission.tolist() for item in adapter.read(*arguments)]

    assert read(X[0] + X[1], [len(X[0]), len(X[1])]) == expected
    assert read(iter(x) for x in X[:2]) == expected
    assert read([np.array(x) for x in X[:2]]) == expected
    assert read(X[0]) == expected[:1]
    assert read([]) == []


def test_a_token_is_not_mistaken_for_a_sequence(route):
    with pytest.raises(InputError, match="sequence 0: 'w:x' is a feature of the model"):
        adapter_for(route).read([["w:x", "v"], ["w:y"]])


def test_a_model_trained_on_bare_strings_reads_them_as_the_host_does(agrees):
    words = [["the", "cat", "sat"], ["a", "dog"]]
    crf = CRF().fit(words, [["D", "N", "V"], ["D", "N"]])
    agrees(crf, crf, words)
    agrees(crf.tagger_, crf, words)


def endless():
    token = {}
    token["again"] = token
    return token


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        ({"v": np.nan}, "'v' is NaN"),
        ({"unknown": {"inner": np.inf}}, "'unknown:inner' is inf"),
        ({"v": None}, "'v' has a value of type NoneType"),
        ({"v": ("a", "b")}, "type tuple"),
        ({"v": np.ones(2)}, "type ndarray"),
        ({"v": [0.5]}, "name must be a string, not 0.5"),
        ({"v": 10**400}, "too large"),
        ({3: 1.0}, "name must be a string, not 3"),
        ([("v", 1.0)], "name must be a string"),
        ({"\ud800": 1.0}, "surrogates"),
        (None, "a token must be"),
        (endless(), "nested more than"),
        ({"v": 1e300}, "emission"),
    ],
)
def test_a_bad_token_is_named_and_harms_no_other_sequence(route, token, cause):
    adapter = adapter_for(route)
    with pytest.raises(InputError, match=f"sequence 1, frame 2: .*{cause}"):
        adapter.read([X[0], [{}, {}, token]])
    error, good = adapter.read([[{}, token], X[0]], errors="collect")
    assert (error.sequence, error.frame) == (0, 1)
    assert good.emission.tolist() == adapter.read_one(X[0]).emission.tolist()


def test_the_hosts_decoder_names_a_bad_token_too(route):
    with pytest.raises(InputError, match="sequence 0, frame 1: feature 'v'"):
        adapter_for(route).host_paths([[{}, {"v": None}]])


@pytest.mark.parametrize(("bad", "cause"), [([], "empty"), (None, "NoneType"), ({"v": 1}, "dict")])
def test_a_bad_sequence_stays_bad_in_any_sub_list(crf, bad, cause):
    adapter = adapter_for(crf)
    with pytest.raises(InputError, match=f"sequence 0: .*{cause}"):
        adapter.read(adapter.split([X[0], bad])[1:])


def test_a_token_of_nan_can_be_skipped(route):
    adapter = adapter_for(route, missing="skip")
    skipped = adapter.read_one([{"v": 1.0}, {"v": np.nan, "u": np.nan}])
    assert skipped.emission.tolist() == adapter.read_one([{"v": 1.0}, {}]).emission.tolist()
    with pytest.raises(InputError, match="frame 0: feature 'v' is NaN"):
        adapter.read_one([{"v": np.nan, "w": "x"}])


def test_a_file_rewritten_in_place_is_read_afresh(agrees, tmp_path):
    crf = CRF(max_iterations=5, model_filename=str(tmp_path / "model"))
    for seed in (1, 2):
        agrees(crf.fit(*corpus(seed)), crf, X[:2])


def test_an_adapter_outlives_the_models_temporary_file(crf):
    short_lived = pickle.loads(pickle.dumps(crf))
    adapter = adapter_for(short_lived)
    del short_lived
    gc.collect()
    assert adapter.host_paths(X[:1]) == [tuple(crf.predict_single(X[0]))]


def test_a_pickled_adapter_carries_the_model_and_not_its_path(crf, tmp_path):
    path = Path(shutil.copy(crf.modelfile.name, tmp_path / "model"))
    adapter = adapter_for(path)
    paths, pickled = adapter.host_paths(X[:2]), pickle.dumps(adapter)
    path.unlink()
    twin = pickle.loads(pickled)
    assert twin.read_one(X[0]).emission.tolist() == adapter.read_one(X[0]).emission.tolist()
    assert twin.host_paths(X[:2]) == paths
    with pytest.raises(TypeError, match="an open Tagger cannot be pickled"):
        pickle.dumps(adapter_for(crf.tagger_))


def test_unusable_models_are_refused(crf, tmp_path):
    empty, closed = CRF().fit([], []), pycrfsuite.Tagger()
    closed.open(shutil.copy(crf.modelfile.name, str(tmp_path / "model")))
    closed.close()
    for model, cause in [
        (CRF(), "not fitted"),
        (empty, "no labels"),
        (empty.tagger_, "no labels"),
        (pycrfsuite.Tagger(), "no usable model"),
        (closed, "no usable model"),
        (tmp_path / "absent", "cannot read.*absent"),
        (tmp_path, "cannot read"),
    ]:
        with pytest.raises(InputError, match=cause):
            adapter_for(model)


def test_threads_can_share_a_model(route):
    def read(x):
        adapter = adapter_for(route)
        return adapter.read_one(x).emission.tolist(), adapter.host_paths([x])

    expected = [read(x) for x in X]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(read, X * 10)) == expected * 10
    finally:
        sys.setswitchinterval(interval)
