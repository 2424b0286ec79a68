"""Mutations of good files give an answer or a clear error: no crash, hang or huge allocation.

RUNLESS_FUZZ_ROUNDS sets the number of mutations of each file, for a longer run.
"""

import faulthandler
import io
import os
import random
import re
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

from runless import InputError
from runless._formats._data import read_data
from runless._formats._lexicon import read_lexicon
from runless._formats._npz_model import NpzModel
from runless._formats._sequences import ReadOptions

ROUNDS = int(os.environ.get("RUNLESS_FUZZ_ROUNDS", "120"))
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t \"',;:.\\[]{}()-e\xe9\xff"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\xff\xff\xff\x7f", b"\\ud800", b"null", b"nan", b"1e999"),
    *(b"9" * 13, b"9" * 5000, b"[" * 2000, b"True", b"O", b"U", b"V"),
]


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


ROWS = np.arange(12.0).reshape(4, 3) / 4
BESIDE = {"lengths": [1, 3], "ids": ["p", "q"], "labels": list("anna")}
CHAIN = {"version": 1, "states": list("anx"), "start": [0, 0, -1.0], "scores": "logits"}
TABLE = 'Walks\n\nsequence,a,n,x,label\np,0.5,1,2,a\np,1,"2",3e-1,n\n"q,é",0,0,1,x\n'
FILES = {
    "comma.csv": TABLE.encode(),
    "semicolon.csv": TABLE.replace(",", ";").replace(".", ",").encode("utf-16"),
    "attributes.csv": TABLE.encode(),
    "numbers.jsonl": b'{"id": "p", "frames": [[1, 2, 3], [0.5, 0, 1]], "labels": ["a", "n"]}\n' * 2,
    "attributes.jsonl": b'{"frames": [{"a": 1, "n": {"k": "v"}}, ["a"]], "order": "a \\"n\\""}\n',
    "attributes.crfsuite": b"a\ta:0.5\tw\\:x\nn\ta\n\nx\tw\\\\:2\n",
    "batch.npy": saved(np.save, ROWS.reshape(2, 2, 3)),
    "stacked.npz": saved(np.savez, frames=ROWS, **BESIDE),
    "separate.npz": saved(np.savez_compressed, ROWS, np.asfortranarray(ROWS)),
    "model.npz": saved(np.savez, transition=np.zeros((3, 3)), emission=ROWS, **CHAIN, **BESIDE),
    "model-steps.npz": saved(np.savez, transition=np.zeros((3, 3, 3)), emission=ROWS, **CHAIN),
    "lexicon.txt": b'word;weight\nanna;1,5\n"a n x";2\n',
}


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 1, 1, 4, 20])
        piece = rng.choice(PIECES)
        kind = rng.randrange(12)
        if kind == 0:
            del data[start:]
        elif kind < 4:
            data[start : start + len(piece)] = piece
        elif kind < 6 and (digits := list(re.finditer(rb"\d+", bytes(data)))):
            data[slice(*rng.choice(digits).span())] = b"%d" % rng.choice([0, -1, 2, 2**31, 2**40])
        else:
            data[start:stop] = rng.choice([b"", piece, rng.randbytes(1), data[start:stop] * 2])
    return bytes(data)


def mutate_member(data, rng):
    """Damage inside a sound archive, which its checksums would otherwise keep from the parser."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        chosen = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, mutate(old.read(name), rng) if name == chosen else old.read(name))
    return stream.getvalue()


def mutations(name, count):
    rng = random.Random(name)
    for _ in range(count):
        inside = name.endswith(".npz") and rng.random() < 0.7
        yield (mutate_member if inside else mutate)(FILES[name], rng)


def read(path):
    """The messages that reading the file gives."""
    errors = []
    options = ReadOptions(
        truth=not path.name.startswith(("batch", "separate", "model-")),
        attributes={"a", "n:1"} if path.name.startswith("attributes") else None,
    )
    try:
        if path.name.startswith("lexicon"):
            read_lexicon(str(path), "anx", reject=errors.append)
        elif path.name.startswith("model"):
            errors += [record.error for record in NpzModel(str(path)).own_sequences(options)]
        else:
            errors += [record.error for record in read_data(str(path), options)]
    except InputError as error:
        errors.append(error)
    return [str(error) for error in errors if error]


@pytest.fixture(autouse=True)
def _watchdog():
    faulthandler.dump_traceback_later(120 + ROUNDS / 10, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("name", FILES)
def test_a_reader_names_the_file_and_takes_little_memory(tmp_path, name):
    path, refused = tmp_path / name, 0
    path.write_bytes(FILES[name])
    assert read(path) == []
    tracemalloc.start()
    try:
        for data in mutations(name, ROUNDS):
            path.write_bytes(data)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*knows none of its attributes")
                messages = read(path)
            refused += bool(messages)
            assert all(message.startswith(str(path)) for message in messages), (messages, data)
            assert tracemalloc.get_traced_memory()[1] < 16 * 2**20, data
    finally:
        tracemalloc.stop()
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("name", [name for name in FILES if not name.startswith("attributes")])
def test_the_command_answers_or_fails_in_one_line(run, walks, name):
    line = f"decode model.npz {name}"
    if name.startswith(("model", "lexicon")):
        line = (
            f"decode {name}"
            if name.startswith("model")
            else f"decode model.npz walks.csv --lexicon {name}"
        )
    for data in mutations(name, ROUNDS // 8):
        Path(name).write_bytes(data)
        outcome = run(f"{line} --format jsonl", status=None)
        if outcome.status == 0:
            assert all(0 <= one["decodings"][0]["probability"] <= 1 for one in outcome.objects)
        else:
            assert outcome.status == 1
            assert re.fullmatch(r"(runless: warning: .+\n)*runless: error: .+\n", outcome.err), data
