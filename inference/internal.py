"""What the other packages of runless need from this one. It is not public, and may change."""

from .chain._durations import MinDuration
from .chain._labelling import LabelSpec, make_labelling, read_ignored
from .chain._tags import read_tags
from .chain._truths import Truth, TruthReader, one_a_sequence, read_truths
from .decoding._batch import BatchDecoder, at_sequence, count_threads, map_threads, read_options
from .decoding._decoders import DECODER_OPTIONS, Seed, read_seed
from .decoding._model import MODEL_OPTIONS, CalibrationSpec, Model, read_calibration
from .decoding._posterior import read_truth_for
from .grammars import GrammarSpec, read_grammar
from .options._lexicon import LexiconSpec, as_lexicon
from .streams import Keeping, Place, Streamer, StreamOptions, stream_segments
from .values._arrays import Array, as_array, as_numbers
from .values._checks import one_of, sized, whole_number
from .values._detection import is_instance, loaded_class
from .values._display import preview, printable
from .values._edit_distance import edit_error
from .values._files import atomic_write
from .values._names import as_table, by_name, column_names, match_columns, read_names, take_columns
from .values._orders import Order, Span, as_labels, read_list, read_order
from .values._potentials import with_emission
from .values._progress import progress_bar
from .values._scores import MAX_SCORE, ClassScores, Floats, check_scores, frozen
from .values._transitions import (
    FEW_STATES,
    MAX_DENSE_STATES,
    MAX_STATES,
    Dense,
    Sparse,
    Sticky,
    Transitions,
    read_transitions,
)
