import os
import stat
import subprocess
import sys
import threading

import pytest

from runless.inference.values._files import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def test_text_is_utf8_with_line_ends_as_written(tmp_path):
    with atomic_write(tmp_path / "out") as stream:
        stream.write("é\r\n語\n")
        assert not (tmp_path / "out").exists()
    assert (tmp_path / "out").read_bytes() == "é\r\n語\n".encode()
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path, failure):
    def write_and_fail():
        with atomic_write(tmp_path / "out", "wb") as stream:
            stream.write(b"new" * 100_000)
            raise failure

    (tmp_path / "out").write_text("old")
    with pytest.raises(failure):
        write_and_fail()
    assert (tmp_path / "out").read_text() == "old"
    assert os.listdir(tmp_path) == ["out"]


@posix
def test_permissions_and_links_are_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to("target")
    with atomic_write(link) as stream:
        stream.write("new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").write_text("")
    with atomic_write(tmp_path / "new"):
        pass
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.parametrize("name", ["absent/out", "absent/", "."])
def test_an_error_names_the_file_asked_for(tmp_path, name):
    path = os.path.join(tmp_path, name)
    with pytest.raises(OSError, match="Errno") as caught, atomic_write(path):
        pass
    assert caught.value.filename == path
    assert os.listdir(tmp_path) == []


@posix
def test_a_named_pipe_is_written_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    with atomic_write(pipe) as stream:
        stream.write("through")
    reader.join(10)
    assert received == ["through"]
    assert pipe.is_fifo()


@posix
def test_standard_output_redirected_to_a_file_is_appended_to(tmp_path):
    script = (
        "from runless.inference.values._files import atomic_write\n"
        "with atomic_write('/dev/stdout') as stream: stream.write('second ')\n"
        "print('third')"
    )
    (tmp_path / "log").write_text("first ")
    with open(tmp_path / "log", "a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "first second third\n"
