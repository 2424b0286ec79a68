"""Reading and writing users' files.

It knows no command line. Where a message advises an option it writes `name=` or `name="value"`,
as the rest of the library does, and the command turns that into its flag.
"""

from ._data import READERS, read_data
from ._folders import DataFolder, read_mapping
from ._lexicon import read_lexicon, read_orders
from ._models import kind_of_model, load_model
from ._names import Names, join_list, split_list
from ._npz_model import SCORES, NpzModel
from ._scores import (
    ScoreColumns,
    are_probabilities,
    has_numbers,
    kind_of_scores,
    peek,
    states_of,
    upright,
)
from ._sequences import FileSequence, ReadOptions
from ._text import STANDARD_INPUT, quote
from ._truth_files import TruthFiles
from ._truths import TextTruths, labels_in
from ._write import FORMATS, CsvWriter, choose_format, open_output, write_jsonl
from ._write_answers import Answer, AnswerWriter
from ._write_segments import SEGMENT_FORMATS, open_segments
