"""Streams over the real hosts and the estimator; bad chunks and bad options."""

import pickle

import numpy as np
import pytest

import runless
from runless import FrameModel, ImpossibleSequenceError, InputError, sticky_transition, stream

pytestmark = pytest.mark.filterwarnings("ignore:.*transitions", "ignore:.*feature names")

RNG = np.random.default_rng(0)
PATH = np.repeat(np.cumsum(RNG.integers(1, 3, 20)) % 3, RNG.integers(4, 12, 20))
MOVES = sticky_transition(3, 0.87)
LOGITS = 3 * np.eye(3)[PATH] + RNG.normal(size=(len(PATH), 3))


def hmm(kind, n_features):
    model = getattr(pytest.importorskip("hmmlearn.hmm"), kind)(3)
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), np.exp(MOVES)
    model.n_features = n_features
    return model


def gaussian(n_features=3, covariance_type="diag"):
    model, rng = hmm("GaussianHMM", n_features), np.random.default_rng(1)
    model.means_, model.covariance_type = 3 * np.eye(3, n_features), covariance_type
    mixing = np.eye(n_features) + rng.normal(0, 0.03, (3, n_features, n_features))
    full = mixing @ mixing.transpose(0, 2, 1)
    model.covars_ = full if covariance_type == "full" else np.ones((3, n_features))
    return model, model.means_[PATH] + rng.normal(size=(len(PATH), n_features))


def categorical():
    model = hmm("CategoricalHMM", 3)
    model.emissionprob_ = 0.05 + 0.85 * np.eye(3)
    return model, LOGITS.argmax(axis=1)


def pomegranate():
    pytest.importorskip("pomegranate.hmm")
    import torch
    from pomegranate.distributions import Normal
    from pomegranate.hmm import DenseHMM

    covariance = torch.eye(3) + 0.1
    normals = [Normal(3 * mean, covariance) for mean in torch.eye(3)]
    model = DenseHMM(normals, np.exp(MOVES).astype("f"), [1 / 3] * 3, [0.1, 0.5, 0.4])
    return model, torch.tensor(LOGITS, dtype=torch.float32)


def torchcrf():
    model = pytest.importorskip("torchcrf").CRF(3)
    torch = pytest.importorskip("torch")
    model.transitions.data = torch.tensor(MOVES, dtype=torch.float32)
    return model, torch.tensor(LOGITS, dtype=torch.float32)


def crfsuite():
    tokens = [{"sign": str(row.argmax()), "first": float(row[0])} for row in LOGITS]
    model = pytest.importorskip("sklearn_crfsuite").CRF(c2=0.1, max_iterations=30)
    return model.fit([tokens], [PATH.astype(str).tolist()]), tokens


def classifier():
    model = pytest.importorskip("sklearn.linear_model").LogisticRegression()
    return model.fit(LOGITS, PATH), LOGITS


def pipeline_of_tables():
    table = pytest.importorskip("pandas").DataFrame(LOGITS, columns=list("xyz"))
    make_pipeline = pytest.importorskip("sklearn.pipeline").make_pipeline
    scaler = pytest.importorskip("sklearn.preprocessing").StandardScaler()
    return make_pipeline(scaler, classifier()[0]).fit(table, PATH), table[["z", "x", "y"]]


HOSTS = {
    "gaussian": gaussian,
    "gaussian by BLAS": lambda: gaussian(40, "full"),
    "categorical": categorical,
    "pomegranate": pomegranate,
    "torchcrf": torchcrf,
    "crfsuite": crfsuite,
    "classifier": classifier,
    "pipeline of tables": pipeline_of_tables,
    "lists of logits": lambda: (FrameModel(MOVES, scores="logits"), LOGITS.tolist()),
    "no stated size": lambda: (FrameModel(scores="logits"), LOGITS),
}


def run(live, frames, size):
    starts = range(0, len(frames), size)
    return [one for at in starts for one in live.push(frames[at : at + size])] + live.close()


def spans(segments):
    return [(segment.label, segment.start, segment.stop) for segment in segments]


@pytest.fixture
def model():
    return FrameModel(MOVES, states="abc", scores="logits")


@pytest.mark.parametrize("host", HOSTS)
def test_a_host_streams_as_it_decodes_in_any_chunks(host):
    model, frames = HOSTS[host]()
    post = runless.posterior(model, frames)
    assert spans(run(stream(model, 1000), frames, 50)) == spans(post.align(post.decode()))
    segments = run(stream(model, 24), frames, 1000)
    for size in (1, 7):
        assert run(stream(model, 24), frames, size) == segments
    live = stream(model, 24)
    assert live.push(frames[:0]) == []
    early = live.push(frames[:50])
    assert early + run(pickle.loads(pickle.dumps(live)), frames[50:], 30) == segments


def test_a_tagger_streams_tokens_that_are_lists():
    model, tokens = crfsuite()
    tokens = [[f"sign:{token['sign']}"] for token in tokens]
    whole = runless.posterior(model, tokens).decode().sequence
    for size in (1, 40):
        assert tuple(one.label for one in run(stream(model.tagger_, 24), tokens, size)) == whole


@pytest.mark.parametrize("host", ["gaussian", "gaussian by BLAS"])
def test_the_caller_may_reuse_its_buffer(host):
    model, frames = HOSTS[host]()
    live, buffer, segments = stream(model, 24), np.empty((1, frames.shape[1])), []
    for buffer[0] in frames:
        segments += live.push(buffer)
    assert segments + live.close() == run(stream(model, 24), frames, 1000)


@pytest.mark.parametrize("host", ["gaussian", "gaussian by BLAS"])
def test_missing_frames_are_skipped_on_request(host):
    model, frames = HOSTS[host]()
    frames[40:44] = np.nan
    post = runless.posterior(model, frames, missing="skip")
    for given in (frames, np.ma.masked_invalid(frames)):
        segments = run(stream(model, 24, missing="skip"), given, 3)
        assert spans(segments) == spans(post.align(post.decode()))


def test_a_pipeline_takes_chunks_of_any_kind():
    model, table = pipeline_of_tables()
    live = stream(model, 24)
    early = live.push(table[:5]) + live.push(LOGITS[5:6])
    assert spans(early + run(live, table[6:], 9)) == spans(run(stream(model, 24), table, 1000))


def test_a_host_that_may_read_neighbouring_frames_is_refused():
    model, _ = gaussian()
    model._compute_log_likelihood = lambda X: np.cumsum(X, axis=0)
    with pytest.raises(InputError, match=r"scores each frame alone.*FrameModel"):
        stream(model, 10)


@pytest.mark.parametrize("method", ["map", "edit"])
def test_an_estimator_brings_its_options_and_what_it_learnt(model, method):
    rng = np.random.default_rng(0)
    orders = np.cumsum(rng.integers(1, 3, size=(24, 6)), axis=1) % 3
    X = [4 * (np.eye(3)[np.repeat(one, 8)] + rng.normal(0, 0.8, (48, 3))) for one in orders]
    upgraded = runless.upgrade(model, labels=list("xyz"), method=method)

    def streamed(lag, x, size=5):
        return run(stream(upgraded, lag), x, size)

    plain = upgraded.predict(X)
    assert [tuple(one.label for one in streamed(48, x)) for x in X] == plain
    fitted = upgraded.fit(X, np.array(list("xyz"))[orders].tolist()).predict(X)
    assert fitted != plain
    assert [tuple(one.label for one in streamed(48, x)) for x in X] == fitted
    long = np.concatenate(X[:4])
    assert streamed(24, long, 1) == streamed(24, long, 1000)
    alone = stream(model, 24, labels=list("xyz"), calibration=upgraded.calibration_)
    assert run(alone, long, 9) == streamed(24, long)


def test_a_drawn_seed_is_pickled(model):
    live = stream(model, 10, method="edit", samples=3, seed=None)
    twin = pickle.loads(pickle.dumps(live))
    assert run(live, LOGITS / 4, 9) == run(twin, LOGITS / 4, 9)


def spoilt(row):
    chunk = LOGITS[30:90].copy()
    chunk[45] = row
    return chunk


@pytest.mark.parametrize(
    ("chunk", "frame"),
    [
        (spoilt(np.nan), 75),
        (spoilt([0, np.inf, 0]), 75),
        (spoilt(-np.inf), 75),
        (LOGITS[30:90, :2], 30),
        ([[0, 1, 2], [0, 1]], 31),
        (np.zeros((2, 5, 3)), 30),
        ("abc", 30),
        (None, 30),
    ],
)
@pytest.mark.parametrize("moves", [MOVES, None])
def test_a_bad_chunk_names_its_frame_and_is_not_taken(moves, chunk, frame):
    model = FrameModel(moves, scores="logits")
    live = stream(model, 10)
    early = live.push(LOGITS[:30])
    with pytest.raises(InputError, match=f"^frame {frame}: "):
        live.push(chunk)
    assert live.n_frames == 30
    assert early + run(live, LOGITS[30:], 50) == run(stream(model, 10), LOGITS, 50)


def test_a_frame_that_no_move_leads_to_is_refused_at_once():
    left_to_right = np.where(np.eye(3) + np.eye(3, k=1), 0, -np.inf)
    live = stream(FrameModel(left_to_right), 50)
    live.push([[1, 0, 0], [0, 1, 0], *[[0.2, 0.4, 0.4]] * 5])
    with pytest.raises(ImpossibleSequenceError, match=r"^frame 7: .* no path reaches"):
        live.push([[1, 0, 0]])
    assert [one.label for one in run(live, [[0, 0, 1]], 1)] == [0, 1, 2]


def test_opening_and_closing(model):
    live = stream(model, lag=5)
    assert (live.pending, live.push([]), live.n_frames, live.closed) == ([], [], 0, False)
    assert stream(model, 5).close() == []
    live.push(iter(LOGITS[:3]))
    assert repr(live) == "<Stream with a lag of 5, open at 3 frames>"
    assert live.pending == live.close() != []
    live = pickle.loads(pickle.dumps(live))
    assert (live.pending, live.close(), live.n_frames, live.closed) == ([], [], 3, True)
    with pytest.raises(InputError, match="closed"):
        live.push(LOGITS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 0}, "lag must be a whole number of at least 1"),
        ({"lag": 2.5}, "lag must be a whole number"),
        ({"min_duration": {"a": 11}}, "at least min_duration, 11"),
        ({"method": "framewise"}, "method of a stream must be one of"),
        ({"lexicon": ["ab"]}, "grammar="),
        ({"length": 3}, "whole order"),
        ({"mask": [1, 0]}, "mask= is not an option of stream"),
        ({"labels": [1, 2]}, "2 labels for 3 states"),
        ({"samples": 5}, "goes with method 'edit'"),
    ],
)
def test_bad_options_are_refused_at_opening(model, options, message):
    with pytest.raises(InputError, match=message):
        stream(model, **{"lag": 10} | options)


def test_a_pickle_of_a_later_release_is_refused(model):
    live = stream(model, 5)
    with pytest.raises(InputError, match="pickled in format 3"):
        live.__setstate__(live.__getstate__() | {"version": 3})


def test_a_classifier_with_no_transitions_gets_the_advice():
    with pytest.warns(UserWarning, match="no transitions and no blank"):
        stream(FrameModel(), 5)
