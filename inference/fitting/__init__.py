"""Learning a calibration."""

from ._choice import Fitter, calibrate
from ._judge import viterbi_orders

__all__ = ["Fitter", "calibrate", "viterbi_orders"]
