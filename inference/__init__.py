"""Compressed inference on potentials."""

from typing import TYPE_CHECKING, Any

from .decoding._batch import decode_all
from .decoding._posterior import Posterior
from .errors import ImpossibleSequenceError, InputError, TooLargeError, UnsupportedModelError
from .grammars import Grammar
from .options._calibration import Calibration
from .options._lexicon import Lexicon
from .options._options import METHODS
from .values._orders import compress
from .values._potentials import Potentials
from .values._results import Decoding, Segment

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
