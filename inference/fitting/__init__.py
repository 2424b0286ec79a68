"""Learning a calibration."""

from ._choice import Fitter, calibrate
from ._scorer import viterbi_orders
