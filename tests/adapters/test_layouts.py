"""The layouts and faults of numeric input, which every array host reads through the same code."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from runless import InputError, TooLargeError
from runless.adapters import FrameModel, adapter_for

TRANSITION = np.array([[0.9, 0.1], [0.3, 0.7]])
MEANS = np.array([[0.0, 1.0], [3.0, 2.0]])
X = np.random.default_rng(0).integers(5, size=(12, 2)).astype(np.float64)


def frames():
    return FrameModel(np.log(TRANSITION), scores="logits")


def hmmlearn():
    model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(2)
    model.startprob_, model.transmat_ = np.full(2, 0.5), TRANSITION
    model.means_, model.covars_ = MEANS, np.ones((2, 2))
    return model


def pomegranate():
    pytest.importorskip("pomegranate", minversion="1.0")
    from pomegranate.distributions import Normal
    from pomegranate.hmm import DenseHMM

    states = [Normal(mean.tolist(), [1.0, 1.0], "diag") for mean in MEANS]
    return DenseHMM(states, TRANSITION.tolist())


def torchcrf():
    return pytest.importorskip("torchcrf").CRF(2, batch_first=True)


@pytest.fixture(params=[frames, hmmlearn, pomegranate, torchcrf], scope="module")
def model(request):
    return request.param()


def assert_same(items, expected):
    assert len(items) == len(expected)
    for item, wanted in zip(items, expected, strict=True):
        assert_allclose(item.emission, wanted.emission, rtol=1e-12)
        assert item.emission.flags.c_contiguous
        assert not item.emission.flags.writeable


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        unaligned,
        np.asfortranarray,
        np.ma.array,
        np.ndarray.tolist,
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x[::-1].copy()[::-1],
        *[lambda x, t=t: x.astype(t) for t in ("f2", "f4", ">f8", "i1", "u1", "i8", object)],
    ],
)
def test_any_kind_of_array_gives_the_same_scores(model, convert):
    adapter = adapter_for(model)
    assert_same(adapter.read(convert(X)), adapter.read(X))
    assert_same(adapter.read(convert(X), [5, 7]), [adapter.read_one(x) for x in (X[:5], X[5:])])


def test_the_input_is_left_alone(model):
    given = X.copy()
    emission = adapter_for(model).read_one(given).emission
    assert_array_equal(given, X)
    assert given.flags.writeable
    assert not np.shares_memory(emission, given)


def test_every_layout_of_a_batch(model):
    adapter, ragged = adapter_for(model), [X[:2], X[6:12]]
    expected = [adapter.read_one(x) for x in ragged]
    assert_same(adapter.read(ragged), expected)
    assert_same(adapter.read(iter(ragged)), expected)
    assert_same(adapter.read(tuple(x.tolist() for x in ragged)), expected)
    assert_same(adapter.read(np.array(ragged, dtype=object)), expected)
    assert_same(adapter.read([x[None] for x in ragged]), expected)
    assert_same(adapter.read(np.vstack(ragged), np.array([2.0, 6.0])), expected)
    assert_same(adapter.read(X.reshape(2, 6, 2), [2, 6]), expected)
    assert_same(adapter.read(X.reshape(2, 6, 2))[1:], expected[1:])
    assert adapter.read([]) == adapter.host_paths([]) == []


def test_dataframes(model):
    pandas = pytest.importorskip("pandas")
    adapter, table = adapter_for(model, missing="skip"), pandas.DataFrame(X, columns=["a", "b"])
    assert_same(adapter.read(table, pandas.Series([5, 7])), adapter.read(X, [5, 7]))
    assert_same(adapter.read([table[:5], table[5:]]), adapter.read(X, [5, 7]))
    nullable = table.astype("Int64")
    nullable.iloc[3] = pandas.NA
    assert not adapter.read_one(nullable).emission[3].any()
    with pytest.raises(InputError, match="real numbers"):
        adapter.read(table.assign(b="walk"))


def spoiled(value, columns=1):
    x = X.copy()
    x[4, columns] = value
    return x


FAULTS = [
    (spoiled(np.nan), 'column 1 is NaN; pass missing="skip"', 4),
    (spoiled(np.inf), "column 1 is inf", 4),
    (np.empty((0, 2)), "empty", None),
    ([], "empty", None),
    (np.ones((4, 3)), "3 features a frame, but the model takes 2", None),
    (np.ones(4), "1 features a frame", None),
    (np.ones((2, 4, 2)), r"shape \(2, 4, 2\)", None),
    ([[1, 2], [1, 2], [1]], "has 1 values and the first has 2", 2),
    (X.astype(complex), "real numbers", None),
    ([["a", "b"]], "real numbers", None),
    (None, "shape", None),
]


@pytest.mark.parametrize(("bad", "cause", "frame"), FAULTS)
def test_a_bad_sequence_is_named_and_harms_no_other(model, bad, cause, frame):
    adapter = adapter_for(model)
    with pytest.raises(InputError, match=cause) as caught:
        adapter.read([X, bad, X])
    assert (caught.value.sequence, caught.value.frame) == (1, frame)

    error, good = adapter.read([bad, X], errors="collect")
    assert (error.sequence, error.frame, error.cause) == (0, frame, caught.value.cause)
    assert_same([good], adapter.read(X))

    alone = pickle.loads(pickle.dumps(adapter.split([X, bad])[1:]))
    (error,) = adapter.read(alone, errors="collect")
    assert (error.sequence, error.frame, error.cause) == (0, frame, caught.value.cause)


@pytest.mark.parametrize(
    ("given", "lengths", "cause"),
    [
        (X, [5, 6], "add up to 11, but there are 12 frames"),
        (X, [13, -1], "sequence 1: lengths holds -1"),
        (X, [5.5, 6.5], "sequence 0: lengths holds 5.5"),
        (X, [12, 0], "sequence 1: the sequence is empty"),
        (X, 12, "one number a sequence"),
        (X[None], [13], "sequence 0: its length is 13"),
        (X[None], [6, 6], "2 lengths for 1 sequences"),
        ([X], [12], "takes no lengths"),
        ("text", None, "not str"),
        (None, None, "not NoneType"),
        (X[None, None], None, "shape"),
    ],
)
def test_a_bad_batch_is_refused(model, given, lengths, cause):
    with pytest.raises(InputError, match=cause):
        adapter_for(model).read(given, lengths)


def test_read_one_takes_exactly_one_sequence(model):
    adapter = adapter_for(model)
    assert_same([adapter.read_one(X[None])], adapter.read(X))
    with pytest.raises(InputError, match="a batch of 2"):
        adapter.read_one([X, X])
    with pytest.raises(InputError, match="empty"):
        adapter.read_one([])


@pytest.mark.filterwarnings("ignore:.*MaskedTensor")
def test_skipping_leaves_a_frame_without_evidence(model):
    adapter, gap = adapter_for(model, missing="skip"), spoiled(np.nan, slice(None))
    expected = adapter.read_one(X).emission.copy()
    expected[4] = 0
    nothing = np.full((3, 2), np.nan)
    for given in (gap, np.ma.masked_invalid(gap), list(np.ma.array(X, mask=np.isnan(gap)))):
        first, second = adapter.read([given, nothing])
        assert_allclose(first.emission, expected, rtol=1e-12)
        assert_array_equal(second.emission, np.zeros((3, 2)))
    assert [len(path) for path in adapter.host_paths([gap, X[:3]])] == [12, 3]


@pytest.mark.parametrize("make", [frames, torchcrf])
def test_a_classifier_cannot_skip_part_of_a_frame(make):
    with pytest.raises(InputError, match=r"frame 4: column 1 is NaN.*all missing"):
        adapter_for(make(), missing="skip").read(spoiled(np.nan))


@pytest.mark.parametrize("make", [frames, hmmlearn, torchcrf])
def test_a_numpy_mask_is_never_ignored(make):
    with pytest.raises(InputError, match="frame 4: column 1 is masked"):
        adapter_for(make()).read(np.ma.masked_invalid(spoiled(np.nan)))


def test_states_can_be_named(model):
    adapter = adapter_for(model, states=["rest", "walk"])
    assert adapter.states == adapter.read_one(X).states == ("rest", "walk")
    (numbered,), (named,) = adapter_for(model).host_paths(X), adapter.host_paths(X)
    assert named == tuple(adapter.states[state] for state in numbered)
    with pytest.raises(InputError, match="3 state names for 2"):
        adapter_for(model, states="abc")


def test_an_adapter_can_be_pickled(model):
    adapter, gap = adapter_for(model, missing="skip", states="ab"), spoiled(np.nan, slice(None))
    twin = pickle.loads(pickle.dumps(adapter))
    assert twin.states == ("a", "b")
    assert_same(twin.read([X, gap]), adapter.read([X, gap]))


def test_input_whose_scores_cannot_fit_is_refused_with_the_size(model):
    huge = np.broadcast_to(X[:1], (10**12, 2))
    error, good = adapter_for(model).read([huge, X], errors="collect")
    assert isinstance(error, TooLargeError)
    assert "needs 16,000.0 GB" in error.cause
    assert_same([good], adapter_for(model).read(X))


def test_threads_can_share_a_model_and_an_adapter(model, rng):
    batches = [rng.normal(size=(3, 20, 2)) for _ in range(40)]
    shared = adapter_for(model)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda x: shared.read(x) + adapter_for(model).read(x), batches))
    finally:
        sys.setswitchinterval(interval)
    for items, batch in zip(found, batches, strict=True):
        assert_same(items, 2 * shared.read(batch))
