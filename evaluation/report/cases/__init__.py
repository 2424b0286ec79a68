"""What is measured against what. The report and `make bench` share these.

Each topic is a module of this package with a function `cases(folder)`, which yields `Case`s.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from importlib.util import find_spec

from runless.datasets.internal import Folder

from ._case import Case


def available_cases(folder: Folder = None) -> Iterator[tuple[str, Case]]:
    """Each case whose peer is installed, with its topic."""
    for module in pkgutil.iter_modules(__path__):
        if cases := getattr(importlib.import_module(f".{module.name}", __name__), "cases", None):
            topic = module.name.strip("_").replace("_", " ")
            yield from ((topic, case) for case in cases(folder) if all(map(find_spec, case.needs)))
