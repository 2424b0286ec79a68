"""The command as a process: terminals, pipes, signals and memory."""

import errno
import gc
import io
import os
import signal
import subprocess
import sys
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from runless._command import main
from runless.cyx import vector_path

COMMAND = [sys.executable, "-m", "runless"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def start(folder, *arguments, **streams):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([*COMMAND, *arguments], cwd=folder, **{**pipes, **streams})


def test_the_version_names_the_vector_path():
    out = subprocess.run([*COMMAND, "--version"], capture_output=True, text=True, check=True).stdout
    assert out == f"runless {version('runless')} (vector path: {vector_path()})\n"


@pytest.mark.parametrize("command", ["", "decode", "evaluate", "fit", "stream", "demo", "report"])
def test_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert capsys.readouterr().out.startswith(f"usage: runless {command}")


@posix
def test_a_terminal_gets_a_table(tmp_path, walks):
    screen, terminal = os.openpty()
    try:
        with start(tmp_path, "decode", "model.npz", "walks.csv", stdout=terminal) as process:
            assert process.wait(60) == 0
        assert os.read(screen, 4096).split()[:4] == [b"id", b"probability", b"certified", b"order"]
    finally:
        os.close(screen)
        os.close(terminal)


def test_a_closed_pipe_ends_the_run_in_silence(tmp_path, walks):
    with start(tmp_path, "decode", "model.npz", "walks.csv") as process:
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


@pytest.mark.parametrize(("on_windows", "status"), [(True, 141), (False, 1)])
def test_only_windows_calls_a_closed_pipe_invalid(run, walks, monkeypatch, on_windows, status):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("runless._command._ON_WINDOWS", on_windows)
    monkeypatch.setattr(sys, "stdout", Closed())
    assert bool(run("decode model.npz walks.csv", status=status).err) != on_windows


def test_an_output_that_another_program_opens_is_named_and_kept(run, walks, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied", draft, None, target)

    Path("out.csv").write_text("old")
    monkeypatch.setattr("runless._command._ON_WINDOWS", True)
    monkeypatch.setattr(os, "replace", refuse)
    message = run("decode model.npz walks.csv -o out.csv", status=1).err
    assert "out.csv: Access is denied. If another program has it open" in message
    assert Path("out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["model.npz", "out.csv", "walks.csv"]


def test_a_pipe_that_claims_to_be_seekable_is_read_whole(run, walks, monkeypatch, capsys):
    class WindowsPipe(io.BufferedReader):
        def seekable(self):
            return True

    np.savez("d.npz", frames=np.eye(3))
    expected = run("decode model.npz d.npz").rows
    reading, writing = os.pipe()
    with open(writing, "wb") as pipe:
        pipe.write(Path("d.npz").read_bytes())
    with io.TextIOWrapper(WindowsPipe(io.FileIO(reading)), "utf-8") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert main(["decode", "model.npz"]) == 0
    assert f",{expected[0]['order']}," in capsys.readouterr().out


def test_wildcards_that_no_shell_expanded(run, walks):
    for name in ("[1]b.csv", "[1]a.csv"):
        Path(name).write_bytes(Path("walks.csv").read_bytes())
    line = "decode model.npz {0} --calibrate {1}"
    spelt = run(line.format("[1]a.csv [1]b.csv", "walks.csv"))
    assert run(line.format("[1]?.csv", "w*.csv")).out == spelt.out
    assert "*.tsv: " in run("decode model.npz *.tsv", status=1).err


def test_redirected_output_is_what_a_file_gets(run, monkeypatch):
    line, data = "decode --stay 0.5", "é,語\r\n0.9,0.1\r\n0.1,0.9\r\n".encode()
    run(f"{line} -o out.csv", stdin=data)
    as_on_windows = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", as_on_windows)
    run(line, stdin=data)
    assert as_on_windows.buffer.getvalue() == Path("out.csv").read_bytes()


@pytest.mark.parametrize(
    "setting",
    [
        {"PYTHONIOENCODING": "cp1252"},
        {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"},
        {"PYTHONWARNDEFAULTENCODING": "1"},
    ],
    ids=["cp1252", "ascii", "warning"],
)
def test_no_text_depends_on_the_default_encoding(tmp_path, setting):
    (tmp_path / "words").write_text("é 語\n", "utf-8")
    good, bad = '{"frames": [[0.9, 0.1], [0.1, 0.9]]}\n', '{"id": "語", "frames": []}\n'
    (tmp_path / "states").write_text("é\n語\n", "utf-8")
    line = "decode --stay 0.5 --states states --lexicon words -k"
    with start(tmp_path, *line.split(), env=os.environ | setting) as process:
        out, err = process.communicate((good + bad).encode(), 60)
    assert "é 語" in out.decode()
    assert b"skipped" in err
    assert b"Traceback" not in err
    assert b"encoding" not in err


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_leaves_the_old_output_and_no_draft(tmp_path, walks, name, status):
    (tmp_path / "out.csv").write_text("old")
    # A shell starts background jobs with SIGINT ignored, and Python would leave it so.
    hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start(tmp_path, "decode", "model.npz", "-o", "out.csv", "-k", **hearing) as process:
        process.stdin.write(b"[]\n" + b"[[1, 0, 0]]\n" * 300)
        process.stdin.flush()
        assert b"skipped" in process.stderr.readline()
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == status
        assert b"Traceback" not in process.stderr.read()
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["model.npz", "out.csv", "walks.csv"]


@pytest.mark.parametrize(
    ("command", "name"),
    [("decode", "d.csv"), ("decode", "d.npy"), ("decode", "d.npz"), ("evaluate", "d.jsonl")],
)
def test_memory_does_not_grow_with_the_number_of_sequences(run, walks, monkeypatch, command, name):
    monkeypatch.setattr("runless._formats._text._BLOCK_BYTES", 2000)  # so that both have many

    def peak(count):
        if name == "d.npy":
            np.save(name, np.ones((count, 8, 3)))
        elif name == "d.npz":
            np.savez_compressed(name, frames=np.ones((count * 8, 3)), lengths=[8] * count)
        else:
            with open(name, "w") as stream:
                stream.write("sequence,a,n,x\n" * (name == "d.csv"))
                line = (
                    "{},1,0,0\n" if name == "d.csv" else '{{"frames": [[1, 0, 0]], "order": "a"}}\n'
                )
                stream.writelines(map(line.format, range(count)))
        gc.collect()
        tracemalloc.start()
        try:
            run(
                f"{command} model.npz {name} -o out.csv"
                + " --methods map" * (command == "evaluate")
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # imports and caches
    # Keeping a sequence takes over 500 bytes. The collector's timing moves the peak by 250 kB.
    assert peak(5100) - peak(600) < 4500 * 150
