"""Learning a calibration."""

from ._choice import calibrate, calibrate_each

__all__ = ["calibrate", "calibrate_each"]
