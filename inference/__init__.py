"""Compressed inference on potentials."""

from ._batch import decode_all
from ._calibration import Calibration
from ._decoders import METHODS
from ._labelling import compress
from ._lexicon import Lexicon
from ._posterior import Posterior
from ._potentials import Potentials
from ._results import Decoding, Segment
from .errors import ImpossibleSequenceError, InputError, TooLargeError, UnsupportedModelError
from .fitting import calibrate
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
