"""Learning a calibration."""

from ._answers import viterbi_orders
from ._choice import Fitter, calibrate
