import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from runless import InputError
from runless._formats._data import read_data
from runless._formats._sequences import ReadOptions

BATCH = np.arange(24.0).reshape(3, 4, 2)
ROWS = BATCH.reshape(12, 2)


def read(path, **options):
    return list(read_data(str(path), ReadOptions(**options)))


def frames(path, **options):
    return [record.frames.tolist() for record in read(path, **options)]


def header_only(shape, descr="<f8", fortran_order=False):
    stream = io.BytesIO()
    header = {"shape": shape, "descr": descr, "fortran_order": fortran_order}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "f2", "u1", ">i8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_type_and_order(tmp_path, dtype, order):
    np.save(tmp_path / "x.npy", np.array(BATCH, dtype, order=order))
    assert frames(tmp_path / "x.npy") == BATCH.tolist()


def test_arrays_saved_one_after_another_are_all_read(tmp_path):
    with open(tmp_path / "x.npy", "wb") as stream:
        np.save(stream, ROWS)
        np.save(stream, [1, 2])
    assert frames(tmp_path / "x.npy") == [ROWS.tolist(), [[1], [2]]]


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_the_layouts_of_npz(tmp_path, save):
    path = tmp_path / "x.npz"
    save(path, walk=ROWS[:2], run=ROWS[2:])
    assert [record.id for record in read(path)] == ["walk", "run"]
    assert frames(path) == [ROWS[:2].tolist(), ROWS[2:].tolist()]

    save(path, X=ROWS, lengths=[2, 10], ids=["é", "b"], y=np.arange(12))
    first, second = read(path, label="y", truth=True)
    assert (first.id, first.labels, second.frames.tolist()) == ("é", ["0", "1"], ROWS[2:].tolist())

    save(path, frames=BATCH, lengths=[1, 4, 2], labels=np.full((3, 4), b"a"))
    assert frames(path) == [BATCH[0, :1].tolist(), BATCH[1].tolist(), BATCH[2, :2].tolist()]
    assert read(path, truth=True)[2].labels == ["a", "a"]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"frames": ROWS, "lengths": [2, 9]}, "do not add up: 1 rows"),
        ({"frames": ROWS, "lengths": [2, 11]}, r"lengths\[1\] is 11"),
        ({"frames": ROWS, "lengths": [-1, 13]}, r"lengths\[0\] is -1"),
        ({"frames": ROWS, "lengths": [5.5, 6.5]}, "whole numbers"),
        ({"frames": ROWS, "ids": ["a", "b"]}, "there are 1 sequences"),
        ({"frames": ROWS.astype(complex)}, "holds complex128"),
        ({"frames": ["a"]}, "holds text"),
        ({"frames": 1.0}, r"its shape is \(\)"),
        ({"a": ROWS, "b": ROWS, "lengths": [12]}, "name the array of frames with features="),
        ({"frames": np.array([ROWS, None], dtype=object)}, "never loaded"),
    ],
)
def test_a_bad_npz(tmp_path, arrays, message):
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "x.npz")


def test_a_flipped_bit_in_an_archive_is_noticed(tmp_path):
    np.savez(tmp_path / "x.npz", frames=np.ones((5000, 2)))
    data = bytearray((tmp_path / "x.npz").read_bytes())
    data[40_000] ^= 1
    (tmp_path / "x.npz").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "x.npz")


@pytest.mark.parametrize(
    "claim",
    [
        header_only((2**37,)),
        header_only((2**29, 1)),
        header_only((2**37, 1, 1)),
        header_only((2**20, 2**10, 2**7), fortran_order=True),
        header_only((2**60, 0, 3)),
        header_only((0, 2**70)),
        header_only((-1, 2)),
        header_only((2**60,), "<U0"),
        header_only((1,), "<U500000000"),
        b"\x93NUMPY\x02\x00\xff\xff\xff\xff",
    ],
    ids=range(10),
)
@pytest.mark.parametrize("zipped", [False, True])
def test_a_header_that_claims_too_much_costs_no_memory(tmp_path, claim, zipped):
    path = tmp_path / "data"
    path.write_bytes(claim + bytes(64))
    if zipped:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("frames.npy", claim + bytes(64))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="data"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()
