"""The shortcuts of long inputs, against the same queries without them."""

import numpy as np
import pytest
from enumeration import sticky_chain

from runless import Posterior, Potentials, compress


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "separation"),
    [({}, 3), ({}, 6), ({}, 14), ({"ignore": 0}, 3), ({"labels": [0, 1, 1]}, 2)],
)
def test_many_best_are_the_best_among_their_neighbours(options, separation):
    # A list of words is searched with no rivals and no echoes.
    post = Posterior(sticky_chain(400, 3, dwell=15, separation=separation)[0], **options)
    best = post.top_k(150)
    assert all(one.certified for one in best)
    words = {one.sequence for one in best}
    assert len(words) == 150
    tidy = tuple if "ignore" in options else compress
    for s in (one.sequence for one in best[:40]):
        for i in range(len(s) + 1):
            for new in [(), *zip(post.labels)]:
                words |= {tidy(s[:i] + new + s[i + cut :]) for cut in range(3)}
    assert [one.log_prob for one in best] == close([one.log_prob for one in post.rank(words, 150)])
    assert [one.log_prob for one in best] == close([post.log_prob(one.sequence) for one in best])


def test_many_best_of_independent_parts_within_a_small_budget():
    # 300 parts, each of one unsure frame and one blank: an order's probability is a product.
    unsure = np.random.default_rng(0).uniform(0.55, 0.99, 300)
    emission = np.full((600, 3), -np.inf)
    emission[::2, :2], emission[1::2, 2] = np.log([unsure, 1 - unsure]).T, 0
    expected = np.zeros(1)
    for scores in emission[::2, :2]:
        expected = np.sort(np.add.outer(expected, scores), axis=None)[::-1][:2000]
    best = Posterior(Potentials(emission, np.zeros((3, 3))), ignore=2).top_k(2000, budget=3000)
    assert all(one.certified for one in best)
    assert [one.log_prob for one in best] == close(expected)
    assert [emission[range(0, 600, 2), one.sequence].sum() for one in best] == close(expected)


def test_many_best_among_exact_ties():
    emission = -20.0 * (np.repeat([0, 1] * 30, 4)[:, None] != [0, 1, 1])
    best = Posterior(Potentials(emission, np.log(np.eye(3) * 0.7 + 0.1))).top_k(700)
    assert all(one.certified for one in best)
    assert len({one.sequence for one in best}) == 700
    assert best[-1].log_prob == close(best[0].log_prob)
