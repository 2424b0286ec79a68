"""Compressed inference on potentials."""

from ._labelling import compress
from ._potentials import Potentials
from ._results import Decoding, Segment
from .errors import ImpossibleSequenceError, InputError, TooLargeError, UnsupportedModelError

__all__ = [
    "Decoding",
    "ImpossibleSequenceError",
    "InputError",
    "Potentials",
    "Segment",
    "TooLargeError",
    "UnsupportedModelError",
    "compress",
]
