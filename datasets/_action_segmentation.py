"""What seven frame classifiers said about videos of cooking, as Lea and others published it."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from runless.inference.errors import InputError

from ._dataset import Dataset, Example
from ._folder import Folder, find_file, read_bytes


class Classifier(NamedTuple):
    videos: str
    model: str
    folder: str
    kind: Literal["probabilities", "logits"] = "probabilities"


_SALADS = "50Salads/eval/eval_video"
CLASSIFIERS = {
    "salads-svm": Classifier("50 Salads", "SVM", f"{_SALADS}_SVM", "logits"),
    "salads-tcnn": Classifier("50 Salads", "tCNN", f"{_SALADS}_tCNN_C36"),
    "salads-dilated": Classifier("50 Salads", "Dilated TCN", f"{_SALADS}_DilatedTCN_L5_B2"),
    "salads-ed": Classifier("50 Salads", "ED-TCN", f"{_SALADS}_ED-TCN_L2_C18"),
    "gtea-svm": Classifier("GTEA", "SVM", "GTEA/video_SVM", "logits"),
    "gtea-dilated": Classifier("GTEA", "Dilated TCN", "GTEA/video_DilatedTCN_L5_B2"),
    "gtea-ed": Classifier("GTEA", "ED-TCN", "GTEA/video_ED-TCN_L2_C25"),
}
N_SPLITS = {"50 Salads": 5, "GTEA": 3}


def action_segmentation(
    folder: Folder = None, *, classifier: str = "salads-ed", fold: int = 0
) -> Dataset:
    """A published classifier's scores for videos of cooking, with their true labels.

    A frame has a score for each action, and a label is the number of its column, as text. The
    background counts as an action. The classifier was not trained on these videos.

    Args:
        folder: the folder that holds `action_segmentation/predictions/`. Default: `$RUNLESS_DATA`.
        classifier: for 50 Salads, "salads-svm", "salads-tcnn", "salads-dilated" or "salads-ed";
            for GTEA, "gtea-svm", "gtea-dilated" or "gtea-ed". An SVM's margins count as logits.
        fold: 0 holds out the publisher's odd splits and tests on the even ones; 1 is the reverse.

    Returns:
        A `Dataset` of probabilities or logits, of shape (frames, actions) for each video. The
        training part is empty, since the classifier is already trained.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    if classifier not in CLASSIFIERS:
        raise InputError(f"classifier must be one of {', '.join(CLASSIFIERS)}, not {classifier!r}")
    if fold not in (0, 1):
        raise InputError(f"fold must be 0 or 1, not {fold!r}")
    source = CLASSIFIERS[classifier]
    splits = []
    for split in range(1, N_SPLITS[source.videos] + 1):
        path = find_file(folder, "action_segmentation", f"predictions/{source.folder}/{split}.mat")
        splits.append(_read_split(path, f"{source.videos}, split {split}"))
    held_out, test = ([video for one in splits[at::2] for video in one] for at in (fold, 1 - fold))
    return Dataset([], held_out, test, source.kind)


def _read_split(path: Path, name: str) -> list[Example]:
    from scipy.io import loadmat

    content = read_bytes(path)
    try:
        stored = loadmat(io.BytesIO(content), variable_names=["S", "Y"])
        videos = [
            (np.asarray(scores, dtype=float), np.asarray(truth, dtype=int).ravel())
            for scores, truth in zip(stored["S"].ravel(), stored["Y"].ravel(), strict=True)
        ]
    except Exception as error:  # scipy answers a damaged file with errors of many kinds
        raise InputError(f"{path} is not a MATLAB file with cells S and Y: {error!r}") from None
    examples = []
    for index, (scores, truth) in enumerate(videos):
        if scores.ndim != 2 or len(scores) != len(truth) or not len(truth):
            raise InputError(
                f"{path}, video {index}: S has shape {scores.shape}, but Y has {len(truth)} frames"
            )
        if truth.min() < 0 or truth.max() >= scores.shape[1]:
            raise InputError(f"{path}, video {index}: Y has a label that S has no column for")
        examples.append(Example(scores, tuple(map(str, truth.tolist())), f"{name}, video {index}"))
    return examples
