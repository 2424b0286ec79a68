"""What is accepted, and how the rest is refused."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from enumeration import sticky_chain

from runless import (
    Decoding,
    ImpossibleSequenceError,
    InputError,
    Posterior,
    Potentials,
    TooLargeError,
    compress,
    decode,
)

EMISSION, TRANSITION = np.array([[0, -3], [0, -2], [-4, 0]]), np.array([[0, -1], [-2, 0]])
GOOD = Potentials(EMISSION, TRANSITION)


def with_value(array, place, value):
    changed = np.array(array, dtype=float)
    changed[place] = value
    return changed


def test_compress():
    assert compress("ssjjw") == ("s", "j", "w")
    assert compress([]) == ()
    assert [type(label) for label in compress(np.array([1, 1, 2]))] == [int, int]
    with pytest.raises(InputError, match=r"shape \(2, 1\)"):
        compress(np.zeros((2, 1)))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        np.int8,
        np.asfortranarray,
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=1).astype(float)[:, ::2],
        lambda a: np.broadcast_to(a.astype(float), a.shape),
    ],
)
def test_any_kind_of_array(convert):
    assert decode(Potentials(convert(EMISSION), convert(TRANSITION))) == decode(GOOD)


def test_potentials_do_not_share_the_users_arrays():
    emission = EMISSION.astype(float)
    potentials = Potentials(emission, TRANSITION)
    emission[:] = math.nan
    assert decode(potentials) == decode(GOOD)
    assert not pickle.loads(pickle.dumps(potentials)).emission.flags.writeable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"emission": with_value(EMISSION, (2, 1), math.nan)}, r"frame 2: emission\[2, 1\] is nan"),
        ({"emission": with_value(EMISSION, (1, 0), math.inf)}, r"frame 1: emission\[1, 0\] is inf"),
        ({"emission": with_value(EMISSION, (1, 0), 1e308)}, "frame 1: .* a number up to"),
        ({"emission": np.zeros((0, 2))}, "empty"),
        ({"emission": [0, 1]}, r"shape \(2,\)"),
        ({"emission": [[0, 1], [0]]}, "real numbers|row of emission"),
        ({"emission": EMISSION * 1j}, "real numbers|row of emission"),
        ({"emission": np.ma.masked_equal(EMISSION, -2)}, "masked"),
        ({"transition": np.zeros((3, 2, 2))}, r"calls for \(2, 2\) or \(2, 2, 2\)"),
        ({"transition": with_value([TRANSITION] * 2, (1, 0, 0), math.nan)}, "frame 1: transition"),
        ({"start": [0]}, r"start has shape \(1,\)"),
        ({"end": [0, None]}, r"end\[1\] is nan"),
        ({"states": "abc"}, "3 state names for 2 states"),
        ({"states": "aa"}, "must differ"),
    ],
)
def test_bad_potentials(changes, message):
    with pytest.raises(InputError, match=message):
        Potentials(**{"emission": EMISSION, "transition": TRANSITION} | changes)


@pytest.mark.parametrize(
    ("changes", "frame", "cause"),
    [
        ({"emission": with_value(EMISSION, 1, -math.inf)}, 1, "no path reaches"),
        ({"start": [-math.inf] * 2}, 0, "no path reaches"),
        ({"transition": np.full((2, 2), -math.inf)}, 1, "no path reaches"),
        ({"transition": with_value([TRANSITION] * 2, 1, -math.inf)}, 2, "no path reaches"),
        ({"transition": [[-math.inf, 0], [-math.inf] * 2]}, 2, "no path reaches"),
        ({"end": [-math.inf] * 2}, 2, "no path may end"),
    ],
)
def test_an_impossible_input_names_the_frame(changes, frame, cause):
    bad = Potentials(**{"emission": EMISSION, "transition": TRANSITION} | changes)
    with pytest.raises(ImpossibleSequenceError, match=f"sequence 1, frame {frame}: .*{cause}"):
        decode([GOOD, bad])
    first, error, last = decode([GOOD, bad, GOOD], errors="collect", n_jobs=2)
    assert [first, last] == decode(GOOD) * 2
    error = pickle.loads(pickle.dumps(error))
    assert (type(error), error.sequence, error.frame) == (ImpossibleSequenceError, 1, frame)


@pytest.mark.parametrize("floor", [-1e9, -1e30, np.finfo(np.float32).min, np.finfo(float).min])
def test_a_huge_negative_number_works_as_a_mask(floor):
    potentials, _ = sticky_chain(30, 3, dwell=5, separation=1)
    masked = np.arange(90).reshape(30, 3) % 7 == 0

    def posterior(value):
        transition = with_value(potentials.transition, (0, 1), value)
        return Posterior(Potentials(np.where(masked, value, potentials.emission), transition))

    found, expected = posterior(floor), posterior(-math.inf)
    assert found.decode().log_prob == pytest.approx(expected.decode().log_prob, abs=1e-9)
    assert found.log_prob((0, 1)) <= -1e8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a"]}, "1 labels for 2 states"),
        ({"labels": {0: "a"}}, "no entry for the states 1"),
        ({"labels": [[], []]}, "hashable"),
        ({"labels": "ab"}, 'must be "bio"'),
        ({"labels": "bio"}, "one is named 0"),
        ({"ignore": ["x"]}, "cannot ignore 'x'"),
        ({"min_duration": 0}, "min_duration must be a whole number"),
        ({"min_duration": {"x": 2}}, "'x' .* is not an output label"),
        ({"min_duration": 10**9}, "the limit is"),
        ({"calibration": 3}, "must be a Calibration"),
        ({"method": "best"}, "method must be one of"),
        ({"method": "viterbi", "lexicon": [[0]]}, "lexicon= goes with method 'map'"),
        ({"lexicon": [[0]], "length": 1}, "takes no length="),
        ({"length": 1.5}, "length must be a whole number"),
        ({"budget": math.nan}, "budget must be a number"),
        ({"method": "edit", "samples": 0}, "samples must be"),
        ({"seed": "x"}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"errors": "ignore"}, "errors must be one of"),
        ({"X": [1]}, "already hold their input"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        decode(GOOD, **options)


def test_a_misspelt_option():
    with pytest.raises(TypeError, match="no option 'lexcion'; did you mean 'lexicon'"):
        decode(GOOD, lexcion=[])


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda post: post.log_prob([0, 7]), "7 at position 1 is not an output label"),
        (lambda post: post.log_prob(0), "must be a sequence of labels"),
        (lambda post: post.marginals(-1), "length must be"),
        (lambda post: post.top_k(-1), "k must be"),
        (lambda post: post.sample(2.0), "n must be"),
        (lambda post: post.align([0, 0]), "probability zero"),
        (lambda post: post.align([0], level=90), "level must be"),
        (lambda post: post.span_probability(0, 2, 4), "not a span within the 3 frames"),
        (lambda post: Posterior(post), "takes Potentials"),
    ],
)
def test_bad_queries(query, message):
    with pytest.raises(InputError, match=message):
        query(Posterior(GOOD))


def test_requests_that_cannot_fit_are_refused_with_their_size():
    with pytest.raises(TooLargeError, match=r"needs 16,000\.0 GB"):
        Potentials(np.broadcast_to(0.0, (2 * 10**9, 1000)), TRANSITION)
    with pytest.raises(TooLargeError, match="limits are"):
        Potentials(np.broadcast_to(0.0, (2, 10**7)), TRANSITION)
    with pytest.raises(TooLargeError, match="GB of memory"):
        Posterior(GOOD).sample(10**12)
    assert len(Posterior(GOOD).top_k(10**30)) == 6


def answers(post):
    best = post.decode()
    return [
        *(post.decode(method) for method in ("edit", "positionwise", "viterbi", "framewise")),
        post.top_k(3),
        post.align(best.sequence),
        post.sample(5, seed=1),
        post.log_prob([0, 1] * 50),
        post.length_distribution().tolist(),
    ]


def test_threads_share_a_posterior():
    potentials, _ = sticky_chain(300, 5)
    shared = Posterior(potentials)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, [shared] * 12)) == [answers(Posterior(potentials))] * 12


@pytest.mark.parametrize("method", ["map", "edit", "positionwise"])
def test_threads_keep_the_order_of_a_mixed_batch(method):
    batch = [sticky_chain(20 + seed, 3 + seed // 10, seed=seed)[0] for seed in range(40)]
    expected = [Posterior(one).decode(method) for one in batch]
    assert decode(batch, method=method, n_jobs=3) == expected
    assert decode(batch, method=method, n_jobs=-1) == expected
    assert decode([], method=method) == []


def test_a_pickled_posterior_keeps_its_options():
    post = Posterior(sticky_chain(200, 4)[0], labels=[0, 1, 1, 2], ignore=2, min_duration={1: 3})
    assert answers(pickle.loads(pickle.dumps(post))) == answers(post)


def test_results_print_usefully_and_labels_stay_text():
    post = Posterior(GOOD, labels=["<b>", "two\x1bwords"])
    best = post.decode()
    assert str(best) == f"<b> 'two\\x1bwords'  (p = {best.probability:.3g}, certified)"
    assert repr(Decoding((1,), -0.5)) == "Decoding(sequence=(1,), log_prob=-0.5, certified=False)"
    assert str(post).splitlines()[0] == "Posterior over 2 labels, given 3 frames; most probable:"
    for page in (post._repr_html_(), best._repr_html_()):
        assert "&lt;b&gt;" in page
        assert "<b>" not in page
    assert "970 more" in str(Decoding(tuple(range(1000)), -5000.0))


def test_scores_too_far_apart_for_double_precision_are_refused():
    with pytest.raises(InputError, match=r"frame 1: every path meets scores 1e\+30 below"):
        Posterior(Potentials([[0, 0], [0, -1e30], [-1e30, 0]], [[0, -1e30], [-1e30, 0]]))


def test_potentials_take_tensors_of_any_kind():
    torch = pytest.importorskip("torch")
    emission = torch.tensor([[0.5, -1.0], [-2.0, 0.25]])
    read = Potentials(emission.bfloat16(), torch.nn.Parameter(torch.eye(2)))
    assert (read.emission.tolist(), read.transition.tolist()) == (
        emission.tolist(),
        [[1, 0], [0, 1]],
    )


def test_names_come_in_the_order_of_their_numbers_and_never_from_a_set():
    emission = np.log(np.eye(3)[[1, 0, 2]] + 1e-6)
    (found,) = decode(Potentials(emission, states={"a": 1, "b": 2, "<pad>": 0}))
    assert found.sequence == ("a", "<pad>", "b")
    with pytest.raises(InputError, match="states is a set"):
        Potentials(emission, states={"a", "b", "c"})
    with pytest.raises(InputError, match="labels is a set"):
        Posterior(Potentials(emission), labels={"a", "b", "c"})


def test_a_model_that_was_kept_serves_only_its_like():
    emission, moves = np.log(np.eye(2)[[0, 0, 1]] + 1e-6), np.zeros((2, 2))
    tags = Potentials(emission, moves, states=["B-x", "I-x"])
    assert decode(tags, labels=["x", "x"])[0].sequence == ("x",)
    assert decode(tags, labels="bio")[0].sequence == ("x", "x")
    assert decode(Potentials(emission, moves))[0].sequence == (0, 1)
    assert decode(Potentials(emission, moves, [0, 0], [0, -99]))[0].sequence == (0,)
    assert decode(Potentials(emission, moves - [0, 99]))[0].sequence == (0,)


def test_a_batch_shows_its_progress_when_asked(capsys):
    assert decode([GOOD] * 3, progress=True) == decode([GOOD] * 3, progress=False)
    assert "3/3" in capsys.readouterr().err
