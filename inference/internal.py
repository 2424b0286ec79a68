"""What the other packages of runless need from this one. It is not public, and may change."""

from .chain._durations import MinDuration
from .chain._labelling import LEARN, LabelSpec, is_learnt, make_labelling
from .chain._tags import read_tags
from .chain._truths import Truth, TruthReader, one_a_sequence, read_truths, warn_of_lost_class
from .decoding._batch import Query, answer_each, at_sequence, count_threads, map_threads
from .decoding._mismatch import MismatchWarning, warn_if_mismatched
from .decoding._model import Model, ModelCache
from .decoding._posterior import POSTERIOR, n_best, posterior_of, read_truth_for
from .grammars import GrammarSpec
from .options._entry_points import takes, unknown_option, with_texts
from .options._labels_in_force import LabelsInForce, labels_in_force
from .options._options import (
    AUTO,
    AUTO_METHODS,
    CHAIN,
    DEFAULTS,
    FRAMES,
    HOST,
    OF_WHOLE_ORDERS,
    OPTIONS,
    RUN,
    SEARCH,
    Options,
    Parameters,
    same,
    superseded,
)
from .options._readers import CalibrationSpec, LexiconSpec, Seed
from .streams import (
    STREAM_METHODS,
    FrameStore,
    Streamer,
    StreamState,
    read_stream_options,
    stream_segments,
)
from .values._arrays import Array, as_array, as_numbers, as_python, without_dictionaries
from .values._checks import one_of, sized, warn, whole_number
from .values._detection import is_instance, loaded_class
from .values._display import aligned, preview, printable
from .values._edit_distance import edit_error
from .values._files import atomic_write
from .values._names import as_table, by_name, column_names, match_columns, read_names, take_columns
from .values._orders import Order, Span, as_labels, order_of, read_list, read_order
from .values._overlaps import count_hits, f1_of
from .values._potentials import with_emission
from .values._progress import progress_bar
from .values._scores import MAX_SCORE, ClassScores, Floats, check_scores, frozen
from .values._stored import file_stamp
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
