import gzip
import random
import re

import numpy as np
import pytest

from runless import InputError
from runless._formats._data import read_data
from runless._formats._sequences import ReadOptions
from runless._formats._sheet import TextSheet

CLEAN = "trial,x,y,phase\na,0.5,-1.25,rest\na,1500.5,2,go\nb,3,0.004,rest\n"
NAMED = {"sequence": "trial", "features": ["x", "y"], "label": "phase", "truth": True}
EXPECTED = [("a", [[0.5, -1.25], [1500.5, 2]], ["rest", "go"]), ("b", [[3, 0.004]], ["rest"])]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        records = list(read_data(str(path), ReadOptions(**options)))
        for record in records:
            if record.error:
                raise record.error
        return records

    return read


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page in a title": f"Résumé\n{CLEAN}".encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "title": f"Walks, second day\n\n{CLEAN}",
    "padded title": f"Walks,,,\nBy,someone,,\n,,,\n{CLEAN}",
    "group names": f"about,position,,truth\n{CLEAN}",
    "header case and spaces": CLEAN.replace("trial,x,y,phase", " Trial , X,Y ,PHASE"),
    "savetxt header": f"# {CLEAN}",
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "bars": CLEAN.replace(",", "|"),
    "space after commas": CLEAN.replace(",", ", "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "pandas index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.split())),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands points": SEMICOLONS.replace("1500,5", "1.500,5"),
    "thousands spaces": SEMICOLONS.replace("1500,5", "1\xa0500,5"),
    "thousands commas": CLEAN.replace("1500.5", '"1,500.5"'),
    "exponent and minus sign": CLEAN.replace("0.004", "4E-03").replace("-1.25", "−1.25"),
    "gzip": gzip.compress(CLEAN.encode()),
    "savetxt with spaces": "# " + CLEAN.replace(",", " "),
    "r write.table": re.sub(r"\n(?=.)", lambda end: f'\n"{end.start()}" ', CLEAN.replace(",", " ")),
    "excel hint": f"sep=;\n{SEMICOLONS}",
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("features", [["x", "y"], ["x..y"], []])
def test_a_file_reads_the_same_however_it_was_saved(read, form, features):
    records = read(SAVED[form], **{**NAMED, "features": features})
    assert [(r.id, r.frames.tolist(), r.labels) for r in records] == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("1500.5", "high"),
            "line 3, sequence a, frame 1: .*'x' .*'high' is not a num",
        ),
        (CLEAN.replace("1500.5", "1_5"), "line 3.*'1_5' is not a number"),
        (CLEAN.replace("1500.5", '"1,500"'), "line 3.*could be 1500 or 1.5; pass decimal="),
        (SEMICOLONS.replace("1500,5", "1.500"), "line 3.*could be 1500 or 1.5; pass decimal="),
        (SEMICOLONS.replace("1500,5", "2.5"), "line 3.*has a decimal point"),
        (CLEAN.replace("1500.5", "1500,5"), "line 3: it has 5 cells, but line 1 has 4"),
        (CLEAN.replace(",go", ""), "line 3: it has 3 cells"),
        (CLEAN.replace("go", '"go'), "line 3: .*quote left open"),
        (CLEAN.replace("rest", '"'), "line 2: .*quote left open"),
        (CLEAN + "a,1,1,go\n", "line 5, sequence a: this sequence also has earlier rows"),
        (CLEAN.replace("b,", ","), "line 4: column 'trial' is empty"),
        (CLEAN.replace("b,", "é,").encode("cp1252"), "line 4: .*cp1252. would read 'é'"),
        (CLEAN.replace("y,", "z,"), "line 1: there is no column 'y', only 'trial', 'x', 'z'"),
        (CLEAN.replace("y,", "x,"), "line 1: 2 columns are named 'x'"),
        ("trial,x,y,phase\n", "holds no sequences"),
        ("", "is empty"),
        (b"\x1f\x8b\x08", "compressed data is damaged"),
    ],
)
def test_a_fault_is_named_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, **NAMED)


def test_options_settle_what_is_ambiguous(read):
    content = "sequence;x\né;1,500\n".encode("cp1252")
    for decimal, value in (("point", 1500), ("comma", 1.5)):
        (record,) = read(content, encoding="cp1252", decimal=decimal)
        assert (record.id, record.frames.tolist()) == ("é", [[value]])


@pytest.mark.parametrize("page", ["cp1251", "koi8_r", "cp932"])
def test_a_column_asked_for_is_found_in_a_legacy_code_page(read, page):
    (record,) = read("время,скорость\n1,2\n".encode(page), features=["скорость"])
    assert record.frames.tolist() == [[2]]


def test_the_decimal_mark_may_first_show_far_down(read):
    (record,) = read("x;y\n" + "0;0\n" * 1000 + "0,5;1,250\n")
    assert record.frames[-1].tolist() == [0.5, 1.25]


@pytest.mark.parametrize("content", ["x\n1.5\n2.25\n", "x\n1,5\n2,25\n", "left hand\n1.5\n2.25"])
def test_one_column(read, content):
    assert read(content)[0].frames.tolist() == [[1.5], [2.25]]


def test_a_first_row_of_numbers_is_not_taken_for_a_header_in_silence(read):
    with pytest.raises(InputError, match=r"line 1: .*header=False"):
        read("0,1\n5,6\n")
    assert read("0,1\n5,6\n", header=False)[0].frames.tolist() == [[0, 1], [5, 6]]
    assert read("0,1\n5,6\n", features=["1", "0"])[0].frames.tolist() == [[6, 5]]


def test_columns_named_after_the_states_are_taken_in_the_order_of_the_states(read):
    with pytest.warns(UserWarning, match="one sequence; if one of 'time'"):
        (record,) = read("time,go,rest\n7,0.25,0.75\n", states=["rest", "go"], scores_states=True)
    assert record.frames.tolist() == [[0.75, 0.25]]


def test_missing_cells_are_nan(read):
    (record,) = read("t,x,y\n0,,NA\n1,1,2\n", features=["x", "y"])
    np.testing.assert_array_equal(record.frames, [[np.nan, np.nan], [1, 2]])


def test_an_order_may_stand_on_one_row_or_on_all(read):
    records = read(
        'sequence,x,order\na,1,u v\na,2,\nb,1,"""u v"" w"\nb,1,"""u v"" w"\n', truth=True
    )
    assert [record.order for record in records] == [["u", "v"], ["u v", "w"]]


def test_a_crfsuite_model_tells_words_from_values(read):
    attributes = {"word:1999", "word:in", "size", "upper"}
    (record,) = read(
        "Word,size,upper,note\n1999,4,FALSE,x\nnew,2.5,TRUE,y\n", attributes=attributes
    )
    assert record.frames == [
        {"word:1999": 1, "size": 4, "upper": 0},
        {"word:new": 1, "size": 2.5, "upper": 1},
    ]
    with pytest.raises(InputError, match="knows none of the columns"):
        read("a,b\nx,y\n", attributes=attributes)


def test_reading_in_bulk_gives_what_reading_row_by_row_gives(read, monkeypatch):
    rng = random.Random(0)
    odd = ["", " 1", "1 ", '"2.5"', '"1,5"', "1e400", "-inf", "nan", "0x1", "1_0", "1e", '"', "é"]
    odd += ["nan(1)", "1.5.", "+.5", "1\0", '"a""b"', '"a\nb"', "1,2", "\n", "9" * 70, "\t3"]
    bulk, taken = TextSheet.plain, []

    def outcome(text, plain):
        monkeypatch.setattr(TextSheet, "plain", plain)
        try:
            found = read(text, **NAMED)
        except InputError as error:
            return str(error)
        return [(one.id, repr(one.frames.tolist()), one.labels, [*one.lines]) for one in found]

    def counted(*arguments):
        found = bulk(*arguments)
        taken.append(found is not None)
        return found

    monkeypatch.setattr("runless._formats._text._BLOCK_BYTES", 150)
    monkeypatch.setattr("runless._formats._sheet.HEAD_ROWS", 4)
    for _ in range(200):
        rows = [
            [f"t{row // 7}", repr(rng.gauss(0, 1)), f"{rng.random():.3e}", "ab"[row // 3 % 2]]
            for row in range(20)
        ]
        rng.choice(rows)[rng.randrange(4)] = rng.choice(odd)
        text = "trial,x,y,phase\n" + "".join(",".join(row) + "\n" for row in rows)
        text = rng.choice([text, text.replace(",", ";").replace(".", ",")])
        assert outcome(text, counted) == outcome(text, lambda *_: None), text
    assert 0.5 < np.mean(taken) < 1


def test_numbers_are_read_to_the_last_bit(read):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=20_000) * 10.0 ** rng.integers(-14, 20, 20_000)).tolist()
    forms = ("{!r}", "{:.18e}", "{:.3f}", "{:.19g}", "{:.22g}")
    cells = [form.format(value) for value in values for form in forms]
    (found,) = read("\n".join(["x", *cells, str(2**64), "9007199254740993"]))
    assert found.frames[:, 0].tolist() == [*map(float, cells), 2.0**64, 2.0**53]


@pytest.mark.parametrize("again", [3, 590])
def test_a_sequence_that_comes_again_is_found_among_many(read, again):
    with pytest.raises(InputError, match=f"line 602, sequence {again}: .*earlier rows"):
        read("sequence,x\n" + "".join(f"{name},1\n" for name in [*range(600), again]))


def test_a_quoted_cell_may_run_on_into_the_next_block(read, monkeypatch):
    monkeypatch.setattr("runless._formats._text._BLOCK_BYTES", 5)
    (found,) = read("x,note\n" + '1.5,"two\nlines"\n' * 300, features=["x"])
    assert list(found.lines) == list(range(2, 602, 2))


def test_the_gesture_recordings_as_published(data_folder):
    for path in sorted((data_folder / "gesture_phase").glob("*.csv")):
        rows = [line.split(",") for line in path.read_text("utf-8-sig").splitlines()[1:] if line]
        (record,) = read_data(str(path), ReadOptions(label="phase", truth=True))
        assert record.frames.tolist() == [list(map(float, row[:-1])) for row in rows]
        assert record.labels == [row[-1] for row in rows]
