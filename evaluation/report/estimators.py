"""Hosts that their libraries train in the usual way: Baum-Welch HMMs, and classifiers of frames."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runless.datasets import Dataset

from ._features import Features
from .hosts import FAMILIES, Fitted, Floats

ROUNDS = 30
SEEDS = (0, 1)

# A model, and the label of each of its states.
_Labelled = tuple[Any, dict[Hashable, Hashable]]


class Estimator(NamedTuple):
    """A kind of host.

    Attributes:
        library: the distribution that trains it.
        train: takes the frames, their labels and the sequences' lengths.
        is_supervised: its states are labels. If not, they are matched to labels after training.
    """

    title: str
    library: str
    train: Callable[[Floats, NDArray[np.str_], list[int]], _Labelled]
    is_supervised: bool = True

    def fit(self, data: Dataset) -> Fitted:
        """To `data.train` alone, on standardised frames."""
        features = Features(data)
        frames = np.vstack([features.array(example) for example in data.train])
        labels = np.concatenate([example.labels for example in data.train])
        lengths = [len(example.labels) for example in data.train]
        return Fitted(*self.train(frames, labels, lengths), features.array)


def _baum_welch(
    states_a_label: int, frames: Floats, labels: NDArray[np.str_], lengths: list[int]
) -> _Labelled:
    """The likelier of two runs. Its states are matched to labels as a user would do by hand."""
    from hmmlearn.hmm import GaussianHMM
    from scipy.optimize import linear_sum_assignment

    names, truth = np.unique(labels, return_inverse=True)
    n_states = states_a_label * len(names)
    with _errors_only("hmmlearn"):  # it logs each round in which its priors lower the likelihood
        runs = [
            GaussianHMM(n_states, "diag", n_iter=ROUNDS, random_state=seed).fit(frames, lengths)
            for seed in SEEDS
        ]
    model = max(runs, key=lambda run: run.score(frames, lengths))
    shared = np.zeros((n_states, len(names)))
    np.add.at(shared, (model.predict(frames, lengths), truth), 1)
    one_to_one = states_a_label == 1
    matched = linear_sum_assignment(-shared)[1] if one_to_one else shared.argmax(axis=1)
    return model, dict(enumerate(names[matched].tolist()))


@contextmanager
def _errors_only(library: str) -> Iterator[None]:
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _forest(frames: Floats, labels: NDArray[np.str_], _: list[int]) -> _Labelled:
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(50, min_samples_leaf=3, random_state=SEEDS[0])
    return _with_classes(forest.fit(frames, labels))


def _logistic(frames: Floats, labels: NDArray[np.str_], _: list[int]) -> _Labelled:
    from sklearn.linear_model import LogisticRegression

    return _with_classes(LogisticRegression(max_iter=1_000).fit(frames, labels))


def _with_classes(classifier: Any) -> _Labelled:
    return classifier, {label: label for label in classifier.classes_.tolist()}


ESTIMATORS = {
    "baum-welch": Estimator("Baum-Welch HMM", "hmmlearn", partial(_baum_welch, 1), False),
    "baum-welch-2": Estimator("Baum-Welch HMM", "hmmlearn", partial(_baum_welch, 2), False),
    "forest": Estimator("random forest", "scikit-learn", _forest),
    "logistic": Estimator("logistic regression", "scikit-learn", _logistic),
}


def library_of(host: str) -> str:
    """An estimator's library. Any other host goes by its library's name already."""
    return ESTIMATORS[host].library if host in ESTIMATORS else host


def runs_with(host: str, chosen: Collection[str]) -> bool:
    """Whether it needs none of the libraries that `--hosts` chooses among, or a chosen one."""
    return library_of(host) in chosen or library_of(host) not in FAMILIES
