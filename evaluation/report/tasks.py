"""The report's tasks: which data, which models, and how the quick run cuts them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from runless import datasets
from runless.datasets import Dataset
from runless.datasets.internal import CLASSIFIERS, RECORDINGS, Folder, thinned

from .hosts import SEMI_MARKOV, Training

SEED = 0
ROBOT_PERCENTS = (100, 90, 80, 70, 60, 50)
QUICK_ITERATIONS = 30
QUICK_LABELLED_FRAMES = 1_500


@dataclass(frozen=True)
class Task:
    """One experiment.

    Attributes:
        read: gives a fold's data, from the data folder. It also gets `fold=` if there are several,
            and `classifier=` if the model is one.
        origin: where the frames and the labels come from.
        quick_sizes: the most training, held-out and test sequences of a fold in the quick run.
        effort: its processor minutes, roughly. The longest tasks start first.
        models: kinds of model to train, single hosts, or the names of published classifiers.
        n_folds, n_quick_folds: their test parts are scored together.
        unit: what the bootstrap resamples.
        most_labelled_frames: the most that runless and the tuned baselines learn from.
        recognises: what a sequence's word is, where it is also recognised through a lexicon.
        has_curve: it shows what 10, 30 and 100 labelled sequences buy.
        streams: it is also decoded as a stream.
        has_mean: its models are also scored together, and that mean stands for them.
        has_variants: it also runs the decoders and the fits that the main tables do not show.
        quick_frames: the quick run keeps only so many of each sequence's frames.
    """

    name: str
    title: str
    read: Callable[..., Dataset]
    origin: str
    quick_sizes: tuple[int, int, int]
    effort: float
    models: tuple[str, ...] = ("HMM", "CRF", SEMI_MARKOV)
    n_folds: int = 1
    n_quick_folds: int = 1
    synthetic: bool = False
    unit: str = "sequence"
    training: Training = Training()  # noqa: RUF009 (it is frozen)
    most_labelled_frames: int = 50_000
    recognises: str | None = None
    has_curve: bool = True
    streams: bool = False
    has_mean: bool = False
    has_variants: bool = True
    quick_frames: int | None = None

    def folds(self, *, quick: bool) -> range:
        return range(self.n_quick_folds if quick else self.n_folds)

    def load(
        self,
        folder: Folder = None,
        fold: int = 0,
        classifier: str | None = None,
        *,
        quick: bool = False,
    ) -> tuple[Dataset, Training]:
        choice: dict[str, Any] = {"fold": fold} if self.n_folds > 1 else {}
        if classifier is not None:
            choice["classifier"] = classifier
        data = self.read(folder, **choice)
        if not quick:
            return data, self.training
        small = thinned(data, *self.quick_sizes, frames=self.quick_frames)
        return small, replace(self.training, max_iterations=QUICK_ITERATIONS)


def _robot(percent: int, _: Folder) -> Dataset:
    return datasets.robot(percent / 100, seed=SEED)


# Few or long recordings, under the hosts that people most often have for them.
_recordings = partial(
    Task, n_folds=3, training=Training(diagonal=True), has_curve=False, has_variants=False
)
_GAZE = (
    "Real eye tracks, labelled by a coder, by Andersson, Larsson, Holmqvist, Stridh and Nyström."
)

TASKS = {
    task.name: task
    for task in (
        Task(
            "spoken-digits",
            "Spoken digits",
            partial(datasets.spoken_digits, seed=SEED),
            "Real speech, by the contributors to the Free Spoken Digit Dataset, joined into "
            "strings. The HMM has three states a digit.",
            quick_sizes=(18, 6, 12),
            effort=3,
            models=("HMM", SEMI_MARKOV),
            unit="speaker",
            training=Training(parts=3, diagonal=True),
            streams=True,
        ),
        Task(
            "names",
            "Handwritten names",
            partial(datasets.names, seed=SEED),
            "Real letters, collected by Rob Kassel and prepared by Ben Taskar, joined into names. "
            "Every letter is 8 columns wide, which suits a model of durations.",
            quick_sizes=(60, 4, 40),
            effort=3,
            recognises="name",
        ),
        Task(
            "pen-digits",
            "Pen digits",
            datasets.pen_digits,
            "Real pen traces, collected by E. Alpaydin and F. Alimoglu. The direction labels are "
            "derived by rule.",
            quick_sizes=(200, 12, 60),
            effort=3,
            unit="writer",
            recognises="digit",
        ),
        Task(
            "gestures",
            "Gesture phases",
            datasets.gestures,
            "Real Kinect recordings with a specialist's labels, by R. Madeo, P. Wagner and "
            "S. Peres. Each recording is tested with models that never saw it.",
            quick_sizes=(24, 4, 15),
            effort=2,
            n_folds=len(RECORDINGS),
            n_quick_folds=2,
            unit="recording",
            training=Training(c2=100),
        ),
        Task(
            "digit-strings",
            "Digit strings",
            lambda _: datasets.digit_strings(seed=SEED),
            "Real digits, published by E. Alpaydin and bundled with scikit-learn, joined into "
            "strings. The hosts have two states a digit.",
            quick_sizes=(60, 8, 40),
            effort=2,
            unit="block of images",
            training=Training(parts=2),
        ),
        Task(
            "references",
            "References",
            datasets.references,
            "Real references, marked up by Sylvester Keil and the contributors to AnyStyle.",
            quick_sizes=(150, 12, 60),
            effort=3,
            models=("CRF", SEMI_MARKOV),  # an HMM has no use for overlapping attributes
            training=Training(c2=0.1),
        ),
        Task(
            "action-segmentation",
            "Action segmentation",
            datasets.action_segmentation,
            "Real outputs of seven frame classifiers on the videos of 50 Salads (Stein and "
            "McKenna) and GTEA (Fathi, Ren and Rehg), published by Lea, Flynn, Vidal, Reiter and "
            "Hager. Fitting uses their odd splits and tests on the even ones, then the reverse.",
            quick_sizes=(0, 3, 3),
            effort=2,
            models=tuple(CLASSIFIERS),
            n_folds=2,
            unit="video",
            has_mean=True,
            has_curve=False,
            streams=True,
        ),
        _recordings(
            "ecg",
            "ECG waves",
            datasets.ecg,
            "Real electrocardiograms of the Lobachevsky University database (Kalyakulina and "
            "others), labelled by cardiologists. The Baum-Welch HMM has two states a label.",
            quick_sizes=(10, 4, 6),
            effort=2,
            models=("hmmlearn", "baum-welch-2", "forest"),
            n_folds=1,
            unit="patient",
            has_curve=True,
        ),
        _recordings(
            "gaze-images",
            "Gaze on images",
            datasets.gaze_on_images,
            _GAZE,
            quick_sizes=(3, 2, 3),
            quick_frames=600,
            effort=2,
            models=("hmmlearn", "baum-welch"),
            unit="person",
        ),
        _recordings(
            "gaze-videos",
            "Gaze on videos",
            datasets.gaze_on_videos,
            f"{_GAZE} One track of 23,000 frames is held out.",
            quick_sizes=(3, 1, 2),
            quick_frames=1_000,
            effort=3,
            models=("hmmlearn", "forest"),
            n_folds=1,
            unit="person",
        ),
        _recordings(
            "sleep",
            "Sleep stages",
            datasets.sleep,
            "Real nights with a watch, scored from polysomnography, by Walch, Huang, Forger and "
            "Goldstein.",
            quick_sizes=(4, 2, 3),
            quick_frames=300,
            effort=3,
            models=("hmmlearn", "baum-welch", "forest"),
            unit="person",
        ),
        _recordings(
            "occupancy",
            "Office occupancy",
            datasets.occupancy,
            "Real readings in an office, by Candanedo and Feldheim. A fold has one recording in "
            "each part.",
            quick_sizes=(1, 1, 1),
            quick_frames=1_500,
            effort=1,
            models=("hmmlearn", "baum-welch"),
            n_quick_folds=2,
            unit="recording",
        ),
        _recordings(
            "chorales",
            "Chorale chords",
            datasets.chorales,
            "Real chorales by Bach with their chords, by Radicioni and Esposito.",
            quick_sizes=(6, 3, 4),
            effort=1,
            models=("logistic",),
            unit="chorale",
        ),
        Task(
            "strokes",
            "Single-stroke digits",
            lambda _: datasets.strokes(seed=SEED),
            "Synthetic: generated strokes with rounded corners and jitter.",
            quick_sizes=(80, 10, 40),
            effort=0.5,
            synthetic=True,
            has_curve=False,
            training=Training(c2=0.1),
            recognises="digit",
        ),
        *(
            Task(
                f"robot-{percent}",
                f"Robot, sensor {percent}%",
                partial(_robot, percent),
                "Synthetic: walks on a grid of 20 coloured cells.",
                quick_sizes=(20, 3, 16),
                effort=2.5,
                synthetic=True,
                most_labelled_frames=8_000,
                has_curve=False,
            )
            for percent in ROBOT_PERCENTS
        ),
    )
}
