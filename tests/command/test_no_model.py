"""A classifier's scores with no model: tables, arrays, folders, and truths that lie apart."""

import gzip
import json
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import runless
from runless.evaluation import edit_score

STATES = ["rest", "walk", "run"]
RNG = np.random.default_rng(0)
PATHS = [RNG.permutation(3).repeat(RNG.integers(12, 25, size=3)) for _ in range(8)]
LOGITS = [2 * (2 * np.eye(3)[path] + RNG.normal(size=(len(path), 3))) for path in PATHS]
X = [np.exp(x) / np.exp(x).sum(axis=1, keepdims=True) for x in LOGITS]
FRAMES = [[STATES[state] for state in path] for path in PATHS]
STICKY = runless.FrameModel(runless.sticky_transition(3, 0.9), states=STATES)


def check(outcome, decodings=None):
    decodings = decodings or runless.decode(STICKY, X)
    assert [row["order"] for row in outcome.rows] == [" ".join(one.sequence) for one in decodings]
    assert [float(row["log_prob"]) for row in outcome.rows] == pytest.approx(
        [one.log_prob for one in decodings]
    )


def table(arrays=X, names=STATES, **more):
    """`more` has further columns, each as a function of the sequence and the frame."""
    rows = [
        [f"v{index}", *(cell(index, frame) for cell in more.values()), *row]
        for index, array in enumerate(arrays)
        for frame, row in enumerate(array.tolist())
    ]
    return "".join(",".join(map(str, row)) + "\n" for row in [["sequence", *more, *names], *rows])


def write_table(name="p.csv", **options):
    Path(name).write_text(table(label=lambda index, frame: FRAMES[index][frame], **options))


def write_folder(arrays="set/predictions", truths="set/groundTruth", turn=lambda x: x.T, X=LOGITS):
    for folder in (arrays, truths):
        Path(folder).mkdir(parents=True, exist_ok=True)
    Path("set/mapping.txt").write_text("2 run\n0 rest\n1 walk\n")
    for index, (x, frames) in enumerate(zip(X, FRAMES, strict=True)):
        np.save(f"{arrays}/v{index}.npy", turn(x))
        Path(f"{truths}/v{index}.txt").write_text("\n".join(frames) + "\n")


def spans(frames):
    stop = 0
    for label, run in groupby(frames):
        start, stop = stop, stop + len(list(run))
        yield start, stop, label


@pytest.mark.parametrize(
    ("arrays", "kind"),
    [(X, "probabilities"), (LOGITS, "logits"), (list(map(np.log, X)), "log_probabilities")],
)
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"t": lambda _, frame: frame / 100, "person": lambda index, _: index % 2},
        {"half": lambda index, _: index // 4},
        {"frame": lambda _, frame: frame, "note": lambda *_: "none taken"},
    ],
    ids=["bare", "numbers", "zeros", "text"],
)
def test_the_columns_name_the_states(run, arrays, kind, more):
    outcome = run("decode --stay 0.9", stdin=table(arrays, **more).encode())
    check(outcome)
    assert f"as {kind} of the states 'rest', 'walk', 'run'" in outcome.err


def test_a_confidence_is_no_state(run):
    text = table(confidence=lambda index, frame: X[index][frame].max())
    check(run("decode --stay 0.9", stdin=text.encode()))
    assert "do not add up to 1" in run("decode --stay 0.9", stdin=b"a,b\n0.9,0.8\n").err


def test_unnamed_states_and_their_truths_count_from_0(run):
    np.savetxt("p.txt", X[0])
    np.save("y.npy", PATHS[0])
    np.savez("both.npz", probs=X[0], labels=PATHS[0])
    found = run("evaluate p.txt --no-header --truth y.npy --stay 0.99 --methods viterbi")
    assert found.out == run("evaluate both.npz --stay 0.99 --methods viterbi").out
    assert found.rows[-1]["exact"] == "100.0"


def test_a_prefix_is_no_part_of_a_name_and_later_files_are_read_by_name(run):
    Path("a.csv").write_text(table(X[:1], [f"prob_{name}" for name in STATES]))
    Path("b.csv").write_text(table([x[:, ::-1] for x in X[1:]], STATES[::-1]))
    check(run("decode a.csv b.csv --stay 0.9"))
    Path("b.csv").write_text(table(X[1:], ["rest", "walk", "jump"]))
    assert "its columns are" in run("decode a.csv b.csv --stay 0.9", status=1).err


@pytest.mark.parametrize("turn", [lambda x: x, lambda x: x.T])
def test_arrays_either_way_round(run, turn):
    np.savez("p.npz", *map(turn, X))
    check(run("decode p.npz --stay 0.9 --states rest,walk,run"))
    check(run("decode p.npz --stay 0.9 --labels rest,walk,run"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\n0.5\n", "a column of scores for each state"),
        ("a,b\n30,70\n", "add up to 100"),
        ("a,a\n0.5,0.5\n", "two columns are named 'a'"),
        ("a,b\n0.5,0.5\n0.5,0.5\n1.5,0.5\n", "line 4, sequence 0, frame 2"),
        ("a,b\n0.5,0.5\n0.5,0.5\nhigh,0.5\n", "line 4"),
        ("a,b,c\n" + "0.5,0.5,0\n" * 300 + "0.1,0.1,0.8\n", "line 302, sequence 0, frame 300"),
        ("[[1, 2, 3, 4], [5, 6, 7, 8]]\n", "--states"),
        ('["a", "b"]\n', "a score for each state"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_with_no_model(run, content, message):
    assert message in run("decode", stdin=content.encode(), status=1).err


def test_transitions_are_learnt_without_labels_and_beat_the_argmax(run):
    write_table()
    check(run("decode p.csv"), runless.upgrade(runless.FrameModel(states=STATES)).fit(X).decode(X))
    rows = {row["decoder"]: float(row["eds"]) for row in run("evaluate p.csv").rows}
    best_frames = [runless.compress(np.take(STATES, x.argmax(axis=1))) for x in X]
    assert rows["argmax"] == edit_score(map(runless.compress, FRAMES), best_frames)
    assert rows["map"] > rows["argmax"] + 5


@pytest.mark.parametrize(
    ("options", "y", "groups"),
    [("--no-labels", None, None), ("--group half", FRAMES, list("00001111"))],
)
def test_fit_writes_what_python_fits(run, options, y, groups):
    write_table(half=lambda index, _: index // 4)
    outcome = run(f"fit p.csv --method viterbi -o c.json {options}")
    assert f"fitted {'with' if y else 'without'} labels, on 8 sequences" in outcome.err
    fitted = runless.upgrade(runless.FrameModel(states=STATES), method="viterbi")
    check(run("decode p.csv --calibration c.json"), fitted.fit(X, y, groups=groups).decode(X))


def test_fit_warns_of_sequences_with_no_labels_among_others(run):
    write_table()
    Path("bare.csv").write_text(table())
    assert "without labels" in run("fit bare.csv -o c.json").err
    assert "no label: 8 of 16" in run("fit p.csv bare.csv -o c.json").err


@pytest.mark.parametrize("name", ["p.csv.gz", "p.parquet", "p.feather", "-"])
def test_compressed_and_columnar_files(run, name):
    write_table()
    if name == "p.csv.gz":
        Path(name).write_bytes(gzip.compress(Path("p.csv").read_bytes()))
    else:
        pytest.importorskip("pyarrow")
        from pyarrow import csv, feather, parquet

        parquet.write_table(csv.read_csv("p.csv"), "p.parquet", row_group_size=100)
        feather.write_feather(csv.read_csv("p.csv"), "p.feather", chunksize=100)
    piped = Path("p.parquet").read_bytes() if name == "-" else b""
    line = "evaluate --stay 0.9 --methods map --align"
    assert run(f"{line} {name}", stdin=piped).out == run(f"{line} p.csv").out
    if name != "-":
        Path(name).write_bytes(Path(name).read_bytes()[:-30])
        assert name in run(f"{line} {name}", status=1).err


@pytest.mark.parametrize(
    ("layout", "path"),
    [
        ({}, "set"),
        ({"turn": lambda x: x}, "set/predictions"),
        ({"turn": lambda x: x.T[None], "arrays": "set", "truths": "set"}, "set/"),
    ],
)
def test_an_action_segmentation_folder(run, layout, path):
    write_folder(**layout)
    write_table()
    Path("set/features").mkdir()
    np.save("set/features/v0.npy", np.zeros((2048, 9)))
    outcome = run(f"decode {path} --stay 0.9")
    check(outcome)
    assert [row["id"] for row in outcome.rows] == [f"v{index}" for index in range(8)]
    line = "evaluate --stay 0.9 --methods map --align"
    assert run(f"{line} {path}").out == run(f"{line} p.csv").out


def test_a_folders_truths_are_checked(run):
    write_folder()
    line = "evaluate set --stay 0.9 --methods map"
    expected, truth = run(line).out, Path("set/groundTruth/v3.txt")
    truth.write_text("\n".join(np.repeat(FRAMES[3], 2)))
    thinned = run(line)
    assert (thinned.out, "one in 2 is used" in thinned.err) == (expected, True)
    truth.write_text("\n".join(FRAMES[3][10:]))
    assert "v3.txt has" in run(line, status=1).err
    truth.unlink()
    assert "sequence v3: set/groundTruth has no truth for it" in run(line).err
    assert "one of the inputs" in run(f"{line} -o set/mapping.txt", status=2).err


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("video,start,stop,label\n", lambda v, a, b, s: f"v{v},{a},{b},{s}", ""),
        ("Action;Video;Start frame;End frame\n", lambda v, a, b, s: f"{s};v{v};{a + 1};{b}", ""),
        (
            "id\tonset\toffset\tlabel\n",
            lambda v, a, b, s: f"v{v}\t{a / 8}\t{b / 8}\t{s}",
            "--frame-rate 8",
        ),
    ],
)
def test_truth_from_a_table_of_segments(run, header, row, options):
    write_table()
    rows = [row(v, *span) for v, frames in enumerate(FRAMES) for span in spans(frames)]
    Path("t.csv").write_text(header + "\n".join(reversed(rows)))
    Path("bare.csv").write_text(table())
    line = "evaluate --stay 0.9 --methods map --align"
    assert run(f"{line} bare.csv --truth t.csv {options}").out == run(f"{line} p.csv").out


@pytest.mark.parametrize(
    ("track", "options", "status", "expected"),
    [
        ("0.0\t1.0\ta\n\\\t9.0\t99.0\n1.0\t3.0\tb\n3.0\t4.0\ta\n", "", 0, "100.0"),
        ("0,0\t1,0\ta\n3,0\t4,0\ta\n", "--frame-rate 1 --ignore b --align", 0, "100.0"),
        ("0.0\t1.0\ta\n3.0\t4.0\ta\n", "--frame-rate 1", 0, "--ignore"),
        ("0.0\t4.0\ta\n", "--align", 1, "--frame-rate"),
        ("0.0\t4.0\ta\n", "--frame-rate 50", 1, "line 1: it stops at frame 200 of 4"),
        ("0.0\t4.0\ta\n1.0\t2.0\tb\n", "", 1, "line 2: this segment lies within that of line 1"),
        ("0.0\t4.0\ta\n4.0\t4.0\tb\n", "", 1, "line 2: a segment must stop after it starts"),
        ('"0"\t"1"\t"a"\n"1"\t"4"\t"q"\n', "", 0, "in track.txt, line 2, the true label 'q'"),
        ("0.0\t4.0\n", "", 1, "not a start, a stop and a label"),
    ],
)
def test_truth_from_an_audacity_track(run, track, options, status, expected):
    Path("track.txt").write_text(track)
    line = f"evaluate --stay 0.5 --truth track.txt {options}"
    outcome = run(line, stdin=b"a,b\n1,0\n0,1\n0,1\n1,0\n", status=status)
    assert outcome.rows[-1]["eds"] == expected if expected == "100.0" else expected in outcome.err


@pytest.mark.parametrize(
    ("output", "rate"),
    [
        ("segments -o out", ""),
        ("segments -o out", "--frame-rate 29.97"),
        ("audacity -o out/", "--frame-rate 29.97"),
    ],
)
def test_written_segments_read_back_as_the_same(run, output, rate):
    write_table()
    run(f"decode p.csv --stay 0.9 {rate} --format {output}")
    rows = run(f"evaluate p.csv --stay 0.9 --methods map --align --truth out {rate}").rows
    assert (rows[-1]["exact"], rows[-1]["f1_50"]) == ("100.0", "100.0")


def test_loose_files_find_their_truths_by_name(run):
    write_folder(X=X)
    line = "evaluate set/predictions/v1.npy set/predictions/v2.npy --states set/mapping.txt"
    line += " --stay 0.99 --methods viterbi --truth set/groundTruth"
    assert run(line).rows[-1]["exact"] == "100.0"
    assert "the truth of one sequence" in run(f"{line}/v1.txt", status=1).err


def test_more_orders_reach_the_fit(run, monkeypatch):
    given = {}

    def calibrate(*_, **options):
        given.update(options)
        return runless.Calibration()

    monkeypatch.setattr("runless._command._pipeline.calibrate", calibrate)
    write_table()
    Path("orders").write_text("rest Run\n\nrest run\n")
    run("fit p.csv -o c.json --more-orders orders --group-by v([0-3]?)")
    assert given["more_orders"] == [("rest", "run")] * 2
    assert given["groups"] == [*"0123", "", "", "", ""]


def test_label_tracks(run):
    line = "decode --stay 0.5 --format audacity --frame-rate 4"
    one = json.dumps({"id": "../up", "frames": [[1, 0], [0, 1], [0, 1]]}).encode() + b"\n"
    assert run(line, stdin=one).out == "0.000000\t0.250000\t0\n0.250000\t0.750000\t1\n"
    assert "--output" in run(f"{line} -o t.txt", stdin=one + b"[[1, 0]]", status=1).err
    run(f"{line} -o out/", stdin=one + b"[[1, 0], null]", status=1)
    twice = one + b"[[1, 0]]\n" + one
    assert "share the track" in run(f"{line} -o out/", stdin=twice, status=1).err
    assert list(Path().iterdir()) == []
    run(f"{line} -o out/", stdin=one)
    assert [str(path.parent) for path in Path().rglob("*.txt")] == ["out"]
