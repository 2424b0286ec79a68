"""What the other packages of runless need from this one. It is not public, and may change."""

from ._arrays import Array, as_array, as_numbers
from ._batch import BatchDecoder, at_sequence, count_threads, map_threads, read_options
from ._checks import one_of, sized, whole_number
from ._decoders import DECODER_OPTIONS, Seed, read_seed
from ._detection import is_instance, loaded_class
from ._display import printable
from ._durations import MinDuration
from ._edit_distance import edit_error
from ._files import atomic_write
from ._labelling import LabelSpec, as_labels, make_labelling, preview, read_ignored
from ._lexicon import LexiconSpec, as_lexicon
from ._model import MODEL_OPTIONS, CalibrationSpec, Model, read_calibration
from ._names import as_table, by_name, column_names, match_columns, read_names, take_columns
from ._orders import Order, Span, read_list, read_order
from ._posterior import read_truth_for
from ._potentials import with_emission
from ._progress import progress_bar
from ._scores import MAX_SCORE, ClassScores, Floats, check_scores, frozen
from ._tags import read_tags
from ._transitions import (
    FEW_STATES,
    MAX_DENSE_STATES,
    MAX_STATES,
    Dense,
    Sparse,
    Sticky,
    Transitions,
    read_transitions,
)
from ._truths import Truth, TruthReader, one_a_sequence, read_truths
from .grammars import GrammarSpec, read_grammar
from .streams import Keeping, Place, Streamer, StreamOptions, stream_segments

__all__ = [
    "DECODER_OPTIONS",
    "FEW_STATES",
    "MAX_DENSE_STATES",
    "MAX_SCORE",
    "MAX_STATES",
    "MODEL_OPTIONS",
    "Array",
    "BatchDecoder",
    "CalibrationSpec",
    "ClassScores",
    "Dense",
    "Floats",
    "GrammarSpec",
    "Keeping",
    "LabelSpec",
    "LexiconSpec",
    "MinDuration",
    "Model",
    "Order",
    "Place",
    "Seed",
    "Span",
    "Sparse",
    "Sticky",
    "StreamOptions",
    "Streamer",
    "Transitions",
    "Truth",
    "TruthReader",
    "as_array",
    "as_labels",
    "as_lexicon",
    "as_numbers",
    "as_table",
    "at_sequence",
    "atomic_write",
    "by_name",
    "check_scores",
    "column_names",
    "count_threads",
    "edit_error",
    "frozen",
    "is_instance",
    "loaded_class",
    "make_labelling",
    "map_threads",
    "match_columns",
    "one_a_sequence",
    "one_of",
    "preview",
    "printable",
    "progress_bar",
    "read_calibration",
    "read_grammar",
    "read_ignored",
    "read_list",
    "read_names",
    "read_options",
    "read_order",
    "read_seed",
    "read_tags",
    "read_transitions",
    "read_truth_for",
    "read_truths",
    "sized",
    "stream_segments",
    "take_columns",
    "whole_number",
    "with_emission",
]
