"""The order of states in an HMM or CRF, summed over every way to place the boundaries."""

from .inference import (
    Decoding,
    ImpossibleSequenceError,
    InputError,
    Potentials,
    Segment,
    TooLargeError,
    UnsupportedModelError,
    compress,
)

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
