"""Per-frame scores from a classifier, and CTC."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import log_softmax

import runless
from runless import InputError
from runless.adapters import FrameModel, adapter_for, sticky_transition


def test_the_three_kinds_of_score_agree(rng):
    logits = 5 * rng.normal(size=(6, 3)) + 1000
    logits[2, 1] = -np.inf
    expected = log_softmax(logits, axis=1)
    inputs = {"logits": logits, "log_probabilities": expected, "probabilities": np.exp(expected)}
    for scores, x in inputs.items():
        potentials = adapter_for(FrameModel(scores=scores)).read_one(x)
        assert_allclose(potentials.emission, expected, rtol=0, atol=1e-12)
        assert not potentials.transition.any()


def test_the_chain_is_the_one_given():
    transition, start, end = sticky_transition(2, 0.9), [0, -1], [-np.inf, 0]
    model = FrameModel(transition, start, end, np.array(["a", "b"]))
    transition[0, 0] = 5
    adapter = adapter_for(pickle.loads(pickle.dumps(model)))
    potentials = adapter.read_one([[0.6, 0.4], [0.2, 0.8]])
    assert_allclose(np.exp(potentials.transition), [[0.9, 0.1], [0.1, 0.9]], rtol=1e-14)
    assert (potentials.start.tolist(), potentials.end.tolist()) == (start, end)
    assert adapter.host_paths([[0.6, 0.4], [0.2, 0.8]]) == [("a", "b")]


def test_a_model_without_a_size_takes_the_commonest_width():
    wide, narrow = np.full((2, 4), 0.25), np.full((2, 2), 0.5)
    error, first, second = adapter_for(FrameModel()).read([narrow, wide, wide], errors="collect")
    assert first.states == second.states == (0, 1, 2, 3)
    assert "the model takes 4" in error.cause


def test_a_mask_drops_the_padding():
    X = np.array([[[0.5, 0.5], [np.nan, 7]], [[1, 0], [0, 1]]])
    adapter = adapter_for(FrameModel(), mask=[[1, 0], [1, 1]])
    assert [len(item.emission) for item in adapter.read(X)] == [1, 2]
    assert adapter.host_paths(adapter.split(X)[1:]) == [(0, 1)]


def test_sticky_transitions():
    expected = [[0.8, 0.1, 0.1], [0, 1, 0], [0.5, 0.5, 0]]
    assert_allclose(np.exp(sticky_transition(3, [0.8, 1, 0])), expected, rtol=1e-14)
    assert sticky_transition(1, 0.3).tolist() == [[0]]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sticky_transition(0, 0.5), "n_states"),
        (lambda: sticky_transition(2.5, 0.5), "n_states"),
        (lambda: sticky_transition(10**7, 0.5), "the limit is"),
        (lambda: sticky_transition(2, 1.5), "stay must be a probability"),
        (lambda: sticky_transition(2, np.nan), "stay must be a probability"),
        (lambda: sticky_transition(3, [0.5, 0.5]), "or 3 of them"),
        (lambda: FrameModel(scores="odds"), "scores must be one of"),
        (lambda: FrameModel(np.zeros((2, 3))), r"transition has shape \(2, 3\)"),
        (lambda: FrameModel(np.zeros(2)), "must be .states, states."),
        (lambda: FrameModel(np.zeros((2, 2)), states="abc"), "3 state names for 2"),
        (lambda: FrameModel(start=[0, np.nan]), r"start\[1\] is nan"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_matrix_of_probabilities_in_place_of_logs_draws_a_warning():
    with pytest.warns(UserWarning, match="natural logs"):
        FrameModel([[0.9, 0.1], [0.2, 0.8]])


@pytest.mark.parametrize(
    ("scores", "x", "cause"),
    [
        ("probabilities", [[0.5, 0.5], [2, 1]], 'frame 1: column 0 is 2.0.*scores="logits"'),
        ("probabilities", [[0.5, -0.5]], "frame 0: column 1 is -0.5"),
        ("probabilities", [0.2, 0.9, 0.4], "1 features a frame, but the model takes 2"),
        ("log_probabilities", [[0.3, 0.7]], "frame 0: column 0 is 0.3.*at most 0"),
    ],
)
def test_scores_of_another_kind_are_refused(scores, x, cause):
    with pytest.raises(InputError, match=cause):
        adapter_for(FrameModel(scores=scores)).read(x)


def test_a_frame_that_allows_nothing_is_impossible():
    with pytest.raises(runless.ImpossibleSequenceError, match="frame 1"):
        runless.decode(FrameModel(scores="logits"), [[0, 1], [-np.inf, -np.inf]])


def test_ignoring_the_blank_is_ctc(rng):
    torch = pytest.importorskip("torch")
    logits = torch.tensor(2 * rng.normal(size=(5, 3)))
    posterior = runless.posterior(FrameModel(scores="logits"), logits, ignore=[0])
    expected = {}
    for length in range(6):
        for target in itertools.product([1, 2], repeat=length):
            expected[target] = -torch.nn.functional.ctc_loss(
                logits.log_softmax(1)[:, None],
                torch.tensor([target], dtype=torch.long),
                [5],
                [length],
                reduction="sum",
            ).item()
    assert np.isneginf(expected[1, 1, 1, 1])
    found = [posterior.log_prob(target) for target in expected]
    assert_allclose(found, list(expected.values()), rtol=1e-9)
    assert posterior.decode().sequence == max(expected, key=expected.get)


def test_ctc_on_a_long_input_and_an_improbable_target(rng):
    torch = pytest.importorskip("torch")
    logits, target = torch.tensor(4 * rng.normal(size=(300, 12))), rng.integers(1, 12, size=40)
    loss = torch.nn.functional.ctc_loss(
        logits.log_softmax(1)[:, None], torch.tensor(target)[None], [300], [40], reduction="sum"
    )
    posterior = runless.posterior(FrameModel(scores="logits"), logits, ignore=[0])
    assert_allclose(posterior.log_prob(target), -loss.item(), rtol=1e-9)


@pytest.mark.parametrize("states", [None, "abc"])
@pytest.mark.parametrize(
    ("scores", "convert"), [("probabilities", abs), ("log_probabilities", np.log)]
)
@pytest.mark.parametrize("path", [[1, 0, 2, 2, 2], [1, 1, 2]])
def test_classes_and_frames_swapped_are_refused(states, scores, convert, path):
    x = convert(0.001 + 0.997 * np.eye(3)[path])
    with pytest.raises(InputError, match=r"sequence 0: .*columns sum to 1.*transpose"):
        runless.decode(FrameModel(states=states, scores=scores), x.T)


def test_stay_is_a_sticky_transition(rng):
    x, stay = rng.dirichlet(np.ones(3), size=9), [0.5, 0.9, 0.7]
    expected = runless.decode(FrameModel(sticky_transition(3, stay)), x)
    assert runless.decode(FrameModel(stay=stay), x) == expected
    assert runless.decode(FrameModel(sticky_transition(3, stay, compact=True)), x) == expected
    with pytest.raises(InputError, match="not both"):
        FrameModel(np.zeros((3, 3)), stay=0.5)


def ring(n_states):
    states = np.arange(n_states)
    arcs = np.tile(states, 2), np.append(states, np.roll(states, -1))
    return sparse.coo_matrix((np.repeat([0.0, -1.0], n_states), arcs))


@pytest.mark.parametrize(
    "make",
    [
        lambda n: FrameModel(),
        lambda n: FrameModel(stay=0.9),
        lambda n: FrameModel(sticky_transition(n, 0.9)),
        lambda n: FrameModel(ring(n)),
    ],
    ids=["absent", "stay", "sticky", "sparse"],
)
def test_a_quarter_of_a_million_states(make):
    n_states = 2**18
    x = np.full((3, n_states), 1e-9, dtype=np.float32)
    x[[0, 1, 2], [7, 8, 8]] = 1
    (found,) = runless.decode(make(n_states), x, ignore=[0])
    assert (found.sequence, found.certified) == ((7, 8), True)


def test_a_large_matrix_is_kept_by_its_structure_until_it_is_read(rng):
    matrix, x = sticky_transition(1000, 0.9), rng.dirichlet(np.ones(1000), size=3)
    model = FrameModel(matrix)
    assert len(pickle.dumps(model)) < matrix.nbytes / 100
    model.transition[0, 1] = matrix[0, 1] = -7
    assert_allclose(runless.potentials(model, x).transition, matrix, rtol=0)


@pytest.mark.parametrize("scores", ["probabilities", "logits", "log_probabilities"])
def test_decoding_wide_rows_borrows_them_and_checks_them_alike(rng, scores):
    x = rng.dirichlet(np.full(3000, 0.01), size=4) + 1e-30
    x = np.float32(x if scores == "probabilities" else np.log(x))
    model = FrameModel(scores=scores)
    adapter = adapter_for(model, missing="skip")
    adapter.borrow(x)
    tracemalloc.start()
    (borrowed,) = adapter.borrow(x)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < x.nbytes / 4
    (owned,) = adapter.read(x)
    assert_allclose(borrowed.emission, owned.emission, rtol=0)
    x[1] = np.nan
    assert not adapter.borrow(x)[0].emission[1].any()
    assert owned.emission[1].any()
    with pytest.raises(InputError, match="frame 1: column 0 is NaN"):
        runless.decode(model, x, ignore=[0])
