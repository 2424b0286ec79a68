"""Generators and readers of labelled sequences.

The readers take the folder of public data sets, which defaults to RUNLESS_DATA.
"""

from ._action_segmentation import action_segmentation
from ._chorales import chorales
from ._dataset import Dataset, Example
from ._digit_strings import digit_strings
from ._ecg import ecg
from ._folder import MissingDataError
from ._gaze import gaze_on_images, gaze_on_videos
from ._gestures import gestures
from ._names import names
from ._occupancy import occupancy
from ._pen_digits import pen_digits
from ._references import references
from ._robot import RobotWorld, robot, robot_world
from ._sleep import sleep
from ._spoken_digits import spoken_digits
from ._strokes import strokes

__all__ = [
    "Dataset",
    "Example",
    "MissingDataError",
    "RobotWorld",
    "action_segmentation",
    "chorales",
    "digit_strings",
    "ecg",
    "gaze_on_images",
    "gaze_on_videos",
    "gestures",
    "names",
    "occupancy",
    "pen_digits",
    "references",
    "robot",
    "robot_world",
    "sleep",
    "spoken_digits",
    "strokes",
]
