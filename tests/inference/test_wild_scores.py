"""Scores from all over the range of a double, judged by sums in exact fractions."""

import itertools
import math
import os
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from enumeration import MODES, log_sum, random_case

from runless import InputError, Posterior, Potentials
from runless.inference import METHODS

WILD = [-np.inf, -1.7e308, -1e200, -1e30, -1e9, -745, -322, -300, 0, 322, 710, 1e30, 1e200]
# A gap of 1e11 may be refused, and in WILD the next below it is a few times 1e9.
REFUSABLE_GAP = 5e10


def scrambled(case, rng):
    def scramble(array):
        return np.where(rng.random(array.shape) < 0.2, rng.choice(WILD, array.shape), array)

    p = case.potentials
    return Potentials(*map(scramble, (p.emission, p.transition, p.start, p.end)), p.states)


def gaps(p):
    """For each possible path, how far it lies below the best score on offer at every step."""
    n_frames, n_states = p.emission.shape
    moves = np.broadcast_to(p.transition, (n_frames - 1, n_states, n_states))
    tables = [p.start, *p.emission, p.end, *moves]
    found = {}
    for path in itertools.product(range(n_states), repeat=n_frames):
        places = [path[0], *path, path[-1], *itertools.pairwise(path)]
        terms = [(table.max(), table[place]) for table, place in zip(tables, places, strict=True)]
        if all(score > -np.inf for _, score in terms):
            found[path] = sum(Fraction(best) - Fraction(score) for best, score in terms)
    return found


def log_probs(case, gap_of):
    least, by_order = min(gap_of.values()), defaultdict(list)
    for path, gap in gap_of.items():
        order = tuple(label for label, _, _ in case.segments(path))
        by_order[order].append(-float(min(gap - least, 10**300)))
    total = log_sum(itertools.chain(*by_order.values()))
    return {order: log_sum(scores) - total for order, scores in by_order.items()}


def check_every_query(post):
    found = [*post.top_k(50), *map(post.decode, METHODS), post.decode(budget=2)]
    assert all(one.log_prob <= 0 for one in found)
    assert len(post.sample(5, seed=0)) == 5
    probabilities = [*post.length_distribution(), *post.frame_marginals().ravel()]
    probabilities += [post.span_probability(label, 0, 1) for label in post.labels]
    assert all(0 <= value <= 1 for value in probabilities)
    for one in post.top_k(50)[::9]:
        assert len(post.align(one.sequence)) == len(one.sequence)
        assert np.isfinite(post.marginals(len(one.sequence))).all()
        assert len(post.decode(length=len(one.sequence)).sequence) == len(one.sequence)


@pytest.mark.parametrize("mode", MODES)
def test_wild_scores_give_the_right_answers_or_a_refusal_with_cause(mode, vector_path):
    rng, n_judged = np.random.default_rng(MODES.index(mode)), 0
    for seed in range(int(os.environ.get("RUNLESS_FUZZ_ROUNDS", 40))):
        case = random_case(seed, mode)
        if case.potentials.emission.size > 20:
            continue
        potentials = scrambled(case, rng)
        gap_of = gaps(potentials)
        least = min(gap_of.values(), default=math.inf)
        try:
            post = Posterior(potentials, **case.options)
        except InputError:
            assert least > REFUSABLE_GAP, seed
            continue
        assert gap_of, seed
        check_every_query(post)
        if least <= REFUSABLE_GAP:
            truth, best = log_probs(case, gap_of), post.decode()
            close = pytest.approx(max(truth.values()), abs=1e-8 + 1e-14 * float(least))
            assert (truth[best.sequence], best.log_prob) == (close, close), seed
            n_judged += 1
    assert n_judged >= 5
