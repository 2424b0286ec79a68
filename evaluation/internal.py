"""What the other packages of runless need from this one. It is not public, and may change."""

from ._answers import IOUS, Answers, Reference, align_each, ask_host
from ._evaluator import Evaluator, Options, as_text, list_decoders
from ._intervals import MEASURES
from ._metrics import score_each
from ._table import TextTable, number, with_interval

__all__ = [
    "IOUS",
    "MEASURES",
    "Answers",
    "Evaluator",
    "Options",
    "Reference",
    "TextTable",
    "align_each",
    "as_text",
    "ask_host",
    "list_decoders",
    "number",
    "score_each",
    "with_interval",
]
