"""A calibration's matching: its chain against brute force, and its storage."""

import itertools
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from enumeration import Case, log_sum, random_case

from runless import Calibration, Grammar, InputError, Posterior, Potentials, decode
from runless.inference.options._matching import Matching, staying


def random_matching(host, seed):
    rng, m = np.random.default_rng(seed), len(host.states)
    source = [*range(m), int(rng.integers(m))]
    labels = [*rng.choice(list("ab"), m).tolist(), "c"]
    kept, added = rng.random((2, m + 2, m + 2)) * (rng.random((2, m + 2, m + 2)) < [[[1]], [[0.3]]])
    return Matching(host.states, labels, source, rng.random(m + 1), kept, added, staying(host))


def as_documented(host, matching):
    """The matched potentials, a number at a time."""
    source, edge = matching.source.tolist(), len(matching.source)

    def score(j, k, of_host, whole):
        weight = matching.kept[j, k] * math.exp(of_host) + matching.added[j, k] * (whole or 1.0)
        return math.log(weight) if weight else -math.inf

    def moves(matrix):
        return [
            [score(j, k, matrix[a, b], np.exp(matrix[a]).sum()) for k, b in enumerate(source)]
            for j, a in enumerate(source)
        ]

    by_frame = host.transition.ndim == 3
    transition = list(map(moves, host.transition)) if by_frame else moves(host.transition)
    return Potentials(
        host.emission[:, source],
        np.reshape(transition, (*host.transition.shape[:-2], edge, edge)),
        [score(edge, k, host.start[b], np.exp(host.start).sum()) for k, b in enumerate(source)],
        [score(j, edge, host.end[a], np.exp(host.end).max()) for j, a in enumerate(source)],
    )


def matched(seed, **options):
    host = random_case(seed, "plain", structure="sticky" if seed % 5 == 4 else "dense").potentials
    matching = random_matching(host, seed)
    judge = Case(as_documented(host, matching), {"labels": matching.labels, **options})
    return host, Calibration(matching=matching), judge


@pytest.mark.parametrize("ignore", [[], ["c"]])
@pytest.mark.parametrize("seed", range(16))
def test_every_query(seed, ignore):
    host, calibration, judge = matched(seed, ignore=ignore)
    post = Posterior(host, calibration=calibration, ignore=ignore)
    assert post.log_partition == pytest.approx(judge.log_partition)
    best = list(judge.log_probs.items())[:3]
    assert [(one.sequence, one.log_prob) for one in post.top_k(3)] == [
        (order, pytest.approx(log_prob, abs=1e-9)) for order, log_prob in best
    ]
    (found,) = decode(host, labels="learn", calibration=calibration, ignore=ignore)
    assert found.sequence == best[0][0]
    assert set(post.sample(20, seed=0)) <= judge.log_probs.keys()
    for length, probability in enumerate(post.length_distribution()):
        expected = math.exp(log_sum(judge.of_length(length).values()))
        assert probability == pytest.approx(expected, abs=1e-9)

    path, _, score = max(judge.scored_paths, key=lambda one: one[2])
    assert post.best_path() == (tuple(calibration.matching.source[[*path]]), pytest.approx(score))
    assert post.decode("viterbi").sequence == tuple(label for label, *_ in judge.segments(path))
    _, spans, _ = max(judge.paths[best[0][0]], key=lambda one: one[2])
    assert [(one.label, one.start, one.stop) for one in post.align()] == spans

    marginals = np.zeros((host.n_frames, len(post.labels)))
    for _, spans, log_prob in itertools.chain(*judge.paths.values()):
        for label, start, stop in spans:
            marginals[start:stop, post.labels.index(label)] += math.exp(log_prob)
    np.testing.assert_allclose(post.frame_marginals(), marginals, atol=1e-9)


@pytest.mark.parametrize("seed", [2, 3, 5, 6])
def test_durations_grammars_lexicons_and_the_other_fields_go_by_its_labels(seed):
    host, calibration, judge = matched(seed)
    calibration = replace(calibration, biases={"c": 0.7}, switch_penalty=0.3)
    post = Posterior(host, calibration=calibration, min_duration={"c": 2})
    sums = {}
    for order, paths in judge.paths.items():
        lengths = [([b - a for label, a, b in spans if label == "c"], p) for _, spans, p in paths]
        scores = [p + 0.7 * sum(of_c) for of_c, p in lengths if 1 not in of_c]
        sums[order] = log_sum(scores) - 0.3 * len(order)
    total = log_sum(sums.values())
    for order, score in sums.items():
        assert post.log_prob(order) == pytest.approx(score - total, abs=1e-9)

    with_c = [order for order in sums if order[0] == "c"]
    best = max(with_c, key=sums.get)
    assert post.decode(lexicon=with_c).sequence == best
    options = {"min_duration": {"c": 2}, "grammar": Grammar.from_pattern("c .*")}
    assert decode(host, calibration=calibration, **options)[0].sequence == best


class TestStorage:
    host = Potentials(np.zeros((3, 2)), np.log([[0.9, 0.1], [0.3, 0.7]]))
    matching = Matching(
        (0, 1),
        ("a", 1, ("c", 2)),
        [0, 1, 0],
        [0.6, 0.99, 0.4],
        np.ones((4, 4)),
        np.eye(4),
        [0.9, 0.7],
    )
    calibration = Calibration(matching=matching)

    def test_json_and_pickle(self, tmp_path):
        self.matching.apply(self.host)
        self.calibration.save(tmp_path / "c.json")
        assert Calibration.load(tmp_path / "c.json") == self.calibration != Calibration()
        assert pickle.loads(pickle.dumps(self.calibration)) == self.calibration

    def test_describe(self):
        assert self.calibration.describe().splitlines()[1:] == [
            "0               a (60%), ('c', 2) (40%)",
            "1               1 (99%)",
            "Nothing else is changed.",
        ]

    @pytest.mark.parametrize(
        "damage",
        [
            {"source": [0, 1, 2]},
            {"source": [1, 0, 0]},
            {"source": [0, 1, 0.5]},
            {"source": None},
            {"labels": ["a", "b"]},
            {"labels": ["a", "b", "a"]},
            {"labels": ["a", "b", {}]},
            {"states": []},
            {"kept": [[1]]},
            {"added": [[-1] * 4] * 4},
            {"shares": [0.5, "half", 0.5]},
            {"stays": [math.nan, 1]},
        ],
        ids=str,
    )
    def test_a_damaged_file_is_refused(self, tmp_path, damage):
        self.calibration.save(path := tmp_path / "c.json")
        document = json.loads(path.read_text())
        document["matching"] |= damage
        path.write_text(json.dumps(document))
        with pytest.raises(InputError, match="is not a calibration that can be read"):
            Calibration.load(path)

    def test_a_later_pickle_is_refused(self):
        read, (version, parts) = self.matching.__reduce__()
        with pytest.raises(InputError, match="later release"):
            read(version + 1, parts)

    @pytest.mark.parametrize(
        ("other", "cause"),
        [
            (Potentials(np.zeros((3, 3))), "the states 0, 1, and here they are 0, 1, 2"),
            (Potentials(np.zeros((3, 2)), np.log([[0.7, 0.3], [0.1, 0.9]])), "other transitions"),
        ],
    )
    def test_another_model_is_refused(self, other, cause):
        with pytest.raises(InputError, match=f"for another model.*{cause}"):
            decode(other, calibration=self.calibration)

    @pytest.mark.parametrize("labels", [["a", 1], "bio"])
    def test_other_labels_are_refused(self, labels):
        with pytest.raises(InputError, match="takes no other labels="):
            decode(self.host, calibration=self.calibration, labels=labels)
