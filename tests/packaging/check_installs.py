"""Installs the package as users do, into empty environments. Slow: `tox -e package` runs it."""

import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = """
import importlib.util, pathlib, runless, runless.evaluation
installed = pathlib.Path(runless.__file__).parent
assert (installed / "py.typed").exists() and (installed / "cyx" / "_kernel.pyi").exists()
assert not any(map(importlib.util.find_spec, ["adapters", "cyx", "datasets", "plugins"]))
found = runless.decode(runless.FrameModel(), [[[0.9, 0.1], [0.8, 0.2], [0.1, 0.9]]])
print(found[0].sequence, runless.evaluation.exact_score([(0, 1)], found))
"""


def check(requirement, folder):
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    subprocess.run([scripts / "python", "-m", "pip", "install", "-q", requirement], check=True)
    output = subprocess.check_output([scripts / "python", "-c", PROGRAM], cwd=folder, text=True)
    assert output == "(0, 1) 100.0\n"
    assert b"runless" in subprocess.check_output([scripts / "runless", "--version"], cwd=folder)


def test_a_wheel_built_from_the_sdist(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    check(next(tmp_path.glob("*.whl")), tmp_path)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url(tmp_path):
    check(f"git+{ROOT.as_uri()}", tmp_path)
