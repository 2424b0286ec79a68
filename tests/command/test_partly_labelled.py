"""Files in which some frames, or some sequences, have no true label."""

import json
from pathlib import Path

import numpy as np
import pytest

from runless import Calibration
from runless.evaluation import compare
from runless.inference import calibrate

EVALUATE = "evaluate model.npz --methods map --align --format jsonl"
SCORES = ("exact", "eds", "eds_low", "eds_gain", "f1_50")


@pytest.fixture
def partly(walks):
    """The same walks, with no label for frames 3 to 6."""
    walks.labels = [[*one[:3], *[None] * 4, *one[7:]] for one in walks.labels]
    return walks


def marked(labels, mark):
    return [mark if label is None else label for label in labels]


def write_table(path, walks, indices=range(12), mark="", column="label"):
    lines = ["sequence,a,n,x" + f",{column}" * bool(column)]
    for at in indices:
        for frame, label in zip(walks.scores[at], marked(walks.labels[at], mark), strict=True):
            cells = [f"walk{at}", *map(repr, frame.tolist()), *[label] * bool(column)]
            lines.append(",".join(cells))
    Path(path).write_text("\n".join(lines) + "\n")


def write_lines(path, objects):
    Path(path).write_text("".join(json.dumps(fields) + "\n" for fields in objects))


def scores(rows):
    return {row["decoder"]: pytest.approx([row[name] for name in SCORES]) for row in rows}


def check(outcome, walks, indices=range(12)):
    """The scores are those of the library, on these sequences."""
    potentials, labels = (
        [part[at] for at in indices] for part in (walks.potentials(), walks.labels)
    )
    rows = compare(potentials, None, labels, methods=["map"]).rows
    assert {row["decoder"]: [row[name] for name in SCORES] for row in outcome.objects} == scores(
        rows
    )


@pytest.mark.parametrize("mark", ["", " ", "NA", "nan", "NULL", "None", "#N/A", "-1", "-1.0"])
def test_only_the_labelled_frames_of_a_table_are_scored(run, partly, mark):
    write_table("d.csv", partly, mark=mark)
    outcome = run(f"{EVALUATE} d.csv")
    check(outcome, partly)
    assert f"no true label: 48 of {sum(map(len, partly.labels))}" in outcome.err
    assert "warning" not in outcome.err


@pytest.mark.parametrize("flag", ["", "--align"])
def test_a_segment_among_unlabelled_frames_is_no_error(run, walks, flag):
    frames = (9 * np.eye(3)[[0, 0, 1, 1, 0, 2]]).tolist()
    write_lines("d.jsonl", [{"frames": frames, "labels": ["a", "a", None, None, "a", "x"]}])
    assert {row["eds"] for row in run(f"evaluate model.npz d.jsonl {flag}").rows} == {"100.0"}
    rows = run(f"evaluate d.jsonl --states a,n,x --stay 0.5 {flag}").rows
    assert {row["eds"] for row in rows} == {"100.0"}


def test_fit_learns_from_the_rest_and_keeps_the_frames(run, partly):
    partly.scores = [x + np.array([2, 0, 0]) for x in partly.scores]
    write_table("d.csv", partly)
    assert "no true label: 48 of" in run("fit model.npz d.csv -o c.json").err
    expected = calibrate(partly.potentials(), partly.labels)
    assert Calibration.load("c.json") == expected != Calibration()


@pytest.mark.parametrize("mark", [None, float("nan"), -1, ""])
def test_json(run, partly, mark):
    pairs = zip(partly.scores, partly.labels, strict=True)
    write_lines("d.jsonl", [{"frames": x.tolist(), "labels": marked(y, mark)} for x, y in pairs])
    check(run(f"{EVALUATE} d.jsonl"), partly)


@pytest.mark.parametrize("mark", [np.nan, -1])
def test_arrays(run, partly, mark):
    labels = [mark if a is None else "anx".index(a) for one in partly.labels for a in one]
    lengths = list(map(len, partly.labels))
    np.savez("d.npz", frames=np.vstack(partly.scores), labels=labels, lengths=lengths)
    check(run(f"{EVALUATE} d.npz"), partly)


def test_nulls_in_parquet(run, partly):
    pandas, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    write_table("d.csv", partly)
    pandas.read_csv("d.csv").to_parquet("d.parquet")
    check(run(f"{EVALUATE} d.parquet"), partly)


def as_lines(labels, mark):
    return "".join(f"{label}\n" for label in marked(labels, mark))


def as_segments(labels, mark):
    return "".join(f"{at}\t{at + 1}\t{label}\n" for at, label in enumerate(marked(labels, mark)))


@pytest.mark.parametrize("form", [as_lines, as_segments])
@pytest.mark.parametrize("mark", ["", "NA"])
def test_truth_files_of_which_one_is_absent(run, partly, form, mark):
    Path("truths").mkdir()
    for at in range(1, 12):
        Path(f"truths/walk{at}.txt").write_text(form(partly.labels[at], mark))
    outcome = run(f"{EVALUATE} walks.csv --truth truths")
    check(outcome, partly, range(1, 12))
    assert "sequence walk0: truths has no truth for it" in outcome.err


def test_blank_lines_that_are_not_frames_are_still_skipped(run, walks):
    Path("truths").mkdir()
    for at, labels in enumerate(walks.labels):
        Path(f"truths/walk{at}.txt").write_text("\n\n".join(labels) + "\n\n")
    check(run(f"{EVALUATE} walks.csv --truth truths"), walks)


def test_gaps_between_segments_keep_their_meaning(run, walks):
    write_lines("d.jsonl", [(9 * np.eye(3)[[0, 1, 0, 2, 2]]).tolist()])
    line = "evaluate model.npz d.jsonl --truth t.txt --methods map"
    Path("t.txt").write_text("0\t1\ta\n2\t4\ta\n")
    assert float(run(line).rows[0]["eds"]) == pytest.approx(25)  # a n a x, against a
    Path("t.txt").write_text("0\t1\ta\n2\t3\ta\n3\t5\t\n")
    assert run(f"{line} --ignore n").rows[0]["eds"] == "100.0"


@pytest.mark.parametrize("name", ["", "NA", "-1"])
def test_a_mark_that_names_a_state_is_a_label(run, walks, name):
    np.savez("m.npz", version=1, transition=np.zeros((2, 2)), states=["a", name])
    write_lines("d.jsonl", [{"frames": [[9, 0]] * 3, "labels": ["a", name, "a"]}])
    outcome = run("evaluate m.npz d.jsonl --methods map")
    assert float(outcome.rows[0]["eds"]) == pytest.approx(100 / 3)
    assert outcome.err == ""
    assert run("evaluate m.npz d.jsonl --methods map", f"--ignore={name}").rows[0]["eds"] == "50.0"


@pytest.mark.parametrize(("column", "flag"), [("label", ""), ("phase", "--label phase")])
def test_a_file_with_no_column_of_labels_beside_others(run, walks, column, flag):
    write_table("one.csv", walks, range(2), column=None)
    write_table("two.csv", walks, range(2, 12), column=column)
    outcome = run(f"{EVALUATE} one.csv two.csv {flag}")
    check(outcome, walks, range(2, 12))
    assert "warning: one.csv, line 2" in outcome.err
    assert "with no label: 2 of 12" in outcome.err
    assert "fitted with labels" in run(f"fit model.npz one.csv two.csv {flag} -o c.json").err
    assert len(run(f"decode model.npz one.csv --calibrate two.csv {flag}").rows) == 2


@pytest.mark.parametrize(
    "absent", [{}, {"labels": None}, {"order": None}, {"order": ""}, {"order": "null"}]
)
def test_a_line_with_no_truth_beside_others(run, walks, absent):
    pairs = zip(walks.scores, walks.labels, strict=True)
    lines = [{"frames": x.tolist(), "labels": y} for x, y in pairs]
    write_lines("d.jsonl", [*lines, {"frames": [[0, 0, 0]], **absent}])
    outcome = run(f"{EVALUATE} d.jsonl")
    check(outcome, walks)
    assert "warning: d.jsonl, line 13" in outcome.err


def test_an_empty_order_is_true_where_labels_are_ignored(run, walks):
    write_lines("d.jsonl", [{"frames": [[9, 0, 0]], "order": ""}])
    assert run("evaluate model.npz d.jsonl --ignore a").rows[0]["exact"] == "100.0"


@pytest.mark.parametrize("command", ["evaluate", "fit -o c.json", "decode walks.csv --calibrate"])
def test_no_label_at_all_is_an_error(run, walks, command):
    walks.labels = [[None] * len(one) for one in walks.labels]
    write_table("d.csv", walks)
    first, *rest = command.split()
    outcome = run(f"{first} model.npz {' '.join(rest)} d.csv", status=1)
    assert "d.csv, line 2, sequence walk0: it has no true label" in outcome.err
    assert not Path("c.json").exists()


@pytest.mark.parametrize("command", ["evaluate", "fit -o c.json"])
@pytest.mark.parametrize("files", ["one.csv", "one.csv two.csv", "d.jsonl"])
def test_a_misspelt_name_is_an_error(run, walks, command, files):
    write_table("one.csv", walks, column="phase")
    write_table("two.csv", walks, column="phase")
    write_lines("d.jsonl", [{"frames": [[9, 0, 0]], "phase": ["a"]}] * 2)
    assert "'phsae'" in run(f"{command} model.npz {files} --label phsae", status=1).err


def test_a_misspelt_heading_in_one_file_is_reported(run, walks):
    write_table("one.csv", walks, column="phase")
    write_table("two.csv", walks, column="phsae")
    for command in ("evaluate", "decode"):
        outcome = run(f"{command} model.npz one.csv two.csv --label phase")
        assert "warning: two.csv" in outcome.err
        assert "there is no column 'phase'" in outcome.err


def test_fit_loses_only_the_frames_of_a_label_that_no_state_has(run, walks):
    walks.scores = [x + np.array([2, 0, 0]) for x in walks.scores]
    for labels in walks.labels:
        labels[1] = "q"
    write_table("d.csv", walks)
    outcome = run("fit model.npz d.csv -o c.json")
    assert "warning: d.csv, line 3, sequence walk0, frame 1: the true label 'q'" in outcome.err
    assert outcome.err.count("'q'") == 1
    assert Calibration.load("c.json") != Calibration()


@pytest.mark.parametrize(
    "text",
    [
        "\tw:x\n\tw:y\nA\tw:x\nB\tw:y\n",
        "x NA\ny NA\nx NA\ny NA\nx A\ny B\n",
        "x\t\ny\t\nx\tA\ny\tB\nx\tA\ny\tB\n",
    ],
    ids=["crfsuite", "conll", "conll with tabs"],
)
def test_tokens(run, text):
    trainer = pytest.importorskip("pycrfsuite").Trainer(verbose=False)
    for _ in range(20):
        trainer.append([{"w": "x"}, {"w": "y"}] * 2, ["A", "B"] * 2)
    trainer.train("m.crfsuite")
    Path("d.txt").write_text(text.replace("w:", "w\\:"))
    outcome = run("evaluate m.crfsuite d.txt --methods map")
    assert {row["eds"] for row in outcome.rows} == {"100.0"}
    assert "frames with no true label" in outcome.err


def test_a_start_that_the_model_forbids_is_named_by_its_line(run, walks):
    for at, labels in enumerate(walks.labels):
        labels[0] = "x" if at == 1 else "a"
    write_table("d.csv", walks)
    start = [0, 0, -np.inf]
    np.savez("m.npz", version=1, transition=walks.transition, start=start, states=walks.states)
    line = 2 + len(walks.labels[0])
    assert f"in d.csv, line {line}, sequence walk1" in run("fit m.npz d.csv -o c.json").err
