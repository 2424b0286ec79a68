"""Finding adapters, those of other packages included."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from runless import InputError, Potentials, UnsupportedModelError
from runless.adapters import Adapter, FrameModel, adapter_for
from runless.adapters.reading._per_frame import PerFrameAdapter

GUIDE = Path(__file__).parents[2] / "docs" / "writing-an-adapter.md"


def run(*arguments, cwd):
    """A new interpreter that also sees the packages in `cwd`."""
    path = os.pathsep.join(filter(None, [str(cwd), os.environ.get("PYTHONPATH")]))
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def first_block(language):
    return re.search(rf"```{language}\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)[1]


def test_the_guides_example_installs_as_a_package_of_its_own(tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    (source / "casino.py").write_text(first_block("python"))
    (source / "pyproject.toml").write_text(first_block("toml"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    run("-m", "pip", "install", *offline, "--target", str(site), str(source), cwd=tmp_path)
    output = run("-c", first_block("py") + "print(*decoding.sequence)", cwd=site)
    assert output.split() == ["fair", "loaded", "fair"]


PLUGINS = """
from runless.adapters import Adapter, FrameModel

class Special(FrameModel):
    pass

class Takeover(Adapter):
    def __init__(self, model): ...
    def read_one(self, x): ...
    @classmethod
    def accepts(cls, model):
        return isinstance(model, Special)

class Faulty(Takeover):
    @classmethod
    def accepts(cls, model):
        raise KeyError("careless")
"""
ENTRY_POINTS = """
[runless.adapters]
absent = no_such_module:Adapter
faulty = plugins_under_test:Faulty
frames = plugins_under_test:Special
takeover = plugins_under_test:Takeover
"""
SESSION = """
from plugins_under_test import Special
from runless.adapters import FrameModel, adapter_for

print(type(adapter_for(FrameModel())).__name__, type(adapter_for(Special())).__name__)
try:
    adapter_for(3)
except TypeError as error:
    print(error)
"""


def test_other_packages_come_first_and_their_faults_harm_nothing(tmp_path):
    metadata = tmp_path / "plugins_under_test-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: plugins-under-test\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "plugins_under_test.py").write_text(PLUGINS)
    chosen, refusal = run("-c", SESSION, cwd=tmp_path).splitlines()
    assert chosen == "FrameAdapter Takeover"
    for reason in ("No module named 'no_such_module'", "not a subclass", "KeyError('careless')"):
        assert reason in refusal


def test_looking_for_an_adapter_imports_no_host(tmp_path):
    script = "import sys, runless.adapters as a; a.adapter_for(a.FrameModel()); print(*sys.modules)"
    loaded = set(run("-c", script, cwd=tmp_path).split())
    assert "runless.adapters.hosts._pomegranate" in loaded
    hosts = {"hmmlearn", "pomegranate", "pycrfsuite", "sklearn", "torch", "pandas", "scipy"}
    assert not loaded & hosts


@pytest.mark.parametrize(
    ("model", "name"), [(None, "NoneType"), (np.eye(2), "ndarray"), (FrameModel, "the class")]
)
def test_an_unknown_object_lists_what_is_supported(model, name):
    with pytest.raises(UnsupportedModelError, match=name) as caught:
        adapter_for(model)
    for host in ("hmmlearn", "pomegranate 1", "pomegranate 0.14", "CRFsuite", "torchcrf", "Frame"):
        assert host in str(caught.value)
    assert "Broken" not in str(caught.value)


def test_options_are_checked():
    with pytest.raises(InputError, match="there is no option 'weights'"):
        adapter_for(FrameModel(), weights=[])
    with pytest.raises(InputError, match="missing must be one of 'raise', 'skip'"):
        adapter_for(FrameModel(), missing="drop")
    with pytest.raises(InputError, match="errors must be one of 'raise', 'collect'"):
        adapter_for(FrameModel(), priors=None, missing="raise").read([], errors="ignore")


class Minimal(Adapter):
    states = ("low", "high")

    @classmethod
    def accepts(cls, model):
        return False

    def read_one(self, x):
        return Potentials([[-value, value] for value in x], np.zeros((2, 2)), states=self.states)


def test_a_minimal_adapter_gets_batches_errors_and_viterbi():
    adapter = Minimal()
    assert adapter.host_paths([-1, 2, 3], [2, 1]) == [("low", "high"), ("high",)]
    good, error = adapter.read([[1], [1, np.nan]], errors="collect")
    assert good.emission.tolist() == [[-1, 1]]
    assert (error.sequence, error.frame) == (1, 1)
    with pytest.raises(InputError, match="sequence 1, frame 1"):
        adapter.read([[1], [1, np.nan]])


def test_a_minimal_adapter_gets_masks_and_priors():
    adapter = PerFrameAdapter(Minimal(), mask=[[1, 0, 1]], priors=[[[0.5, 0.5]] * 2 + [[1, 0]]])
    assert adapter.host_paths([[2, -1, 3]]) == [("high", "low")]
