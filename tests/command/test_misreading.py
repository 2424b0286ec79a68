"""Files that are easy to misread, through the command. The model's states are rest, walk, run."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import runless

STATES = ["rest", "walk", "run"]


@pytest.fixture
def decode(run):
    """The orders for one file."""
    np.savez("m.npz", version=1, transition=np.zeros((3, 3)), states=STATES)

    def decode(content, options="", name="d.csv", model="m.npz", status=0):
        Path(name).write_bytes(content.encode())
        outcome = run(f"decode {model} {name} {options}", status=status)
        return [row["order"] for row in outcome.rows], outcome.err

    return decode


@pytest.fixture
def tagger(run):
    """A CRFsuite model in the file "crf", for which each word has its own label."""
    trainer = pytest.importorskip("pycrfsuite").Trainer(verbose=False)
    tokens = [{"word": "a", "pos": "N"}, {"word": '"', "pos": "P"}, {"word": "c", "pos": "V"}]
    for token, label in zip(tokens, "ABC", strict=True):
        trainer.append([token] * 2, [label] * 2)
    trainer.set("c2", 0.001)
    trainer.append(tokens * 2, list("ABC" * 2))
    trainer.train("crf")


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("p_run,p_rest,p_walk", ""),
        ("Run prob,Rest prob,Walk prob", ""),
        ("run,rest,walk", "--features run..walk"),
    ],
)
def test_columns_are_matched_by_name(decode, header, options):
    assert decode(f"{header}\n9,0,0\n", options) == (["run"], "")


def test_columns_that_half_match_are_refused(decode):
    _, error = decode("run,rest,other\n9,0,0\n", status=1)
    assert "'run'" in error
    assert "'walk'" in error
    assert decode("a,b,c\n9,0,0\n")[0] == ["rest"]


def test_probabilities_under_a_model_that_does_not_say(decode):
    table = "rest,walk,run\n0.1,0.8,0.1\n0.3,0.3,0.4\n"
    assert "--scores probabilities" in decode(table)[1]
    assert decode(table, "--scores probabilities")[1] == decode(table, "--scores logits")[1] == ""


def test_blank_lines_between_rows_of_numbers(decode):
    table = "rest,walk,run\n9,0,0\n9,0,0\n\n0,9,0\n\n"
    found, error = decode(table)
    assert found == ["rest walk"]
    assert "line 5" in error
    assert "--blank-lines split" in error
    assert decode(table, "--blank-lines split") == (["rest", "walk"], "")
    assert decode(table.replace("\n", "\r\r\n")) == (["rest walk"], "")


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("d.tsv", "word\tlabel\na\tA\nc\tC\n\nc\tC\n", ""),
        ("d.txt", "word\tlabel\na\tA\nc\tC\n\nc\tC\n", ""),
        ("d.tsv", "a\tA\nc\tC\n\nc\tC\n", ""),
        ("d.txt", "-DOCSTART- -X- O\n\na N A\nc V C\n\nnew V C\n", ""),
        ("d.conllu", "# text = a c\n1\ta\tA\t_\n2\tc\tC\t_\n\n# text = c\n1\tc\tC\t_\n", ""),
        ("d.conll", "A a\nC c\n\nC c\n", "--columns label,word"),
    ],
)
def test_blank_lines_between_sentences(decode, run, tagger, name, text, options):
    assert decode(text, options, name, "crf") == (["A C", "C"], "")
    assert run(f"evaluate crf {name} {options}").rows[0]["exact"] == "100.0"


def test_a_quote_is_a_token_in_conll_columns(decode, tagger):
    assert decode('a N A\n" P B\nc V C\n', "", "d.txt", "crf")[0] == ["A B C"]


@pytest.mark.parametrize(
    "text",
    [
        "A\tword\\:a\n\t\nC\tword\\:c\n",
        "A\tword\\:a\n?\nC\tword\\:c\n",
        "A\tword\\:a\nB\tx\ry\tz\nC\tword\\:c\n",
    ],
)
def test_crfsuites_own_reading(run, tagger, text):
    (found,) = run("decode crf --align --format jsonl", stdin=text.encode()).objects
    assert found["decodings"][0]["segments"][-1]["stop"] == 3


@pytest.mark.parametrize("name", ["d.npy", "d.npz"])
def test_the_models_own_axes(run, name):
    torch, torchcrf = pytest.importorskip("torch"), pytest.importorskip("torchcrf")
    model, X = torchcrf.CRF(2, batch_first=False), np.random.default_rng(0).normal(size=(5, 3, 2))
    torch.save(model, "m.pt")
    np.save("d.npy", X)
    np.savez("d.npz", frames=X, lengths=[5, 5, 5])
    rows = run(f"decode m.pt {name} --allow-pickle").rows
    expected = [one.log_prob for one in runless.decode(model, X)]
    assert [float(row["log_prob"]) for row in rows] == pytest.approx(expected)


def test_numbers_that_read_two_ways(decode):
    Path("words").write_text("rest;1.500\nwalk;2\n")
    table = "rest;walk;run\n1;0;0\n"
    assert "could be 1.5 or 1500" in decode(table, "--lexicon words", status=1)[1]
    assert decode(table, "--lexicon words --decimal comma")[0] == ["rest"]
    assert "--decimal point" in decode("rest;walk;run\n1.500;9;0\n", status=1)[1]
    assert decode("rest;walk;run\n1.500;9;0.25\n")[0] == ["walk"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.csv", "0,1,2\n0,9,0\n0,0,9\n"),
        ("d.csv", ",0,1,2\n0,0,9,0\n1,0,0,9\n"),
        ("d.txt", "# run walk rest\n0.0e+00 9.0e+00 0.0e+00\n9.0e+00 0.0e+00 0.0e+00\n"),
        ("d.csv", "# run walk rest\n0,9,0\n9,0,0\n"),
        ("d.txt", '"run" "walk" "rest"\n"1" 0 9 0\n"2" 9 0 0\n'),
        ("d.tsv", "run\twalk\trest\nfirst\t0\t9\t0\nsecond\t9\t0\t0\n"),
        ("d.json", json.dumps([[0, 9, 0], [0, 0, 9]], indent=1)),
        ("d.json", json.dumps([[[0, 9, 0], [0, 0, 9]]])),
        ("d.json", json.dumps([{"id": "a", "frames": [[0, 9, 0], [0, 0, 9]]}], indent=2)),
    ],
)
def test_headers_as_tools_write_them(decode, name, text):
    assert decode(text, name=name) == (["walk run"], "")


def test_a_fault_in_a_json_document_has_its_line(decode):
    assert "not JSON at line 4" in decode("\n[\n[0, 9, 0],\n[0, 0 9]\n]", "", "d.json", status=1)[1]


def test_output_suffixes(decode):
    table = "rest,walk,run\n9,0,0\n"
    for name in ("x.tsv", "x.csv.gz", "x.json"):
        decode(table, f"-o {name}")
    assert Path("x.tsv").read_text().startswith("version\tid\t")
    assert gzip.decompress(Path("x.csv.gz").read_bytes()).startswith(b"version,id,")
    assert json.loads(Path("x.json").read_text())["id"] == 0


@pytest.mark.parametrize(
    ("name", "start", "piece", "count", "message"),
    [
        ("d.csv", "rest,walk,run\n", "1,", 10**6, "line 2: it has over 65,536 cells"),
        ("d.csv", "rest,walk,run\n", "1,", 10**3, "line 2: it has 1,001 cells, but line 1 has 3"),
        ("d.csv", "rest,walk,run\n" + "1,0,0\n" * 20_000, "1,", 10**6, "line 20002: it has over"),
        ("d.jsonl", "[", "1,", 2**24 + 2**16, "line 1: it has over 33,554,432 characters"),
        ("d.jsonl", "[[", "1,", 2**20, "it has 1,048,577 features"),
    ],
    ids=range(5),
)
def test_very_wide_lines(decode, name, start, piece, count, message):
    assert (
        message
        in decode(start + piece * count + "1" + "]" * start.count("["), "", name, status=1)[1]
    )


def test_too_many_orders_are_blamed_on_n(decode):
    assert (
        "-n 2000000000" in decode("rest,walk,run\n" + "0,0,0\n" * 99, "-n 2000000000", status=1)[1]
    )


def test_the_users_text_is_not_taken_for_an_option(decode):
    assert "'order=' is not a number" in decode("rest,walk,run\n1,2,order=\n", status=1)[1]


def test_python_opens_an_npz_model_by_its_path(run, walks):
    expected = [one.log_prob for one in runless.decode(walks.potentials())]
    for path in ("model.npz", Path("model.npz")):
        found = runless.upgrade(path).decode(walks.scores)
        assert [one.log_prob for one in found] == pytest.approx(expected)
        assert set(found[0].sequence) <= set(walks.states)
