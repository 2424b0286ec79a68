"""JSON Lines, CRFsuite's text format and lexicons."""

import numpy as np
import pytest

from runless import InputError
from runless._formats._data import read_data
from runless._formats._lexicon import read_lexicon
from runless._formats._names import join_order, split_order
from runless._formats._sequences import ReadOptions


@pytest.fixture
def write(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "file").write_bytes(content.encode(encoding))
        return str(tmp_path / "file")

    return write


def read(path, **options):
    return list(read_data(path, ReadOptions(**options)))


def lexicon(path, labels, **options):
    def reject(error):
        raise error

    return read_lexicon(path, labels, reject=reject, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_lines(write, encoding):
    text = '[[1, 2], null]\r\n\r\n{"ID": "é", "frames": [0, 1.5], "other": 1}\r[[3, null]]'
    first, second, third = read(write(text, encoding))
    assert (first.id, second.id, third.id) == (0, "é", 2)
    np.testing.assert_array_equal(first.frames, [[1, 2], [np.nan, np.nan]])
    np.testing.assert_array_equal(second.frames, [[0], [1.5]])
    np.testing.assert_array_equal(third.frames, [[3, np.nan]])


def test_json_lines_with_truths_and_other_keys(write):
    (record,) = read(write('{"x": [1, 2], "y": ["a", 7]}'), features=["x"], label="y", truth=True)
    assert record.labels == ["a", "7"]
    records = read(
        write('{"frames": [1], "order": "a b"}\n{"frames": [1], "order": []}'), truth=True
    )
    assert [record.order for record in records] == [["a", "b"], []]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("[[1, 2], [3]]", "frame 1: it has 1 features"),
        ('[[1], ["2"]]', "frame 1: .* is not a number"),
        ("[[1],", "not JSON at column"),
        ("[" * 100_000, "cannot read the JSON"),
        (f"[{10**400}]", "too large"),
        ('{"frames": [1], "frames": [2]}', "repeats"),
        ('{"x": [1]}', "'frames' is missing"),
        ("3", "must be a list of frames"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_json_line_spoils_only_its_own_sequence(write, line, message):
    first, bad, last = read(write(f"[1]\n{line}\n[2]\n"))
    with pytest.raises(InputError, match=f"line 2, sequence 1.*{message}"):
        raise bad.error
    assert (first.frames.tolist(), last.frames.tolist()) == ([[1]], [[2]])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_crfsuite_text(write, line_end):
    text = "@weight:2\nA\tw=a b\tn:2.5\tn:-1\t\nB\\:C\tt\\:u:3\tv\\\\:2\tw\\x\n\n \n\n\t#\nA"
    path = write(text.replace("\n", line_end))
    first, second = read(path, attributes={"n"}, states=["A"], truth=True)
    assert first.frames == [{"w=a b": 1, "n": 1.5}, {"t:u": 3, "v\\": 2, "w\\x": 1}]
    assert (first.labels, first.lines) == (["A", "B:C"], [2, 3])
    assert (second.frames, second.labels) == ([{"#": 1}, {}], ["", "A"])


@pytest.mark.parametrize(
    ("name", "encoding"), [("w=é ", "utf-8"), ("w=e\u0301", "utf-8"), ("w=é", "cp1252")]
)
def test_crfsuite_attributes_that_an_editor_changed(write, name, encoding):
    (record,) = read(write(f"A\t{name}\n", encoding), attributes={"w=é"})
    assert record.frames == [{"w=é": 1}]


def test_crfsuite_text_that_would_be_misread(write):
    colon, spaces = read(write("A\tn\nA\tword:the\n\nA n m\n"), attributes={"n"})
    assert "line 2, sequence 0, frame 1: in 'word:the'" in str(colon.error)
    assert "line 4, sequence 1, frame 0: 'A n m' has no tabs" in str(spaces.error)
    with pytest.warns(UserWarning, match="knows none of its attributes"):
        read(write("A\tother\n"), attributes={"n"})


@pytest.mark.parametrize(
    "text",
    [
        "anna\t1.5\nné\t2\n",
        "a n n a\t1.5\r\n\r\n n é \t 2",
        "word,count\nAnna,1.5\nne\u0301,2\n",
        'word;weight;\n"anna";1,5;\nné;2;\n;;\n',
        '"a n n a"\t"1.5"\n"né"\t"2"\n',
        "Names\n\nCount,Word,Note\n1.5,anna,\n2,né,rare\n",
        "anna\t1\nné\t2\nanna\t0.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_weighted_lexicon(write, text, encoding):
    assert lexicon(write(text, encoding), "ané") == {tuple("anna"): 1.5, tuple("né"): 2}


def test_a_lexicon_of_long_labels_and_numbers(write):
    assert lexicon(write('go "sit down"\ngo\n'), ["go", "sit down"]) == [
        ("go", "sit down"),
        ("go",),
    ]
    assert lexicon(write("0 1\n10\n"), [0, 1]) == [(0, 1), (1, 0)]
    assert lexicon(write("0 1\n10\n"), [0, 1, 10]) == [(0, 1), (10,)]
    assert lexicon(write("a,b\n"), "ab,") == [tuple("a,b")]


def test_a_lexicon_in_a_code_page(write):
    assert lexicon(write("arrêt go\n", "cp1252"), ["go", "arrêt"]) == [("arrêt", "go")]
    for encoding in ("cp1252", "utf-8"):
        assert lexicon(write("né\n", encoding), "né", encoding="cp1252") == [("n", "é")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ab\nax\n", "line 2: 'x' is not one of the labels"),
        ("ab\t1\nba\n", "line 2: this word has no weight"),
        ("ab\t1\n\t3\n", "line 2: the word is missing"),
        ("ab\t-1\n", "line 1: the weight '-1'"),
        ("ab\tn/a\nba\t1\n", "line 1: 'n/a' is not a weight"),
        ("ab\tnan\n", "line 1: the weight 'nan'"),
        ("ab\t1,000\n", "line 1: .*could be 1000 or 1"),
        ("a\tb\nb\ta\n", "line 1: .*between spaces"),
        ("\n", "holds no word"),
    ],
)
def test_a_bad_lexicon(write, text, message):
    with pytest.raises(InputError, match=message):
        lexicon(write(text), "ab")


@pytest.mark.parametrize("labels", [[], ["a"], ["a b", '"', "", "c,d", 'e"f', " "]])
def test_an_order_survives_being_written_as_text(labels):
    assert split_order(join_order(labels)) == labels
