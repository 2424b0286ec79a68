"""What the other packages of runless need from this one. It is not public, and may change."""

from ._answers import IOUS, Answers, ask_host, have_labels
from ._evaluator import Decoded, Evaluator, as_seen, as_text, list_decoders
from ._intervals import MEASURES
from ._metrics import score_each
from ._table import TextTable, number, with_interval
