import json

import numpy as np
import pytest

import runless
from runless import InputError, Potentials, datasets
from runless.evaluation import compare, edit_score, exact_score, paired_interval
from runless.inference import METHODS, Calibration

WORLD = datasets.robot_world(0.8)


@pytest.fixture(scope="module")
def walks():
    return datasets.robot(0.8).test[:24]


@pytest.fixture(scope="module")
def chains(walks):
    with np.errstate(divide="ignore"):
        emission, transition = np.log(WORLD.emission.T), np.log(WORLD.transition)
    return [Potentials(emission[walk.frames], transition, states=WORLD.states) for walk in walks]


def by_decoder(comparison):
    return {row["decoder"]: row for row in comparison.rows}


def sure(frames, states):
    return Potentials(
        [[0 if state == frame else -30 for state in states] for frame in frames],
        np.zeros((len(states), len(states))),
        states=states,
    )


def test_rows_hold_each_decoders_scores_and_paired_gains(walks, chains):
    truths, groups = [walk.order for walk in walks], np.arange(24) // 3
    comparison = compare(chains, None, truths, groups=groups)
    rows = by_decoder(comparison)
    assert set(rows) == set(METHODS)
    viterbi = runless.decode(chains, method="viterbi")
    for method, row in rows.items():
        found = runless.decode(chains, method=method)
        assert (row["exact"], row["eds"]) == (exact_score(truths, found), edit_score(truths, found))
        gain = paired_interval(truths, found, viterbi, groups=groups)
        assert (row["eds_gain"], row["eds_gain_low"], row["eds_gain_high"]) == gain
        assert row["f1_50"] is None
    assert (rows["map"]["certified"], rows["edit"]["certified"]) == (100, None)
    assert json.loads(json.dumps(comparison.rows)) == comparison.rows
    assert f"{rows['map']['eds']:.1f}" in str(comparison).splitlines()[2]
    assert comparison._repr_html_().count("<tr>") == 1 + len(METHODS)


def test_the_hosts_row_is_its_own_predict(walks):
    model = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(len(WORLD.states))
    model.startprob_, model.transmat_ = WORLD.start, WORLD.transition
    model.emissionprob_ = WORLD.emission
    X = np.concatenate([walk.frames for walk in walks])[:, None]
    y = np.concatenate([walk.labels for walk in walks])
    lengths = [len(walk.frames) for walk in walks]
    host, ours = compare(model, X, y, lengths, methods=["map"], labels=WORLD.states).rows
    paths = np.split(np.array(WORLD.states)[model.predict(X, lengths)], np.cumsum(lengths)[:-1])
    truths = [walk.order for walk in walks]
    assert host["decoder"] == "host"
    assert host["eds"] == edit_score(truths, map(runless.compress, paths))
    assert ours["eds_gain"] == pytest.approx(ours["eds"] - host["eds"])
    assert 0 < ours["f1_50"] <= ours["f1_25"] <= ours["f1_10"] < 100


def test_frame_labels_give_segmental_f1():
    chains = [sure("aaaaaaab", "ab"), sure("aabb", "ab")]
    (row,) = compare(chains, None, ["aaaabbbb", "aabb"], methods=[]).rows
    assert (row["exact"], row["f1_25"], row["f1_50"]) == (100, 100, 75)


def test_tags_and_ignored_labels_apply_to_the_truth_too():
    states = ["O", "B-name", "I-name"]
    tagged = [["B-name", "I-name", "B-name", "O"], ["O", "B-name", "O", "B-name"]]
    chains = [sure(tags, states) for tags in tagged]
    for row in compare(chains, None, tagged, labels="bio", ignore=["O"]).rows:
        assert (row["exact"], row["f1_50"]) == (100, 100)


def test_tuning_adds_rows_and_leaves_the_plain_ones(walks, chains):
    truths, calibration = [walk.order for walk in walks], Calibration(switch_penalty=9)
    rows = by_decoder(
        compare(chains, None, truths, methods=["map"], calibration=calibration, lexicon=truths)
    )
    assert list(rows) == ["viterbi", "map", "map+calibration", "map+calibration+lexicon"]
    tuned = edit_score(truths, runless.decode(chains, calibration=calibration))
    assert rows["map+calibration"]["eds"] == tuned != rows["map"]["eds"]
    assert rows["map+calibration+lexicon"]["exact"] > rows["map+calibration"]["exact"]


@pytest.mark.parametrize(
    ("truths", "options", "message"),
    [
        (["ab"], {}, "1 truths for 2 sequences"),
        (["xy", "x"], {}, "the truths hold 'x', 'y', but"),
        (["ab", "a"], {"methods": ["best"]}, "'best'"),
        (["ab", "a"], {"groups": "g"}, "groups"),
    ],
)
def test_bad_arguments_are_refused(truths, options, message):
    with pytest.raises(InputError, match=message):
        compare([sure("aab", "ab"), sure("aaa", "ab")], None, truths, **options)


def test_an_upgraded_model_brings_its_options_and_its_calibration(recwarn):
    X = [np.eye(3)[path] * 0.7 + 0.1 for path in ([0, 0, 1, 0, 0, 2, 2], [2, 2, 1, 1, 1, 0, 0])]
    truths, model = ["u", "vu"], runless.FrameModel()
    options = {"states": "abc", "labels": ["u", "v", "_"], "ignore": "_"}
    upgraded = runless.upgrade(model, **options)
    upgraded.calibration_ = Calibration(switch_penalty=2, method="map")
    rows = by_decoder(compare(upgraded, X, truths))
    assert rows["map+calibration"]["eds"] == upgraded.score(X, truths) != rows["host"]["eds"]
    spelt_out = compare(model, X, truths, calibration=upgraded.calibration_, **options)
    assert [row["eds"] for row in spelt_out.rows] == [row["eds"] for row in rows.values()]
    assert not recwarn


def test_a_grammar_adds_rows_and_progress_is_shown(capsys):
    chains, grammar = [sure("aab", "ab"), sure("aaa", "ab")], runless.Grammar.from_pattern("a")
    rows = compare(chains, None, ["a", "a"], methods="map", grammar=grammar, progress=True).rows
    assert [(row["decoder"], row["exact"]) for row in rows[1:]] == [
        ("map", 50),
        ("map+grammar", 100),
    ]
    assert "3/3" in capsys.readouterr().err


def test_the_hosts_states_are_not_taken_for_labels_of_the_same_name():
    X = [np.eye(2)[path] for path in ([0, 0, 1], [1, 1, 1])]
    host, _ = compare(runless.FrameModel(), X, [[1, 0], [0]], labels=[1, 0], methods="map").rows
    assert host["exact"] == 100
