import math
from collections import Counter

import editdistance
import numpy as np
import pytest
from enumeration import MODES, random_case, sticky_chain

from runless import Posterior
from runless.cyx._kernel import Risk


def risk_of(candidate, shares):
    return sum(
        share * editdistance.eval(candidate, other) / max(len(candidate), len(other), 1)
        for other, share in shares.items()
    )


def kernel_for(shares, n_labels):
    draws = [np.array(other, np.int32).tobytes() for other in shares]
    return Risk(draws, list(shares.values()), n_labels)


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_finds_the_best_edit_at_every_place(seed):
    rng = np.random.default_rng(seed)
    candidate, *others = (tuple(rng.integers(3, size=rng.integers(15)).tolist()) for _ in range(6))
    shares = {other: count / 5 for other, count in Counter(others).items()}
    risk, edits = kernel_for(shares, 3).assess(np.array(candidate, np.int32))
    assert risk == pytest.approx(risk_of(candidate, shares))
    places = [(i, j) for i in range(len(candidate) + 1) for j in (i, i + 1) if j <= len(candidate)]
    gains = {
        (i, j): max(
            risk - risk_of(candidate[:i] + new + candidate[j:], shares)
            for new in [(), (0,), (1,), (2,)]
        )
        for i, j in places
    }
    expected = {place: gain for place, gain in gains.items() if gain > 1e-12}
    assert {(i, j): gain for gain, i, j, _ in edits} == pytest.approx(expected)


def test_distances_past_the_widest_table():
    rng = np.random.default_rng(0)
    candidate = rng.integers(8, size=3000)
    other = tuple(np.delete(candidate, rng.integers(3000, size=300)).tolist())
    risk, _ = kernel_for({other: 1.0}, 8).assess(candidate.astype(np.int32))
    assert risk == pytest.approx((3000 - len(other)) / 3000)


@pytest.mark.parametrize("mode", MODES)
def test_it_comes_near_the_least_true_risk(mode):
    regrets = []
    for seed in range(20):
        case = random_case(seed, mode)
        shares = {sequence: math.exp(p) for sequence, p in case.log_probs.items()}
        found = case.posterior().decode("edit", samples=5000)
        true_risk = risk_of(found.sequence, shares)
        assert found.log_prob == pytest.approx(case.log_probs[found.sequence], abs=1e-9)
        assert found.risk == pytest.approx(true_risk, abs=0.02)
        assert true_risk <= risk_of(next(iter(shares)), shares) + 0.01
        regrets.append(true_risk - min(risk_of(other, shares) for other in list(shares)[:60]))
    assert np.mean(regrets) < 0.005


@pytest.mark.parametrize("n_states", [2, 6])
def test_it_beats_map_on_fresh_draws_and_repeats_itself(n_states):
    gains = []
    for seed in range(10):
        post = Posterior(sticky_chain(200, n_states, separation=0.8, seed=seed)[0])
        shares = {s: n / 1000 for s, n in Counter(post.sample(1000, seed=1)).items()}
        found = post.decode("edit")
        assert found == post.decode("edit")
        gains.append(risk_of(post.decode().sequence, shares) - risk_of(found.sequence, shares))
    assert np.mean(gains) > 0
