"""A model, or whole potentials, as written by `numpy.savez`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from runless.adapters import FrameModel
from runless.adapters.internal import Scores
from runless.inference import InputError, Potentials
from runless.inference.internal import MAX_DENSE_STATES, preview

from ._npy import Archive, as_texts
from ._read_arrays import read_stacked
from ._sequences import FileSequence, ReadOptions
from ._text import checked

VERSION = 1

_MODEL_ARRAYS = ("version", "transition", "start", "end", "states", "scores")
_DATA_ARRAYS = ("emission", "lengths", "ids", "labels")
SCORES: tuple[Scores, ...] = ("logits", "log_probabilities", "probabilities")


class NpzModel:
    """`chain` holds the start, end and states, and the transitions unless they are `varying`."""

    def __init__(self, path: str) -> None:
        self.path = path
        with open(path, "rb") as stream:
            archive = Archive(stream, path)
            _check_layout(archive)
            transition = archive.open("transition")
            shape = transition.shape
            if len(shape) not in (2, 3) or shape[-1] != shape[-2] or shape[-1] > MAX_DENSE_STATES:
                raise transition.error(
                    f"its shape is {shape}; it must be (M, M) or (steps, M, M), "
                    f"for M up to {MAX_DENSE_STATES:,}"
                )
            self.varying = len(shape) == 3
            self.has_emission = "emission" in archive.names
            given = {
                name: archive.open(name).read()
                for name in ("start", "end", "states", "scores")
                if name in archive.names
            }
            matrix = np.zeros(shape[1:]) if self.varying else transition.read()
        try:
            self.scores = self._read_scores(given.get("scores"))
            self.chain = Potentials(
                np.zeros((1, shape[-1])),
                matrix,
                given.get("start"),
                given.get("end"),
                _read_states(given.get("states")),
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def frame_model(self, scores: Scores | None = None) -> FrameModel:
        """The model for other data, whose rows hold `scores` if not what the file says."""
        chain, kind = self.chain, scores or self.scores or SCORES[0]
        return FrameModel(chain.transitions, chain.start, chain.end, chain.states, scores=kind)

    def own_sequences(self, options: ReadOptions) -> Iterator[FileSequence]:
        """The sequences in the file itself. Varying transitions make their frames Potentials."""
        with open(self.path, "rb") as stream:
            archive = Archive(stream, self.path)
            transitions, chain = archive.open("transition"), self.chain
            for sequence in read_stacked(archive, "emission", options):
                if self.varying:
                    steps = transitions.take(max(len(sequence.frames) - 1, 0))
                    try:
                        sequence.frames = Potentials(
                            sequence.frames, steps, chain.start, chain.end, chain.states
                        )
                    except InputError as error:
                        sequence.fail(error.cause, error.frame)
                yield sequence
            if self.varying and transitions.rows_left:
                raise transitions.error(
                    f"{transitions.rows_left} steps are left over; each sequence has one step "
                    "fewer than it has frames"
                )

    def _read_scores(self, given: Any) -> Scores | None:
        scores: Any = None if given is None else " ".join(as_texts(given)[:2])
        if scores not in (None, *SCORES):
            raise InputError(f"scores is {scores!r}; it must be one of {preview(SCORES)}")
        if self.varying and (scores == "probabilities" or not self.has_emission):
            raise InputError(
                "transitions that vary by step need their emission, as logs, beside them"
            )
        return cast("Scores | None", scores)


def _check_layout(archive: Archive) -> None:
    if "version" not in archive.names or "transition" not in archive.names:
        raise InputError(
            f"{archive.name} is not a model: it holds {preview(archive.names)}. "
            f"Write one with numpy.savez(file, version={VERSION}, transition=...)"
        )
    version = archive.open("version").read()
    if version.size != 1 or version.item() != VERSION:
        raise InputError(
            f"{archive.name} has version {' '.join(as_texts(version)[:3])!r}; "
            f"this release reads version {VERSION}"
        )
    # A misspelt "start" would otherwise give a wrong answer in silence.
    known = _MODEL_ARRAYS + _DATA_ARRAYS
    if unknown := [name for name in archive.names if name not in known]:
        raise InputError(
            f"{archive.name} holds {preview(unknown)}; a model has only {preview(known)}"
        )


def _read_states(given: Any) -> list[Any] | None:
    if given is None:
        return None
    if given.ndim != 1 or given.dtype.kind not in "iuUS":
        raise InputError("states must be a list of str or of whole numbers")
    return given.tolist() if given.dtype.kind in "iu" else list(map(checked, as_texts(given)))
