"""`tox -e aarch64` tests what it claims to."""

import platform
import subprocess
import sys

import hmmlearn.hmm  # noqa: F401  Its own tests would only skip without it.

from runless import cyx


def test_this_is_aarch64():
    assert platform.machine() == "aarch64"
    assert cyx.vector_paths() == ("portable",)


def test_so_is_a_python_that_a_test_starts():
    program = "import platform, runless; print(platform.machine())"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"aarch64\n"
