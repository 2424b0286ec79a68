"""Gaps, blank lines and marks in files of truths, and the rows and intervals that follow."""

from pathlib import Path

import numpy as np
import pytest

PATH = np.tile([0, 1, 2, 1], 10).repeat(10)
LABELS = ["abc"[state] for state in PATH]
LINE = "evaluate x.csv --stay 0.9 --methods map"


def write(names="abc", noise=0.0):
    scores = 3 * np.eye(3)[PATH] + noise * np.random.default_rng(0).normal(size=(400, 3))
    rows = [f"{a},{b},{c},{names[state]}" for (a, b, c), state in zip(scores, PATH, strict=True)]
    Path("x.csv").write_text("\n".join(["a,b,c,label", *rows, ""]))


def score(run, lines, flags=""):
    write()
    Path("truth.txt").write_text("".join(f"{line}\n" for line in lines))
    outcome = run(f"{LINE} --truth truth.txt {flags}")
    return float(outcome.rows[-1]["eds"]), outcome.err


def test_frames_outside_the_segments_have_no_label(run):
    rows = [f"{at}\t{at + 10}\t{LABELS[at]}" for at in (*range(50, 150, 10), 300)]
    eds, err = score(run, rows)
    assert eds == 100
    assert "no true label: 290 of 400" in err
    assert score(run, rows, "--ignore a")[0] < 50


def test_slivers_from_rounding_are_no_gaps(run):
    rows = [f"{at / 10}\t{at / 10 + 0.94}\t{LABELS[at]}" for at in range(0, 400, 10)]
    eds, err = score(run, rows, "--frame-rate 10")
    assert eds == 100
    assert "label" not in err


@pytest.mark.parametrize(
    ("lines", "n_unlabelled"),
    [
        ([*np.repeat(LABELS[:200], 2), *[""] * 400], 200),
        ([*LABELS[:100], *[""] * 100, *LABELS[200:-1]], 100),
        ([*LABELS[:100], "", "", *LABELS[102:], *[""] * 9], 2),
        (["", *LABELS], 0),
        ([line for label in LABELS for line in ("", label)], 0),
    ],
)
def test_blank_lines(run, lines, n_unlabelled):
    eds, err = score(run, lines)
    assert eds == 100
    assert f"no true label: {n_unlabelled} of" in err if n_unlabelled else "label" not in err


@pytest.mark.parametrize("blank", [0, 1])
def test_a_double_spaced_file_that_is_one_label_short(run, blank):
    lines = [line for label in LABELS[:-1] for line in np.roll(["", label], blank)]
    eds, err = score(run, lines)
    assert eds == 100
    assert "399 labels for 400 frames" in err
    assert "no true label" not in err


def test_a_segment_shorter_than_a_frame_is_not_lost_in_silence(run):
    _, err = score(run, ["0\t1\ta", "1\t1.02\tc", "1.02\t2\tb"], "--frame-rate 10")
    assert "shorter than one (1 in all)" in err


@pytest.mark.parametrize("mark", ["-1", "None"])
def test_a_mark_that_may_be_a_class(run, mark):
    line = "fit x.csv --labels learn -o c.json"
    write([mark, 1, 1])
    assert "leaves only the label 1" in run(line, status=1).err
    write([mark, 0, 1])
    err = run(line).err
    assert f"'{mark}' was taken for no label 100 times" in err
    assert f"100 of 400 (marks found: '{mark}')" in err
    assert "no label" not in run(f"{line} --ignore={mark}").err
    (row,) = run(f"decode x.csv --calibration c.json --ignore={mark}").rows
    assert row["order"].split() == ["0", "1", "0"] * 10


def test_learnt_labels_leave_a_classifiers_plain_rows_their_transitions(run):
    write(noise=1.2)
    line = "evaluate x.csv --calibrate x.csv --methods map"
    named, learnt = (
        [row["eds"] for row in run(line + end).rows] for end in ("", " --labels learn")
    )
    assert learnt[:3] == named[:3]
    assert float(learnt[1]) > float(learnt[0]) + 20


def test_fit_is_refused_where_it_would_lose_learnt_labels(run):
    write()
    assert "learnt labels included" in run("decode x.csv --labels learn --fit", status=2).err
