"""Chains too large to enumerate, against the paper's plain recurrences and closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
from enumeration import sticky_chain
from scipy.special import logsumexp
from scipy.stats import binom

from runless import Posterior, Potentials, compress, datasets, decode


def log_partition(p):
    alpha = p.start + p.emission[0]
    for frame in p.emission[1:]:
        alpha = np.logaddexp.reduce(alpha[:, None] + p.transition, axis=0) + frame
    return logsumexp(alpha + p.end)


def log_weight(p, sequence):
    """The paper's first recurrence, on the whole table."""
    s = np.array(sequence)
    stay, move = p.transition[s, s], p.transition[s[:-1], s[1:]]
    a = np.full(len(s), -np.inf)
    a[0] = p.start[s[0]] + p.emission[0, s[0]]
    for frame in p.emission[1:]:
        a = np.logaddexp(a + stay, np.concatenate([[-np.inf], a[:-1] + move])) + frame[s]
    return a[-1] + p.end[s[-1]]


def log_length_weights(p, allowed=0.0):
    """The paper's second recurrence. Row i is for i + 1 segments, and `allowed` is added to it."""
    n_frames, n_states = p.emission.shape
    moves = np.where(np.eye(n_states), -np.inf, p.transition)
    a = np.full((n_frames, n_states), -np.inf)
    a[0] = p.start + p.emission[0]
    for frame in p.emission[1:]:
        opened = np.logaddexp.reduce((a + allowed)[:-1, :, None] + moves, axis=1)
        a = a + p.transition.diagonal()
        a[1:] = np.logaddexp(a[1:], opened)
        a += frame
    return np.logaddexp.reduce(a + allowed + p.end, axis=1)


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


def test_the_two_state_example():
    emits = np.log([[0.7, 0.3], [0.3, 0.7]])
    post = Posterior(
        Potentials(emits[[0, 0, 0, 0, 1, 0, 1, 0, 1, 1]], np.log([[0.9, 0.1], [0.1, 0.9]]))
    )
    viterbi, best = post.decode("viterbi"), post.decode()
    assert (viterbi.sequence, round(viterbi.probability, 3)) == ((0,), 0.191)
    assert (best.sequence, round(best.probability, 3)) == ((0, 1), 0.574)


@pytest.mark.parametrize("n_states", [2, 7, 8, 9, 17, 25, 33, 41, 100])
def test_every_width_of_vector(vector_path, n_states):
    potentials, path = sticky_chain(40, n_states, dwell=8, seed=n_states)
    post, total = Posterior(potentials), log_partition(potentials)
    assert post.log_partition == close(total)
    for found in [*post.top_k(3), post.decode(), post.decode("edit")]:
        assert found.log_prob == close(log_weight(potentials, found.sequence) - total)
    assert post.decode().log_prob >= post.log_prob(compress(path)) - 1e-9
    lengths = post.length_distribution()[1:]
    assert lengths == close(np.exp(log_length_weights(potentials) - total)[: len(lengths)])


def test_a_sparse_model_with_many_states(vector_path):
    dense, _ = sticky_chain(30, 150, dwell=5, separation=1)
    distance = np.abs(np.subtract.outer(*[np.arange(150)] * 2))
    potentials = Potentials(dense.emission, np.where(distance <= 1, dense.transition + 4, -np.inf))
    post = Posterior(potentials)
    best = post.decode()
    assert best.certified
    assert best.log_prob == close(log_weight(potentials, best.sequence) - log_partition(potentials))
    assert best.log_prob >= post.rank(post.sample(500, seed=0), 1)[0].log_prob - 1e-9


def test_equal_weights_count_the_paths(vector_path):
    post = Posterior(Potentials(np.zeros((400, 3)), np.zeros((3, 3))))
    for length in (1, 2, 50, 267, 400):
        expected = math.log(math.comb(399, length - 1)) - 400 * math.log(3)
        assert post.log_prob([i % 3 for i in range(length)]) == close(expected)
        np.testing.assert_allclose(post.marginals(length), 1 / 3, rtol=0, atol=1e-9)
    lengths = post.length_distribution()
    assert lengths[1:] == close(binom(399, 2 / 3).pmf(np.arange(len(lengths) - 1)))


def test_an_improbable_sequence_has_its_true_log_prob(vector_path):
    potentials, _ = sticky_chain(400, 4, separation=4)
    post, total = Posterior(potentials), log_partition(potentials)
    sequences = [(2,), (0, 1) * 100, (0, 1, 2, 3) * 100, post.decode().sequence[:-3]]
    expected = [log_weight(potentials, sequence) - total for sequence in sequences]
    assert min(expected) < -2000
    assert [post.log_prob(sequence) for sequence in sequences] == close(expected)


@pytest.mark.parametrize("length", [1, 3, 12, 55, 60])
def test_marginals_of_an_improbable_length(vector_path, length):
    potentials, _ = sticky_chain(60, 3, dwell=8, separation=12)
    position, expected = length // 2, []
    for label in range(3):
        allowed = np.zeros((60, 3))
        allowed[position, np.arange(3) != label] = -np.inf
        expected.append(log_length_weights(potentials, allowed)[length - 1])
    found = Posterior(potentials).marginals(length)[position]
    assert found == close(np.exp(expected - logsumexp(expected)))


@pytest.mark.parametrize("gap", [30, 400, 800, 1e5])
def test_left_to_right_with_huge_score_gaps(vector_path, gap):
    # The frames ask for a return to state 0, which the model forbids.
    emission = -gap * (np.array([0, 1, 0, 0, 0, 2, 1, 1, 2])[:, None] != np.arange(3))
    transition = np.where(np.eye(3) + np.eye(3, k=1), math.log(0.5), -np.inf)
    potentials = Potentials(emission, transition, start=[0, -np.inf, -np.inf])
    post, total = Posterior(potentials), log_partition(potentials)
    expected = {s: log_weight(potentials, s) - total for s in [(0, 1, 2), (0, 1), (0,)]}
    assert post.log_partition == close(total)
    assert {one.sequence: one.log_prob for one in post.top_k(9)} == close(expected)
    assert post.log_prob((0, 2)) == post.log_prob((1, 2)) == -math.inf
    assert post.marginals(2).tolist() == [[close(1), 0, 0], [0, close(1), 0]]
    assert set(post.sample(20, seed=0)) == {(0, 1, 2)}


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_beats_the_certified_ones(seed):
    # Long enough for frames and dominated prefixes to be pruned. A lexicon uses neither dominance
    # nor a budget, so ranking many draws and their neighbours is an independent check.
    potentials, _ = sticky_chain(250, 3, dwell=12, separation=1.6, seed=seed)
    post = Posterior(potentials)
    best = post.top_k(5)
    assert all(one.certified for one in best)
    assert post.decode().sequence == best[0].sequence
    words = set(post.sample(500, seed=0))
    for s in (one.sequence for one in best):
        for i in range(len(s) + 1):
            for new in [(), (0,), (1,), (2,)]:
                words |= {compress(s[:i] + new + s[i + cut :]) for cut in range(3)}
    ranked = post.rank(words, 5)
    assert [one.sequence for one in ranked] == [one.sequence for one in best]
    assert [one.log_prob for one in ranked] == close([one.log_prob for one in best])


def test_two_states_where_every_sequence_can_be_listed():
    potentials, _ = sticky_chain(150, 2, dwell=6, separation=1)
    everything = [
        tuple((first + i) % 2 for i in range(n)) for first in (0, 1) for n in range(1, 80)
    ]
    total = log_partition(potentials)
    expected = sorted((log_weight(potentials, s) - total for s in everything), reverse=True)
    assert [one.log_prob for one in Posterior(potentials).top_k(20)] == close(expected[:20])


def test_exact_ties_are_proved_and_broken_the_same_way():
    # States 1 and 2 are twins, so 2^30 sequences share the first place.
    emission = -20.0 * (np.repeat([0, 1] * 30, 4)[:, None] != [0, 1, 1])
    potentials = Potentials(emission, np.log(np.eye(3) * 0.7 + 0.1))
    for found in (Posterior(potentials).decode(), *decode([potentials] * 2, n_jobs=2)):
        assert (found.sequence, found.certified) == ((0, 1) * 30, True)


def test_5000_frames_are_certified():
    potentials, _ = sticky_chain(5000, 8, dwell=50)
    best = Posterior(potentials).decode()
    assert best.certified
    expected = log_weight(potentials, best.sequence) - log_partition(potentials)
    assert best.log_prob == close(expected)


def test_marginals_across_checkpoints():
    # The band of this input is several times what is kept between checkpoints.
    potentials, _ = sticky_chain(12_000, 8, dwell=10, separation=2.5)
    post = Posterior(potentials)
    length = int(post.length_distribution().argmax())
    marginals = post.marginals(length)
    assert marginals.sum(axis=1) == close(np.ones(length))
    backwards = Posterior(Potentials(potentials.emission[::-1], potentials.transition.T))
    np.testing.assert_allclose(backwards.marginals(length)[::-1], marginals, rtol=0, atol=1e-9)


def test_a_flat_posterior_ends_uncertified_and_no_worse_than_viterbi():
    rng = np.random.default_rng(0)
    post = Posterior(Potentials(rng.normal(0, 0.05, (150, 6)), np.zeros((6, 6))))
    best, several = post.decode(), post.top_k(4, budget=500)
    assert not best.certified
    assert post.decode("viterbi").log_prob <= best.log_prob < best.log_bound <= 0
    assert len({one.sequence for one in several}) == 4
    assert all(a.log_prob >= b.log_prob for a, b in pairwise(several))
    for one in [best, *several, post.decode(length=100, budget=500)]:
        assert one.log_prob == close(post.log_prob(one.sequence))
    assert len(one.sequence) == 100


def test_past_the_budget_the_beam_comes_near_the_proved_answer():
    potentials, _ = sticky_chain(60_000, 8, dwell=50, separation=1.2)
    post = Posterior(potentials)
    best, proved = post.decode(budget=1500), post.decode(budget=100_000)
    assert proved.certified
    assert 1.02 * proved.log_prob < best.log_prob <= proved.log_prob + 1e-7 < best.log_bound
    assert not best.certified
    assert best.log_prob == pytest.approx(post.log_prob(best.sequence), rel=0, abs=1e-7)
    assert post.decode("viterbi").log_prob < best.log_prob < best.log_bound


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9, 1e-200, 0])
def test_the_dropped_mass_is_within_the_tolerance(tolerance):
    potentials, _ = sticky_chain(80, 3, separation=2)
    post = Posterior(potentials, tolerance=tolerance)
    lengths = post.length_distribution()
    expected = np.exp(log_length_weights(potentials) - log_partition(potentials))
    assert expected[len(lengths) - 1 :].sum() <= post.dropped_mass <= tolerance
    assert 1 - lengths.sum() == close(post.dropped_mass)


@pytest.mark.parametrize("accuracy", [1.0, 0.9, 0.8, 0.7, 0.6, 0.5])
def test_the_robot_world_is_certified_at_every_noise_level(accuracy):
    world = datasets.robot_world(accuracy)
    with np.errstate(divide="ignore"):
        emission, transition = np.log(world.emission.T), np.log(world.transition)
    batch = [
        Potentials(emission[walk.frames], transition) for walk in datasets.robot(accuracy).test
    ]
    assert np.mean([found.certified for found in decode(batch)]) >= 0.99


def test_positionwise_looks_closer_at_a_near_tie():
    # Label 1 leads at the first position by far less than a narrow band may lose.
    potentials, _ = sticky_chain(200, 2, dwell=5, separation=1)
    start = -np.log(Posterior(potentials).frame_marginals()[0])
    for lead, expected in ((1e-8, 1), (-1e-8, 0)):
        tilted = Potentials(potentials.emission, potentials.transition, start)
        length = len(Posterior(tilted).decode("positionwise").sequence)
        even = start - np.log(Posterior(tilted).marginals(length)[0]) + [0, lead]
        post = Posterior(Potentials(potentials.emission, potentials.transition, even))
        found = post.decode("positionwise").sequence
        assert found == tuple(post.marginals(len(found)).argmax(axis=1))
        assert post.decode("positionwise", length=length).sequence[0] == expected
