"""Damaged CRFsuite model files. RUNLESS_FUZZ_ROUNDS asks for a longer run."""

import os
import struct
import tracemalloc

import numpy as np
import pytest

from runless import InputError
from runless.adapters import adapter_for

pycrfsuite = pytest.importorskip("pycrfsuite")

ROUNDS = int(os.environ.get("RUNLESS_FUZZ_ROUNDS", "600"))
TOKENS = [{f"f{t}": 1.0, f"g{t % 7}": 0.5, "bias": 1.0} for t in range(40)]


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.crfsuite"
    trainer = pycrfsuite.Trainer(params={"max_iterations": 10}, verbose=False)
    trainer.append(TOKENS, ["ABCD"[t // 3 % 4] for t in range(len(TOKENS))])
    trainer.train(str(path))
    return path.read_bytes()


@pytest.fixture
def load(tmp_path):
    def read(data):
        path = tmp_path / "damaged.crfsuite"
        path.write_bytes(data)
        try:
            return adapter_for(path)
        finally:
            path.unlink()

    return read


def mutate(intact, rng):
    """One to three edits, most of them aimed at the sizes and offsets that a reader follows."""
    data = bytearray(intact)
    parts = [0, *struct.unpack_from("<5I", intact, 28)]
    for _ in range(rng.integers(1, 4)):
        near_a_header = rng.choice(parts) + 4 * rng.integers(12)
        at = int(near_a_header if rng.random() < 0.4 else rng.integers(len(data))) % (len(data) - 8)
        (word,) = struct.unpack_from("<I", data, at)
        span, edit = int(rng.integers(1, 64)), rng.integers(8)
        if edit < 2:
            data[at] ^= 1 << int(rng.integers(8))
        elif edit < 5:
            values = [0, 1, word - 1, word + 1, word + 4, len(data), 2**31 - 1, 2**31, 2**32 - 1]
            struct.pack_into("<I", data, at, int(rng.choice(values)) % 2**32)
        elif edit == 5:
            source = int(rng.integers(len(data)))
            data[at : at + span] = data[source : source + span]
        elif edit == 6:
            data[at:at] = rng.bytes(span)
        else:
            del data[max(at, 48) : at + span if rng.random() < 0.8 else None]
    if rng.random() < 0.9:  # Otherwise the size in the header would give most edits away.
        struct.pack_into("<I", data, 4, len(data))
    return bytes(data)


def test_mutated_files_give_a_clear_error_or_a_working_model(intact, load, rng):
    causes, n_accepted = set(), 0
    tracemalloc.start()
    try:
        for _ in range(ROUNDS):
            data = mutate(intact, rng)
            try:
                adapter = load(data)
                emission = adapter.read_one(TOKENS).emission
                (path,) = adapter.host_paths([TOKENS])  # CRFsuite itself opens the bytes here.
            except InputError as error:
                causes.add(error.cause.rpartition(": ")[2])
            else:
                n_accepted += 1
                assert np.isfinite(emission).all()
                assert len(path) == len(TOKENS)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 20_000_000
    assert 0 < n_accepted < ROUNDS / 2
    assert len(causes) > 15


def test_truncation_is_named(intact, load):
    for size in [*range(60), *range(60, len(intact), 97), len(intact) - 1]:
        with pytest.raises(InputError, match=r"damaged\.crfsuite.*truncated"):
            load(intact[:size])


@pytest.mark.parametrize(
    ("at", "replacement", "cause"),
    [
        (0, b"PK", "not a CRFsuite model file"),
        (12, b"\x65", "version 101"),
        (20, b"\xff\xff\xff\xff", "disagrees with the header"),
        (24, b"\xff\xff\xff\x7f", "disagrees with the header"),
        (28, b"\xff\xff\xff\xff", "no FEAT part"),
        (56, b"\xff\xff\xff\x0f", "count of features"),
        (60, b"\x02", "unknown kind"),
        (64, b"\xff\xff", "lists of features"),
        (68, b"\x04", "unknown label"),
        (72, struct.pack("<d", np.nan), "weight is NaN"),
    ],
)
def test_each_damage_is_named(intact, load, at, replacement, cause):
    with pytest.raises(InputError, match=cause):
        load(intact[:at] + replacement + intact[at + len(replacement) :])


@pytest.mark.parametrize(("name", "twin"), [(b"f11\0", b"f12\0"), (b"\0B\0", b"\0A\0")])
def test_repeated_names_are_refused(intact, load, name, twin):
    start = intact.index(b"CQDB") + 2072
    with pytest.raises(InputError, match=r"two (attributes|labels)"):
        load(intact[:start] + intact[start:].replace(name, twin, 1))
