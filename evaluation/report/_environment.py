"""What a report was run on."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import os
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from runless.cyx import vector_path

DISTRIBUTIONS = (
    *("runless", "numpy", "scipy", "scikit-learn", "hmmlearn", "pomegranate", "torch"),
    *("python-crfsuite", "sklearn-crfsuite", "fast-ctc-decode"),
)
_PACKAGES = ("adapters", "cyx", "datasets", "evaluation", "inference")
_TRAINING_MODULES = (".hosts", "._features", "._segmenter", ".._semimarkov", "...cyx._semimarkov")
_TRAINING_LIBRARIES = ("python", "numpy", "scipy", "python-crfsuite", "sklearn-crfsuite")


def describe_environment() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for name in DISTRIBUTIONS:
        with contextlib.suppress(PackageNotFoundError):
            versions[name] = version(name)
    return {
        "processor": processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "vector_path": vector_path(),
        "versions": versions,
    }


def processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text("utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def code_digest() -> str:
    """Changes with the code that experiments run, even where the version number does not."""
    digest = hashlib.sha256()
    for name in _PACKAGES:
        (folder,) = importlib.import_module(f"...{name}", __package__).__path__
        for path in sorted(Path(folder).rglob("*")):
            if path.suffix in (".py", ".so", ".pyd"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def training_digest() -> str:
    """Changes with the code and the libraries that train the hosts and the semi-Markov CRF."""
    versions = describe_environment()["versions"]
    digest = hashlib.sha256(repr(list(map(versions.get, _TRAINING_LIBRARIES))).encode())
    for name in _TRAINING_MODULES:
        digest.update(Path(str(importlib.import_module(name, __package__).__file__)).read_bytes())
    return digest.hexdigest()
