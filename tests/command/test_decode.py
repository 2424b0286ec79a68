import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

from runless import Grammar, Lexicon, Posterior, Potentials
from runless.inference import METHODS

WALKS = "decode model.npz walks.csv"


def orders(outcome):
    return [tuple(row["order"].split()) for row in outcome.rows]


def best(walks, **options):
    return [Posterior(item, **options).decode().sequence for item in walks.potentials()]


def test_the_two_state_example_where_viterbi_is_wrong(run):
    emission = np.log([[0.7, 0.3], [0.3, 0.7]])[[0, 0, 0, 0, 1, 0, 1, 0, 1, 1]]
    np.savez("two.npz", version=1, transition=np.log([[0.9, 0.1], [0.1, 0.9]]), emission=emission)
    assert run("decode two.npz -n 2 --format table").out.splitlines() == [
        "id  rank  probability  certified  order",
        "0      1        0.574        yes  0 1",
        "       2        0.191        yes  0",
    ]
    assert orders(run("decode two.npz --method viterbi")) == [("0",)]


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_librarys_answer(run, walks, method):
    outcome = run(f"{WALKS} --method {method}")
    expected = [Posterior(item).decode(method) for item in walks.potentials()]
    assert orders(outcome) == [decoding.sequence for decoding in expected]
    assert [float(row["log_prob"]) for row in outcome.rows] == pytest.approx(
        [decoding.log_prob for decoding in expected]
    )
    assert {row["version"] for row in outcome.rows} == {"1"}
    assert outcome.err == ""


def test_n_best_with_alignments(run, walks):
    objects = run(f"{WALKS} -n 3 --align --format jsonl").objects
    rows = iter(run(f"{WALKS} -n 3 --align").rows)
    for index, (found, item) in enumerate(zip(objects, walks.potentials(), strict=True)):
        assert (found["version"], found["id"], found["error"]) == (1, f"walk{index}", None)
        posterior = Posterior(item)
        for written, decoding in zip(found["decodings"], posterior.top_k(3), strict=True):
            assert tuple(written["order"]) == decoding.sequence
            segments = posterior.align(decoding.sequence)
            for fields, segment in zip(written["segments"], segments, strict=True):
                expected = [segment.label, segment.start, segment.stop, *segment.start_interval]
                names = ["label", "start", "stop", "start_low", "start_high"]
                assert [fields[name] for name in names] == expected
                assert fields["confidence"] == pytest.approx(segment.confidence)
                row = next(rows)
                assert [row[name] for name in names] == list(map(str, expected))
    assert next(rows, None) is None


@pytest.mark.parametrize("options", ["", "-n 2", "-n 2 --align"])
def test_a_weighted_lexicon(run, walks, options):
    words = {"anna": 5, "ax": 1, "xan": 0.01, "nx": 2}
    Path("words").write_text("".join(f"{word}\t{weight}\n" for word, weight in words.items()))
    objects = run(f"{WALKS} --lexicon words --format jsonl {options}").objects
    for found, item in zip(objects, walks.potentials(), strict=True):
        expected = Posterior(item).rank(words, 2 if options else 1)
        assert [tuple(d["order"]) for d in found["decodings"]] == [d.sequence for d in expected]
        assert found["decodings"][0]["score"] == pytest.approx(expected[0].score)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--labels u,u,v", {"labels": list("uuv")}),
        ("--labels a=n", {"labels": list("nnx")}),
        ("--ignore X", {"ignore": ["x"]}),
        ("--min-duration 4", {"min_duration": 4}),
        ("--min-duration a=5", {"min_duration": {"a": 5}}),
    ],
)
def test_label_options(run, walks, line, options):
    assert orders(run(f"{WALKS} {line}")) == best(walks, **options) != best(walks)


def test_a_known_length(run, walks):
    assert {len(order) for order in orders(run(f"{WALKS} --length 5"))} == {5}


@pytest.mark.parametrize("options", ["", "-n 3 --align"])
def test_threads_change_nothing(run, walks, options):
    assert run(f"{WALKS} -j 3 {options}").out == run(f"{WALKS} {options}").out


@pytest.mark.parametrize("form", ["csv", "jsonl", "npy", "npz"])
def test_standard_input_in_each_format(run, walks, form):
    stream = io.BytesIO()
    if form == "csv":
        stream.write(Path("walks.csv").read_text().encode("utf-16"))
    elif form == "npz":
        np.savez(stream, *walks.scores)
    for scores in walks.scores:
        if form == "npy":
            np.save(stream, scores)
        elif form == "jsonl":
            stream.write(f"{json.dumps(scores.tolist())}\n".encode())
    assert orders(run("decode model.npz", stdin=stream.getvalue())) == best(walks)


def test_several_files_are_told_apart(run, walks):
    np.save("one.npy", walks.scores[0])
    outcome = run("decode model.npz one.npy walks.csv")
    assert [row["id"] for row in outcome.rows][:2] == ["one.npy:0", "walks.csv:walk0"]


@pytest.mark.parametrize("options", ["", "-n 1"])
def test_a_bad_sequence_stops_the_run_or_is_skipped(run, walks, options):
    lines = ["[[3, 0, 0]]", "[[0, 0, 0], null]", "[[1, 2]]", "[]", "oops", "[[0, 0, 3]]"]
    lines.insert(5, "[[-Infinity, -Infinity, -Infinity]]")
    Path("data.jsonl").write_text("\n".join(lines))
    Path("out.csv").write_text("old")
    line = f"decode model.npz data.jsonl {options}"

    stopped = run(f"{line} -o out.csv", status=1)
    assert stopped.err.startswith("runless: error: data.jsonl, line 2, sequence 1, frame 1: ")
    assert "--missing skip" in stopped.err
    assert Path("out.csv").read_text() == "old"
    assert not list(Path().glob(".*"))

    going = run(f"{line} --keep-going", status=3)
    assert [row["order"] for row in going.rows] == ["a", "", "", "", "", "", "x"]
    assert [bool(row["error"]) for row in going.rows] == [False, *[True] * 5, False]
    assert going.err.count("runless: skipped: ") == 5
    assert not run(f"{line} -k --missing skip", status=3).rows[1]["error"]


def test_a_missing_value_is_named_by_its_line_and_column(run, walks):
    error = run("decode model.npz", stdin=b"x,n,a\n1,2,3\n\n,2,3\n", status=1).err
    assert "standard input, line 4, sequence 0, frame 1: column 'x' is NaN" in error


def test_the_first_fault_in_a_file_is_the_one_reported(run, walks):
    table = b"sequence,a,n,x\np,1,,3\nq,1,2,3\nq,1,2\n"
    assert "line 2" in run("decode model.npz", stdin=table, status=1).err


def test_options_may_stand_between_files_but_must_be_known(run, walks, capsys):
    assert run("decode model.npz -n 2 walks.csv").out == run(f"{WALKS} -n 2").out
    with pytest.raises(SystemExit, match="2"):
        run(f"{WALKS} --nbest 2")
    assert "unrecognized arguments: --nbest" in capsys.readouterr().err


def test_the_suffix_of_the_output_chooses_its_format(run, walks):
    assert run(f"{WALKS} -o out.jsonl").out == ""
    assert Path("out.jsonl").read_text() == run(f"{WALKS} --format jsonl").out


def test_progress_goes_to_standard_error_alone(run, walks):
    outcome = run(f"{WALKS} --progress")
    assert " sequences" in outcome.err
    assert outcome.out == run(WALKS).out


def test_an_impossible_order_is_valid_json(run):
    # State 0 is the likeliest at both positions, but cannot follow itself.
    weights = np.array([[0, 0.2, 0.2], [0.3, 0, 0], [0.3, 0, 0]])
    with np.errstate(divide="ignore"):
        np.savez("m.npz", version=1, transition=np.log(weights), emission=np.zeros((2, 3)))
    (found,) = run("decode m.npz --method positionwise --align --format jsonl").objects
    assert found["decodings"] == [
        {"order": [0, 0], "probability": 0, "log_prob": None, "certified": False, "segments": []}
    ]


@pytest.mark.parametrize(
    ("label", "in_csv"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-A1", "'-A1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
        ("\x1b[2J\x9b\u202e", r"\x1b[2J\x9b\u202e"),
        ("-1", "-1"),
        ("B-語", "B-語"),
    ],
)
def test_labels_and_ids_stay_text(run, label, in_csv):
    np.savez("m.npz", version=1, transition=[[0.0]], states=[label], emission=[[0.0]], ids=[label])
    (row,) = run("decode m.npz").rows
    assert row["id"] == row["order"] == run("decode m.npz --align").rows[0]["label"] == in_csv
    assert run("decode m.npz --format jsonl").objects[0]["decodings"][0]["order"] == [label]
    for form in ("table", "csv", "jsonl"):
        assert run(f"decode m.npz --align --format {form}").out.replace("\n", "").isprintable()


def test_transitions_that_vary_by_step(run):
    rng = np.random.default_rng(1)
    emission, steps, end = rng.normal(size=(8, 3)), rng.normal(size=(6, 3, 3)), [0, -math.inf, 1]
    np.savez("m.npz", version=1, transition=steps, end=end, emission=emission, lengths=[3, 5])
    parts = [(emission[:3], steps[:2]), (emission[3:], steps[2:])]
    expected = [Posterior(Potentials(*part, end=end)).decode().log_prob for part in parts]
    assert [float(row["log_prob"]) for row in run("decode m.npz").rows] == pytest.approx(expected)


def test_patterns_and_saved_grammars_apply_together(run, walks):
    short, pattern = Grammar.from_pattern(". .? .?"), Grammar.from_pattern("x.*")
    short.save("short.json")
    found = orders(run(f"{WALKS} --grammar short.json --pattern x.*"))
    assert found == best(walks, grammar=short & pattern) != best(walks, grammar=pattern)


def test_sentences_of_a_lexicons_words(run, walks):
    Path("words").write_text("an\nn\n")
    found = orders(
        run(f"{WALKS} --lexicon words --word-delimiter x --word-penalty 2 --budget 9999")
    )
    lexicon = Lexicon(["an", "n"], delimiter="x", penalty=2)
    expected = [Posterior(one).decode(lexicon=lexicon).sequence for one in walks.potentials()]
    assert found == expected != best(walks)


def test_strict_tags(run):
    scores = 3 * np.eye(4)[[2, 1]] + [1, 0, 0, 0]
    states = ["B-X", "I-X", "O", "[PAD]"]
    np.savez("m.npz", version=1, transition=np.zeros((4, 4)), states=states, emission=scores)
    line = "decode m.npz --labels bio --ignore [PAD]"
    potentials = Potentials(scores, np.zeros((4, 4)), states=states)
    strict = Posterior(potentials, labels="bio", ignore=["[PAD]"], grammar=Grammar.strict_tags())
    assert orders(run(line)) == [("O", "X")]
    assert orders(run(f"{line} --strict-tags")) == [strict.decode().sequence] == [("X",)]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"{WALKS} absent.csv", 1, "error: absent.csv: "),
        (f"{WALKS} -o absent/out.csv", 1, "absent/out.csv: No such file"),
        (f"{WALKS} --features a,n", 1, "the features read were a, n;"),
        (f"{WALKS} --calibration walks.csv", 1, "walks.csv"),
        (f"{WALKS} --scores probabilities", 1, "--scores logits"),
        (f"{WALKS} -o walks.csv", 2, "walks.csv is one of the inputs"),
        (f"{WALKS} -o out.xlsx", 2, ".xlsx cannot be written"),
        (f"{WALKS} --labels u,v", 2, "--labels has 2 labels for the 3 states"),
        (f"{WALKS} --ignore q", 2, "--ignore: 'q' is not among"),
        (f"{WALKS} --min-duration long", 2, "--min-duration must be a whole number"),
        (f"{WALKS} -n 3 --method viterbi", 2, "needs --method map"),
        (f"{WALKS} -n 3 --length 2", 2, "cannot be combined"),
        (f"{WALKS} --save-calibration c.json", 2, "needs --calibrate"),
        (f"{WALKS} --pattern (a", 2, "--pattern: "),
        (f"{WALKS} --pattern nn", 2, "'n'"),
        (f"{WALKS} --stay 0.9", 2, "--stay is for data with no model"),
        (f"{WALKS} --format audacity", 2, "needs --frame-rate"),
        ("decode model.npz --lexicon -", 2, "only once"),
        ("decode walks.csv model.npz", 2, "walks.csv is not a model"),
    ],
)
def test_a_mistake_gets_one_line(run, walks, line, status, message):
    outcome = run(line, status=status)
    assert message in outcome.err
    assert "FrameModel" not in outcome.err
    assert (outcome.out, outcome.err.count("\n")) == ("", 1)
