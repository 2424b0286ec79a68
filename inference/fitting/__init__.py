"""Learning a calibration."""

from ._choice import Fitter, calibrate, calibrate_each

__all__ = ["Fitter", "calibrate", "calibrate_each"]
