"""The order of states in an HMM or CRF, summed over every way to place the boundaries."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from runless.adapters import FrameModel, sticky_transition
from runless.adapters.internal import Stream
from runless.inference import (
    Calibration,
    Decoding,
    Grammar,
    ImpossibleSequenceError,
    InputError,
    Lexicon,
    Posterior,
    Potentials,
    Segment,
    TooLargeError,
    UnsupportedModelError,
    compress,
)

from . import cyx
from ._estimator import Upgraded
from ._functions import decode, posterior, potentials, stream, upgrade
from ._moved import keep_old_paths as _keep_old_paths
from ._scorer import make_scorer

__all__ = [
    "Calibration",
    "Decoding",
    "FrameModel",
    "Grammar",
    "ImpossibleSequenceError",
    "InputError",
    "Lexicon",
    "Posterior",
    "Potentials",
    "Segment",
    "Stream",
    "TooLargeError",
    "UnsupportedModelError",
    "Upgraded",
    "compress",
    "cyx",
    "decode",
    "make_scorer",
    "posterior",
    "potentials",
    "sticky_transition",
    "stream",
    "upgrade",
]

_keep_old_paths()

if TYPE_CHECKING:
    from . import datasets as datasets
    from . import evaluation as evaluation
    from . import plot as plot

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        """What is slow to import is imported on first use."""
        if name in ("datasets", "evaluation", "plot"):
            return importlib.import_module(f".{name}", __name__)
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
