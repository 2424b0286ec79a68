"""The report's tasks: which data, how its models are fitted, and how the quick run cuts it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ... import datasets
from ...datasets import Dataset
from ...datasets._dataset import thinned
from ...datasets._folder import Folder
from ...datasets._gestures import RECORDINGS
from .hosts import Training

SEED = 0
ROBOT_PERCENTS = (100, 90, 80, 70, 60, 50)
QUICK_ITERATIONS = 30


@dataclass(frozen=True)
class Task:
    """One experiment.

    Attributes:
        load: the task's folds, given the data folder. Their test parts are scored together.
        origin: where the frames and the labels come from.
        unit: what the bootstrap resamples.
        quick_sizes: the most training, held-out and test sequences of a fold in the quick run.
        recognises: what a sequence's word is, where it is also recognised through a lexicon.
    """

    name: str
    title: str
    load: Callable[[Folder], list[Dataset]]
    origin: str
    quick_sizes: tuple[int, int, int]
    synthetic: bool = False
    unit: str = "sequence"
    training: Training = Training()  # noqa: RUF009 (it is frozen)
    recognises: str | None = None

    def prepare(self, folder: Folder = None, *, quick: bool) -> tuple[list[Dataset], Training]:
        folds = self.load(folder)
        if not quick:
            return folds, self.training
        small = [thinned(fold, *self.quick_sizes) for fold in folds[:2]]
        return small, replace(self.training, max_iterations=QUICK_ITERATIONS)


def _robot(percent: int, _: Folder) -> list[Dataset]:
    return [datasets.robot(percent / 100, seed=SEED)]


TASKS = {
    task.name: task
    for task in (
        *(
            Task(
                f"robot-{percent}",
                f"Robot, sensor {percent}%",
                partial(_robot, percent),
                "Synthetic: walks on a grid of 20 coloured cells.",
                quick_sizes=(20, 3, 16),
                synthetic=True,
            )
            for percent in ROBOT_PERCENTS
        ),
        Task(
            "strokes",
            "Single-stroke digits",
            lambda _: [datasets.strokes(seed=SEED)],
            "Synthetic: generated strokes with rounded corners and jitter.",
            quick_sizes=(80, 10, 40),
            synthetic=True,
            training=Training(c2=0.1),
            recognises="digit",
        ),
        Task(
            "names",
            "Handwritten names",
            lambda folder: [datasets.names(folder, seed=SEED)],
            "Real letters, collected by Rob Kassel and prepared by Ben Taskar, joined into names. "
            "Every letter is 8 columns wide, which suits a model of durations.",
            quick_sizes=(60, 4, 40),
            recognises="name",
        ),
        Task(
            "digit-strings",
            "Digit strings",
            lambda _: [datasets.digit_strings(seed=SEED)],
            "Real digits, published by E. Alpaydin and bundled with scikit-learn, joined into "
            "strings. The hosts have two states a digit.",
            quick_sizes=(60, 8, 40),
            unit="block of images",
            training=Training(parts=2),
        ),
        Task(
            "pen-digits",
            "Pen digits",
            lambda folder: [datasets.pen_digits(folder)],
            "Real pen traces, collected by E. Alpaydin and F. Alimoglu. The direction labels are "
            "derived by rule.",
            quick_sizes=(200, 12, 60),
            unit="writer",
            recognises="digit",
        ),
        Task(
            "gestures",
            "Gesture phases",
            lambda folder: [datasets.gestures(folder, fold=k) for k in range(len(RECORDINGS))],
            "Real Kinect recordings with a specialist's labels, by R. Madeo, P. Wagner and "
            "S. Peres. Each recording is tested with models that never saw it.",
            quick_sizes=(24, 4, 15),
            unit="recording",
            training=Training(c2=100),
        ),
        Task(
            "references",
            "References",
            lambda folder: [datasets.references(folder)],
            "Real references, marked up by Sylvester Keil and the contributors to AnyStyle.",
            quick_sizes=(150, 12, 60),
            training=Training(c2=0.1),
        ),
    )
}
