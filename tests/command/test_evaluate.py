import json
from pathlib import Path

import numpy as np
import pytest

from runless import Decoding, Posterior, compress
from runless._command._tally import Tally
from runless.evaluation import edit_score, exact_score
from runless.evaluation._intervals import mean_interval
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


def test_resampling_counts_gives_the_interval_of_resampling_sequences():
    rng = np.random.default_rng(0)
    baseline = rng.choice([0, 25, 50, 100.0], 400)
    eds = np.where(rng.random(400) < 0.2, 100, baseline)
    tally = Tally()
    tally.add([Decoding((), 0.0)] * 400, eds.tolist(), baseline.tolist())
    summary = tally.summary(seed=0)
    for name, values in (("eds", eds), ("eds_gain", eds - baseline)):
        found = [summary[name], summary[f"{name}_low"], summary[f"{name}_high"]]
        assert found == pytest.approx(mean_interval(values, np.arange(400)), abs=0.4)
