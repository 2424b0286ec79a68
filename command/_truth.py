"""From the true labels in a file to an order of the model's labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from .._formats._names import Names
from .._formats._records import Record
from .._formats._text import checked, quote, tidy
from ..inference._labelling import compress, make_labelling, preview
from ..inference.errors import InputError
from ._terminal import say

_MOST_WARNINGS = 10


class TruthReader:
    """Reads frame labels as labels, or as states where the two differ, and orders as labels."""

    def __init__(
        self,
        states: Sequence[Hashable],
        labels: str | Sequence[Hashable] | None,
        ignore: Sequence[Hashable],
    ) -> None:
        self._tagged = labels == "bio"
        self._ignore = set(ignore)
        everything = make_labelling(states, labels)
        self._labels = Names(everything.labels)
        self._states = Names(states)
        self._label_of = dict(zip(states, everything.names(everything.label_of), strict=True))
        self._unknown: set[str] = set()
        self._any_known = False

    def order(self, record: Record, n_frames: int, *, strict: bool) -> tuple[Hashable, ...]:
        """The true order. A label that the model lacks is an error if `strict`, or else is kept."""
        if record.labels is None:
            parts = self._labels.spelled_out(record.order or ())
            found = [self._find(text, None, record, strict) for text in parts]
        elif len(record.labels) != n_frames:
            raise InputError(f"it has {len(record.labels)} labels for {n_frames} frames")
        else:
            meanings: dict[str, Hashable] = {}
            for frame, text in enumerate(record.labels):
                if text not in meanings:
                    meanings[text] = self._find(text, frame, record, strict)
            found = list(self._collapse([meanings[text] for text in record.labels]))
        return tuple(label for label in found if label not in self._ignore)

    def check_any_known(self) -> None:
        if self._unknown and not self._any_known:
            raise InputError(
                f"none of the true labels {preview(sorted(self._unknown))} is among the model's, "
                f"{preview(self._labels.names)}. Give each state its label with --labels"
            )

    def _collapse(self, frames: list[Hashable]) -> tuple[Hashable, ...]:
        if not self._tagged:
            return compress(frames)
        # The file's own tags, since it may have one that the model never saw.
        index_of = {tag: index for index, tag in enumerate(dict.fromkeys(frames))}
        path = np.array([index_of[tag] for tag in frames])
        return make_labelling(list(index_of), "bio").collapse(path)

    def _find(self, text: str, frame: int | None, record: Record, strict: bool) -> Hashable:
        try:
            label = self._known(text, by_frame=frame is not None)
            if label is not None:
                self._any_known = True
                return label
            text = checked(tidy(text))
            if not text:
                raise InputError("the true label is missing")
            known = self._states if self._tagged and frame is not None else self._labels
            cause = f"the true label {quote(text)} is not among the model's, {preview(known.names)}"
            if strict:
                raise InputError(cause)
        except InputError as error:
            raise InputError(error.cause, frame=frame) from None
        if text not in self._unknown and len(self._unknown) < _MOST_WARNINGS:
            self._unknown.add(text)
            say(f"warning: {record.place(frame)}: {cause}; it counts against every decoder")
        return text

    def _known(self, text: str, *, by_frame: bool) -> Hashable | None:
        if self._tagged and by_frame:
            return self._states.find(text)
        label = self._labels.find(text)
        if label is None and by_frame and (state := self._states.find(text)) is not None:
            return self._label_of[state]
        return label
