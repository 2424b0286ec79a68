"""The module paths that earlier releases wrote into pickles and entry points."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Each package, and those of its modules that once stood one level up.
_MOVED = {
    "runless.inference.values": "_potentials _results _transitions",
    "runless.inference.options": "_calibration _correction _lexicon",
    "runless.inference.decoding": "_posterior",
    "runless.adapters.reading": "_stream",
    "runless.adapters.hosts": (
        "_crfsuite _frame_model _frames _hmmlearn _pomegranate _pomegranate_legacy _sklearn "
        "_torchcrf"
    ),
}


class _Alias(ModuleType):
    """Imports the module that it stands for when one of its names is first asked for."""

    target: str

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools ask these of every loaded module
            raise AttributeError(name)
        return getattr(import_module(self.target), name)


def keep_old_paths() -> None:
    for package, modules in _MOVED.items():
        for module in modules.split():
            alias = _Alias(f"{package.rpartition('.')[0]}.{module}")
            alias.target, sys.modules[alias.__name__] = f"{package}.{module}", alias
