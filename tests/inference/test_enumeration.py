"""Every query against brute force, in every label mode, on every vector path."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from enumeration import log_sum

from runless import ImpossibleSequenceError, Lexicon, decode

pytestmark = pytest.mark.exhaustive


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


def test_log_partition(cases):
    for case in cases:
        assert case.posterior().log_partition == close(case.log_partition)


def test_log_prob_of_possible_and_impossible_sequences(cases):
    for case in cases:
        post = case.posterior()
        short = [s for n in range(3) for s in itertools.product(post.labels, repeat=n)]
        possible = list(case.log_probs)
        for sequence in [*possible[:10], *possible[-10:], *short, post.labels * 8]:
            assert post.log_prob(sequence) == close(case.log_probs.get(sequence, -math.inf))


def test_length_distribution(cases):
    for case in cases:
        post = case.posterior()
        lengths = post.length_distribution()
        expected = np.exp([log_sum(case.of_length(c).values()) for c in range(post.n_frames + 1)])
        padded = np.pad(lengths, (0, len(expected) - len(lengths)))
        assert padded == close(expected)
        assert not padded[expected == 0].any()
        assert (expected - padded).sum() - 1e-10 <= post.dropped_mass <= 1e-9


def position_marginals(case, labels, length):
    sequences = case.of_length(length)
    total = log_sum(sequences.values())
    marginals = np.zeros((length, len(labels)))
    for sequence, log_prob in sequences.items():
        marginals[range(length), [labels.index(s) for s in sequence]] += math.exp(log_prob - total)
    return marginals


def test_marginals_of_every_length(cases):
    for case in cases:
        post = case.posterior()
        for length in range(post.n_frames + 2):
            if case.of_length(length):
                expected = position_marginals(case, post.labels, length)
                np.testing.assert_allclose(post.marginals(length), expected, rtol=0, atol=1e-9)
            else:
                with pytest.raises(ImpossibleSequenceError, match=f"length {length}"):
                    post.marginals(length)


def test_positionwise_is_the_papers_decoder(cases):
    for case in cases:
        post = case.posterior()
        found = post.decode("positionwise")
        lengths = [log_sum(case.of_length(c).values()) for c in range(post.n_frames + 1)]
        assert lengths[len(found.sequence)] == close(max(lengths))
        marginals = position_marginals(case, post.labels, len(found.sequence))
        for row, label in zip(marginals, found.sequence, strict=True):
            assert row[post.labels.index(label)] == close(row.max())
        assert found.log_prob == close(case.log_probs.get(found.sequence, -math.inf))
        assert not found.certified


def test_viterbi(cases):
    for case in cases:
        post = case.posterior()
        _, segments, score = max(case.scored_paths, key=lambda scored: scored[2])
        names, found_score = post.best_path()
        assert found_score == close(score)
        assert case.score([post.potentials.states.index(name) for name in names]) == close(score)
        found = post.decode("viterbi")
        assert found.sequence == tuple(label for label, _, _ in segments)
        assert found.log_prob == close(case.log_probs[found.sequence])


def state_marginals(case):
    marginals = np.zeros(case.potentials.emission.shape)
    for path, _, score in case.scored_paths:
        marginals[range(len(path)), path] += math.exp(score - case.log_partition)
    return marginals


def test_frame_marginals_and_the_framewise_decoder(cases):
    for case in cases:
        post, by_state = case.posterior(), state_marginals(case)
        names = [case.label_of(state) for state in range(by_state.shape[1])]
        by_label = {name: by_state[:, np.equal(names, name)].sum(axis=1) for name in names}
        for label, column in zip(post.labels, post.frame_marginals().T, strict=True):
            assert column == close(by_label[label])
        path = [
            max(range(len(names)), key=lambda j: (by_label[names[j]][t], by_state[t, j]))
            for t in range(post.n_frames)
        ]
        assert post.decode("framewise").sequence == tuple(s[0] for s in case.segments(path))


def assert_best(found, log_probs):
    assert [one.log_prob for one in found] == close(list(log_probs.values())[: len(found)])
    assert [one.log_prob for one in found] == close([log_probs[one.sequence] for one in found])
    assert len({one.sequence for one in found}) == len(found)
    assert all(one.certified for one in found)


def test_map_alone_and_in_a_batch(cases):
    for case in cases:
        alone = case.posterior().decode()
        assert_best([alone], case.log_probs)
        assert decode([case.potentials] * 2, **case.options) == [alone] * 2


@pytest.mark.parametrize("k", [2, 7, 10_000])
def test_top_k(cases, k):
    for case in cases:
        found = case.posterior().top_k(k)
        assert len(found) == min(k, len(case.log_probs))
        assert_best(found, case.log_probs)


def test_the_way_of_long_inputs_with_the_beam_first(cases, monkeypatch):
    monkeypatch.setattr("runless.inference.decoding._best.LONG_INPUT", 0)
    for case in cases:
        post = case.posterior()
        for k in (1, 4):
            found = post.top_k(k)
            assert len(found) == min(k, len(case.log_probs))
            assert_best(found, case.log_probs)
        length = len(list(case.log_probs)[-1])
        assert_best([post.decode(length=length)], case.of_length(length))


def test_map_of_a_known_length(cases):
    for case in cases:
        post = case.posterior()
        for length in range(post.n_frames + 2):
            if expected := case.of_length(length):
                assert_best([post.decode(length=length)], expected)
            else:
                with pytest.raises(ImpossibleSequenceError, match=f"length {length}"):
                    post.decode(length=length)


@pytest.mark.parametrize("budget", [1, 3, 6])
def test_a_small_budget_is_honest(cases, budget):
    for case in cases:
        post = case.posterior()
        found, best = post.decode(budget=budget), max(case.log_probs.values())
        assert found.log_prob == close(case.log_probs[found.sequence])
        assert found.log_prob >= post.decode("viterbi").log_prob - 1e-9
        assert max(found.log_prob, -math.inf if found.certified else found.log_bound) >= best - 1e-9


def test_rank_with_weights(cases):
    rng = np.random.default_rng(0)
    for case in cases:
        post = case.posterior()
        candidates = [*case.log_probs, *itertools.permutations(post.labels, 2)]
        words = {candidates[i]: rng.exponential() for i in rng.integers(len(candidates), size=12)}
        scores = {w: case.log_probs[w] + math.log(words[w]) for w in words if w in case.log_probs}
        expected = sorted(scores, key=scores.get, reverse=True)
        lexicon = Lexicon(words)
        for k in (1, 3, None):
            found = post.rank(lexicon, k)
            assert [one.sequence for one in found] == expected[:k]
            assert [one.score for one in found] == close([scores[w] for w in expected[:k]])
            assert [one.log_prob for one in found] == close(
                [case.log_probs[w] for w in expected[:k]]
            )


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_align(cases, level):
    for case in cases:
        post = case.posterior()
        frames, possible = post.frame_marginals(), list(case.log_probs)
        for sequence in {*possible[:3], possible[-1]}:
            found, paths = post.align(sequence, level=level), case.paths[sequence]
            _, best, _ = max(paths, key=lambda scored: scored[2])
            assert [(one.label, one.start, one.stop) for one in found] == best
            for position, one in enumerate(found):
                starts = np.zeros(post.n_frames)
                for _, segments, log_prob in paths:
                    starts[segments[position][1]] += math.exp(log_prob - case.log_probs[sequence])
                quantiles = np.searchsorted(starts.cumsum(), [(1 - level) / 2, (1 + level) / 2])
                assert one.start_interval == tuple(quantiles)
                column = frames[one.start : one.stop, post.labels.index(one.label)]
                assert one.confidence == close(column.mean())


def test_span_probability(cases):
    for case in cases:
        post, expected = case.posterior(), defaultdict(float)
        for _, segments, score in case.scored_paths:
            for segment in segments:
                expected[segment] += math.exp(score - case.log_partition)
        for label in post.labels:
            for span in itertools.combinations(range(post.n_frames + 1), 2):
                assert post.span_probability(label, *span) == close(expected[(label, *span)])


def test_samples_fit_the_distribution(cases):
    from scipy.stats import binom

    n = 2000
    for seed, case in enumerate(cases):
        draws = case.posterior().sample(n, seed=seed)
        assert set(draws) <= set(case.log_probs)
        common = list(case.log_probs)[:12]
        counts = np.array([draws.count(sequence) for sequence in common])
        law = binom(n, np.exp([min(case.log_probs[sequence], 0) for sequence in common]))
        # Exact binomial tails; the level allows for some thousands of comparisons.
        assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-6


def test_min_duration_removes_the_paths_with_short_segments(cases):
    for case in cases:
        kept = defaultdict(list)
        for _, segments, score in case.scored_paths:
            if all(stop - start >= 2 for _, start, stop in segments):
                kept[tuple(label for label, _, _ in segments)].append(score)
        options = case.options | {"min_duration": 2}
        (found,) = decode(case.potentials, errors="collect", **options)
        if not kept:
            assert isinstance(found, ImpossibleSequenceError)
            continue
        scores = {sequence: log_sum(values) for sequence, values in kept.items()}
        assert found.sequence == max(scores, key=scores.get)
        assert found.log_prob == close(scores[found.sequence] - log_sum(scores.values()))
