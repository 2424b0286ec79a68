"""What the other packages of runless need from this one. It is not public, and may change."""

from ._action_segmentation import CLASSIFIERS
from ._dataset import spread, thinned
from ._digit_strings import digit_string_picture
from ._folder import Folder, find_file
from ._gestures import RECORDINGS
from ._strokes import stroke_picture
