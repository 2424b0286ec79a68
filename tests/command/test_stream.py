import json
import select
import subprocess
import sys
from pathlib import Path

import pytest

import runless


def test_each_sequence_gets_the_librarys_segments(run, walks):
    rows = run("stream model.npz walks.csv --lag 3 --pattern a.*").rows
    expected = []
    for index, scores in enumerate(walks.scores):
        live = runless.stream("model.npz", lag=3, grammar=runless.Grammar.from_pattern("a.*"))
        segments = live.push(scores) + live.close()
        expected += [(f"walk{index}", one.label, one.start, one.stop) for one in segments]
    assert [(r["id"], r["label"], int(r["start"]), int(r["stop"])) for r in rows] == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs select on a pipe")
@pytest.mark.parametrize(
    ("header", "row"), [("a,b\n", "{},{}\n"), ("", "[{}, {}]\n")], ids=["csv", "jsonl"]
)
def test_a_segment_is_written_while_the_input_is_still_open(header, row):
    line = "-m runless stream --stay 0.9 --lag 2 --format jsonl"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, *line.split()], **pipes) as process:
        process.stdin.write((header + row.format(1, 0) * 3 + row.format(0, 1) * 4).encode())
        is_ready = select.select([process.stdout], [], [], 60)[0]
        process.stdin.close()
        segments = [json.loads(line) for line in process.stdout]
    assert is_ready
    assert [(one["start"], one["stop"]) for one in segments] == [(0, 3), (3, 7)]


@pytest.mark.parametrize("cell", ["nan", "oops"])
def test_a_bad_frame_is_named_after_what_was_final_is_written(run, walks, cell):
    Path("d.csv").write_text("a,n,x\n" + "9,0,0\n" * 2 + "0,9,0\n" * 300 + f"0,{cell},0\n")
    outcome = run("stream model.npz d.csv --lag 2", status=1)
    assert [row["label"] for row in outcome.rows] == ["a"]
    assert "line 304, sequence 0, frame 302" in outcome.err


def test_a_classifier_needs_its_transitions(run):
    assert "--stay" in run("stream --lag 5", stdin=b"a,b\n1,0\n", status=2).err
