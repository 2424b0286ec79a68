import json
from pathlib import Path

import numpy as np
import pytest

from runless import Grammar, Posterior, compress
from runless.evaluation import compare, edit_score, exact_score
from runless.inference import METHODS, Calibration

WALKS = "evaluate model.npz walks.csv"


def scores(outcome):
    return {row["decoder"]: (float(row["exact"]), float(row["eds"])) for row in outcome.rows}


def expected(walks, truths, method, **options):
    found = [Posterior(item, **options).decode(method) for item in walks.potentials()]
    return pytest.approx((exact_score(truths, found), edit_score(truths, found)))


def write_lines(path, objects):
    Path(path).write_text("".join(json.dumps(fields) + "\n" for fields in objects))


def test_scores_are_those_of_the_library(run, walks):
    outcome = run(WALKS)
    truths = list(map(compress, walks.labels))
    assert scores(outcome) == {method: expected(walks, truths, method) for method in METHODS}
    baseline, first = outcome.rows[:2]
    assert float(first["eds_gain"]) == pytest.approx(float(first["eds"]) - float(baseline["eds"]))
    assert f"{float(first['eds']):.1f}" in run(f"{WALKS} --format table").out.splitlines()[2]


def test_true_states_become_labels_and_ignored_ones_are_dropped(run, walks):
    label_of = {"a": "u", "n": "u", "x": "blank"}
    orders = [compress(map(label_of.get, labels)) for labels in walks.labels]
    truths = [[label for label in order if label != "blank"] for order in orders]
    outcome = run(f"{WALKS} --labels u,u,blank --ignore blank")
    assert scores(outcome)["map"] == expected(walks, truths, "map", labels=label_of, ignore="blank")


def test_tags_open_segments_and_orders_are_not_collapsed(run):
    np.savez("m.npz", version=1, transition=np.zeros((3, 3)), states=["B-X", "I-X", "O"])
    frames = (9 * np.eye(3)[[0, 1, 0, 2]]).tolist()
    truths = [{"labels": ["B-X", "I-X", "B-X", "O"]}, {"order": ["X", "X"]}, {"order": "X"}]
    write_lines("d.jsonl", [{"frames": frames, **truth} for truth in truths])
    outcome = run("evaluate m.npz d.jsonl --labels bio --ignore O")
    assert scores(outcome)["map"] == pytest.approx((200 / 3, 250 / 3))


def test_a_label_that_the_model_lacks_is_reported_and_counts_as_an_error(run, walks):
    truths = [["A", " a"], ["a", "q"]]
    write_lines("d.jsonl", [{"frames": [[9, 0, 0]] * 2, "labels": labels} for labels in truths])
    outcome = run("evaluate model.npz d.jsonl")
    assert scores(outcome)["map"] == (50, 75)
    assert "warning: d.jsonl, line 2, sequence 1, frame 1: the true label 'q'" in outcome.err
    write_lines("d.jsonl", [{"frames": [[9, 0, 0]], "labels": ["q"]}])
    assert "--labels" in run("evaluate model.npz d.jsonl", status=1).err


def test_a_skipped_sequence_is_left_out_for_every_decoder(run, walks):
    sound, short = [[9, 0, 0]] * 3, [[9, 0, 0]]
    lines = [{"frames": sound, "order": "a"}, {"frames": short, "order": "x"}]
    write_lines("d.jsonl", [*lines, {"frames": sound, "labels": ["x"]}])
    outcome = run("evaluate model.npz d.jsonl -k --min-duration 3", status=3)
    assert {(row["sequences"], row["exact"], row["eds_low"]) for row in outcome.rows} == {
        ("1", "100.0", "")
    }
    assert "1 labels for 3 frames" in outcome.err


def test_a_lexicon_has_its_own_row(run, walks):
    Path("words").write_text("\n".join("".join(compress(labels)) for labels in walks.labels))
    found = scores(run(f"{WALKS} --methods map --lexicon words"))
    assert list(found) == ["viterbi", "map", "map+lexicon"]
    assert found["map+lexicon"][0] > found["map"][0]


def test_a_calibration_is_fitted_saved_and_applied(run, walks):
    # Scores that favour one state by far, which a calibration can undo.
    walks.scores = [x + np.array([3, 0, 0]) for x in walks.scores]
    truths = list(map(compress, walks.labels))
    pairs = zip(walks.scores, truths, strict=True)
    write_lines("d.jsonl", [{"frames": x.tolist(), "order": order} for x, order in pairs])
    line = "evaluate model.npz d.jsonl --methods map"
    fitted = run(f"{line} --calibrate d.jsonl --save-calibration c.json")
    assert "fitted on the data it is scored on" in fitted.err
    assert run(f"{line} --calibration c.json").out == fitted.out

    calibration, found = Calibration.load("c.json"), scores(fitted)
    assert found["map"] == expected(walks, truths, "map")
    assert found["map+calibration"] == expected(walks, truths, "map", calibration=calibration)
    assert found["map+calibration"][1] > found["map"][1]
    decoded = run("decode model.npz d.jsonl --calibration c.json")
    assert run("decode model.npz d.jsonl --calibrate d.jsonl").out == decoded.out
    assert decoded.out != run("decode model.npz d.jsonl").out


@pytest.mark.parametrize("option", ["", "--group-by walk(.)"])
def test_the_command_and_compare_are_one_evaluator(run, walks, monkeypatch, option):
    monkeypatch.setattr("runless._command._pipeline._BATCH_SEQUENCES", 5)
    groups = [str(index)[0] for index in range(12)] if option else None
    rows = compare(walks.potentials(), None, walks.labels, groups=groups).rows
    found = run(f"{WALKS} --align --format jsonl {option}").objects
    for written, row in zip(found, rows, strict=True):
        shared = written.keys() & row.keys() - {"certified"}
        assert {"eds_gain_low", "f1_25"} < shared
        assert {name: written[name] for name in shared} == {name: row[name] for name in shared}


def test_true_states_may_be_given_by_number(run, walks):
    write_lines("d.jsonl", [{"frames": (9 * np.eye(3)[[1, 2, 0]]).tolist(), "labels": [1, 2, 0]}])
    assert scores(run("evaluate model.npz d.jsonl"))["map"] == (100, 100)


def test_a_pattern_adds_rows(run, walks):
    truths, grammar = list(map(compress, walks.labels)), Grammar.from_pattern("a.*")
    found = scores(run(f"{WALKS} --methods map --pattern a.*"))
    assert list(found) == ["viterbi", "map", "viterbi+grammar", "map+grammar"]
    assert found["map+grammar"] == expected(walks, truths, "map", grammar=grammar) != found["map"]


def test_one_group_gives_no_interval(run, walks):
    assert {row["eds_low"] for row in run(f"{WALKS} --methods map --group-by walk").rows} == {""}
