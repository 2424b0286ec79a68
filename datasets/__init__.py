"""Generators and readers of labelled sequences.

The readers take the folder of public data sets, which defaults to RUNLESS_DATA.
"""

from ._action_segmentation import action_segmentation
from ._dataset import Dataset, Example
from ._digit_strings import digit_strings
from ._folder import MissingDataError
from ._gestures import gestures
from ._names import names
from ._pen_digits import pen_digits
from ._references import references
from ._robot import RobotWorld, robot, robot_world
from ._spoken_digits import spoken_digits
from ._strokes import strokes

__all__ = [
    "Dataset",
    "Example",
    "MissingDataError",
    "RobotWorld",
    "action_segmentation",
    "digit_strings",
    "gestures",
    "names",
    "pen_digits",
    "references",
    "robot",
    "robot_world",
    "spoken_digits",
    "strokes",
]
