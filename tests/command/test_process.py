"""The command as a process: terminals, pipes, signals and memory."""

import os
import signal
import subprocess
import sys
import tracemalloc
from importlib.metadata import version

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


@posix
def test_a_closed_pipe_ends_the_run_in_silence(tmp_path, walks):
    with start(tmp_path, "decode", "model.npz", "walks.csv") as process:
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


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
    # Keeping a sequence takes over 500 bytes. The collector's timing moves the peak by 100 kB.
    assert peak(2100) - peak(600) < 1500 * 150
