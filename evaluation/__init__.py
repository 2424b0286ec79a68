"""Metrics, baselines, experiments and the report."""

from ._compare import compare
from ._evaluator import Comparison
from ._intervals import Interval, paired_interval
from ._metrics import edit_score, exact_score
from ._reliability import calibration_error
from ._segments import segment_f1

__all__ = [
    "Comparison",
    "Interval",
    "calibration_error",
    "compare",
    "edit_score",
    "exact_score",
    "paired_interval",
    "segment_f1",
]
