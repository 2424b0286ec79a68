"""Arrow's types in Parquet and Feather files, and scores that are no distribution."""

from pathlib import Path

import numpy as np
import pytest

A = [0.99, 0.99, 0.99, 0.01, 0.01, 0.01]
B = A[::-1]
LABELS = list("aaabbb")
EVALUATE = "evaluate --stay 0.9 --methods map"


@pytest.fixture
def arrow():
    return pytest.importorskip("pyarrow")


@pytest.fixture(params=["parquet", "feather"])
def write(request, arrow, run):
    def write(**columns):
        module = pytest.importorskip(f"pyarrow.{request.param}")
        save = module.write_table if request.param == "parquet" else module.write_feather
        save(arrow.table({"a": A, "b": B} | columns), f"p.{request.param}")
        return f"p.{request.param}"

    return write


def test_a_null_in_a_dictionary_is_missing(run, write, arrow):
    a, b = (arrow.array([*one[:1], None, *one[2:]]).dictionary_encode() for one in (A, B))
    line = f"decode {write(a=a, b=b)} --stay 0.9"
    assert "row 2" in run(line, status=1).err
    assert run(f"{line} --missing skip").rows[0]["order"] == "a b"


@pytest.mark.parametrize("kind", ["date", "timestamp", "duration", "list"])
def test_a_value_that_python_cannot_hold_is_passed_over(run, write, arrow, kind):
    column = {
        "date": arrow.array([2**31 - 1] * 6, arrow.date32()),
        "timestamp": arrow.array([2**62] * 6, arrow.timestamp("ms")),
        "duration": arrow.array([2**62] * 6, arrow.duration("ms")),
        "list": arrow.array([[2**31 - 1]] * 6, arrow.list_(arrow.date32())),
    }[kind]
    path = write(until=column)
    assert run(f"decode {path} --stay 0.9").rows[0]["order"] == "a b"
    assert "row 1" in run(f"decode {path} --stay 0.9 --features a,until", status=1).err


def test_binary_cells_are_text(run, write):
    path = write(label=[one.encode() for one in LABELS], sequence=["é".encode()] * 6)
    assert float(run(f"{EVALUATE} {path}").rows[-1]["exact"]) == 100
    assert run(f"decode {path} --stay 0.9").rows[0]["id"] == "é"
    path = write(sequence=["é".encode("cp1252")] * 6)
    assert "--encoding" in run(f"decode {path} --stay 0.9", status=1).err
    assert run(f"decode {path} --stay 0.9 --encoding cp1252").rows[0]["id"] == "é"


@pytest.mark.parametrize("order", [["a", "b"], ["sit down", 'say "b"'], [b"a", b"b"]])
def test_a_list_is_an_order(run, write, order):
    names = [name if isinstance(name, str) else name.decode() for name in order]
    Path("states.txt").write_text("".join(f"{at} {name}\n" for at, name in enumerate(names)))
    outcome = run(f"{EVALUATE} {write(order=[order] * 6)} --features a,b --states states.txt")
    assert float(outcome.rows[-1]["exact"]) == 100


def test_a_list_is_no_number(run, write):
    path = write(b=[[1, 234]] * 6)
    assert "not a number" in run(f"decode {path} --stay 0.9 --features a,b", status=1).err


@pytest.mark.parametrize("scores", ["", "probabilities", "log_probabilities"])
@pytest.mark.parametrize("command", ["decode", "stream --lag 5"])
def test_sigmoids_are_warned_of_once(run, command, scores):
    rows = np.random.default_rng(0).uniform(0.01, 0.99, (30, 3))
    np.savetxt("p.csv", np.log(rows) if "log" in scores else rows, header="a b c", comments="")
    outcome = run(f"{command} p.csv --stay 0.9 {scores and '--scores'} {scores}")
    assert outcome.err.count("add up to 1") == outcome.err.count("each class by itself") == 1
