"""The shortcuts of long inputs, against the same queries without them."""

import itertools
import math

import numpy as np
import pytest
from enumeration import MODES, random_case, sticky_chain

from runless import Posterior, Potentials, TooLargeError, compress
from runless.cyx._kernel import AlignmentBand, ForcedAlignment


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "separation"),
    [({}, 3), ({}, 6), ({}, 14), ({"ignore": 0}, 3), ({"labels": [0, 1, 1]}, 2)],
)
def test_many_best_are_the_best_among_their_neighbours(options, separation):
    # A list of words is searched with no dominance pruning and no recombination.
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


@pytest.mark.exhaustive
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("structure", "tight"), [("dense", False), ("sticky", True)])
@pytest.mark.usefixtures("blocks_everywhere")
def test_an_alignment_band_holds_all_but_what_it_says_it_lost(mode, structure, tight):
    n_narrowed = 0
    for seed in range(2, 18):
        case = random_case(seed, mode, 4.0, structure)
        engine = case.posterior()._engine
        heuristic = engine.heuristic(logs=True, tight=tight)
        for order in itertools.product(engine.model.labelling.labels, repeat=seed % 4):
            sequence = np.array(engine.model.labelling.indices(order), np.int32)
            expected = case.log_probs.get(order, -math.inf)
            for depth in (40, 2):
                band = AlignmentBand(heuristic, sequence)
                estimate = band.forward(expected - depth, math.inf)
                frames = band.narrow(expected - depth)
                confined = ForcedAlignment(heuristic, sequence, -math.inf, True, frames)
                held = confined.log_prob
                assert held - 1e-9 <= expected <= np.logaddexp(held, band.log_lost) + 1e-9
                if depth == 40:
                    assert (held, estimate) == (close(expected), pytest.approx(expected, abs=0.01))
                if held > -math.inf and len(order):
                    spans = [(start, stop) for start, stop in confined.best_spans().tolist()]
                    assert spans in [[s[1:] for s in path[1]] for path in case.paths[order]]
                n_narrowed += held < expected - 1e-6
    assert n_narrowed


@pytest.mark.parametrize(
    ("n_states", "options"),
    [
        (5, {}),
        (8, {"ignore": 0, "min_duration": 2}),
        (120, {"ignore": 0}),
        (120, {"labels": [*range(60)] * 2}),
    ],
)
def test_a_faulty_text_is_aligned_as_by_the_whole_table(n_states, options, monkeypatch):
    potentials, _ = sticky_chain(400, n_states, dwell=5, separation=6)
    post = Posterior(potentials, **options)
    text = list(post.decode("viterbi").sequence)
    text[5::9] = np.random.default_rng(0).choice(post.labels, len(text[5::9])).tolist()
    text = compress(text[:20] + text[30:50] + text[:8] + text[50:])
    expected, log_prob = post.align(text), post.log_prob(text)
    assert log_prob < -500

    bands = []
    monkeypatch.setattr("runless.inference.decoding._engine._LARGE_TABLE", 0)
    monkeypatch.setattr(
        "runless.inference.decoding._engine.AlignmentBand",
        lambda *a: bands.append(a) or AlignmentBand(*a),
    )
    assert post.align(text) == expected
    assert post.log_prob(text) == close(log_prob)
    assert len(bands) == 2


def test_more_best_than_memory_holds_are_refused_unless_few_are_possible():
    with pytest.raises(TooLargeError, match="memory"):
        Posterior(Potentials(np.zeros((99, 3)), np.zeros((3, 3)))).top_k(10**12)
    left_to_right = np.where(np.triu(np.ones((3, 3))), 0, -np.inf)
    assert len(Posterior(Potentials(np.zeros((99, 3)), left_to_right)).top_k(10**12)) == 7
