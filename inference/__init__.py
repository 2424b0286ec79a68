"""Compressed inference on potentials."""

from typing import TYPE_CHECKING, Any

from ._batch import decode_all
from ._calibration import Calibration
from ._decoders import METHODS
from ._labelling import compress
from ._lexicon import Lexicon
from ._posterior import Posterior
from ._potentials import Potentials
from ._results import Decoding, Segment
from .errors import ImpossibleSequenceError, InputError, TooLargeError, UnsupportedModelError
from .grammars import Grammar

__all__ = [
    "METHODS",
    "Calibration",
    "Decoding",
    "Grammar",
    "ImpossibleSequenceError",
    "InputError",
    "Lexicon",
    "Posterior",
    "Potentials",
    "Segment",
    "TooLargeError",
    "UnsupportedModelError",
    "calibrate",
    "compress",
    "decode_all",
]

if TYPE_CHECKING:
    from .fitting import calibrate
else:

    def __getattr__(name: str) -> Any:
        """Fitting is slow to import, and most programs only decode."""
        if name != "calibrate":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .fitting import calibrate

        return calibrate
