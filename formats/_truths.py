"""From the true labels in a file, which are text, to the model's own labels."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from runless.inference import InputError
from runless.inference.internal import (
    LabelSpec,
    Truth,
    TruthReader,
    is_learnt,
    make_labelling,
    preview,
    warn,
    warn_of_lost_class,
)

from ._names import Names, fold, is_no_label, may_be_class
from ._numbers import is_number, is_whole
from ._sequences import FileSequence, Stretch
from ._text import checked, quote, tidy

_MOST_WARNINGS = 10
_NO_LABEL = math.nan  # `TruthReader` would take None for a label, where a state is named so


def labels_in(sequences: Iterable[FileSequence], ignored: Sequence[str]) -> list[Hashable]:
    """The labels that these truths use. They are integers if all are written as such."""
    texts: dict[str, None] = {}
    named = Names(ignored)
    for one in sequences:
        stretches = [stretch.label for stretch in one.stretches or ()]
        # What lies between true segments is named only by being ignored.
        between = ignored[:1] if one.stretches is not None else ()
        for text in dict.fromkeys([*(one.labels or one.order or stretches), *between]):
            with suppress(InputError):  # `TextTruths` reports it, with its place
                if not is_no_label(text) or named.matches(text):
                    texts[checked(tidy(text))] = None
    # A column of integers with blanks in it is saved as 1.0, 2.0, ...
    folded = list(map(fold, texts))
    if all(is_whole(text) and text == str(int(text)) for text in folded):
        return list(dict.fromkeys(map(int, folded)))
    counts = Counter(folded)
    if alike := [text for text in texts if counts[fold(text)] > 1]:
        warn(f"the true labels {preview(alike)} are spelt alike, but are learnt as different ones")
    return list(texts)


def _without_slivers(stretches: Sequence[Stretch], n_frames: int) -> list[Stretch]:
    """A gap of one frame comes from rounding or an inclusive stop, so its neighbour takes it."""
    starts = [0 if at == 0 and one.start == 1 else one.start for at, one in enumerate(stretches)]
    return [
        one._replace(start=start, stop=end if end - one.stop == 1 else one.stop)
        for one, (start, end) in zip(stretches, pairwise([*starts, n_frames]), strict=True)
    ]


class TextTruths:
    """Finds the label or state that each text means, and leaves the rest to `TruthReader`.

    A label that the model lacks is kept, with a warning that ends in `consequence`. Where
    `labels` are learnt, `states` lists them, and the host's own states mean nothing to a truth.
    """

    def __init__(
        self,
        states: Sequence[Hashable],
        labels: LabelSpec,
        ignore: Sequence[Hashable],
        consequence: str,
    ) -> None:
        self._reader = TruthReader(states, labels, ignore, states if is_learnt(labels) else None)
        self._is_learnt, self._ignored, self._consequence = is_learnt(labels), ignore, consequence
        labels = None if self._is_learnt else labels
        self._tagged = isinstance(labels, str)
        self._labels = Names([*make_labelling(states, labels, ignore).labels, *ignore])
        self._states = Names(states)
        # Where no name is a number, a number is a position, which `TruthReader` looks into.
        has_numbers = any(is_number(str(name)) for name in (*states, *self._labels.names))
        n_positions = 0 if has_numbers or self._is_learnt else len(states)
        self._positions: Names[Hashable] = Names(range(n_positions))
        self._unknown: set[str] = set()
        self._marks: Counter[str] = Counter()
        self._any_known = self._has_met_gap = False
        self._n_frames = self._n_unlabelled = self._n_sequences = self._n_blank = 0
        self._first_blank = ""

    def read(self, sequence: FileSequence) -> Truth:
        truth = self._truth(sequence)
        self._n_sequences += 1
        self._n_frames += sequence.n_frames
        self._n_unlabelled += 0 if truth.known is None else int((~truth.known).sum())
        if truth.is_blank:
            self._n_blank += 1
            why = sequence.why_unlabelled or "it has no true label"
            self._first_blank = self._first_blank or f"{sequence.place()}: {why}"
        return truth

    def conclude(self) -> str | None:
        """Check that there were labels to use, and tell how many frames had none, if any."""
        if self._n_blank and self._n_blank == self._n_sequences:
            others = "; nor has any other sequence a true label" * (self._n_blank > 1)
            raise InputError(self._first_blank + others)
        if self._unknown and not self._any_known:
            advice = (
                ". Name the states with states=, give each its label with labels=, or fit with "
            )
            raise InputError(
                f"none of the true labels {preview(sorted(self._unknown))} is among the model's, "
                f"{preview(self._labels.names)}" + f'{advice}labels="learn"' * (not self._is_learnt)
            )
        if self._n_blank:
            warn(
                f"{self._first_blank}. Sequences with no label: {self._n_blank:,} of "
                f"{self._n_sequences:,}"
            )
        for mark in filter(may_be_class, self._marks) if self._is_learnt else ():
            warn_of_lost_class(mark, self._marks[mark], self._labels.names)
        if not self._n_unlabelled:
            return None
        marks = [mark for mark in self._marks if mark]
        spelt = f" (marks found: {preview(marks)})" if marks else ""
        return f"frames with no true label: {self._n_unlabelled:,} of {self._n_frames:,}{spelt}"

    def _truth(self, sequence: FileSequence) -> Truth:
        if sequence.stretches is not None:
            return self._of_stretches(sequence, sequence.stretches)
        if sequence.labels is not None:
            if (count := len(sequence.labels)) != sequence.n_frames:
                raise InputError(f"it has {count} labels for {sequence.n_frames} frames")
            return self._reader.of_frames(self._find_all(sequence.labels, sequence, by_frame=True))
        if sequence.order is None or self._is_no_order(sequence.order, sequence.n_frames):
            return Truth(
                (), (None,) * sequence.n_frames, [], known=np.zeros(sequence.n_frames, bool)
            )
        names = self._find_all(self._labels.spelled_out(sequence.order), sequence, by_frame=False)
        if _NO_LABEL in names:
            raise InputError("a label of its true order is missing")
        return self._reader.of_order(names)

    def _is_no_order(self, order: Sequence[str], n_frames: int) -> bool:
        """An empty order is a true one where the frames could give it."""
        if not order:
            return n_frames > 0 and not self._ignored
        spelt = self._labels.spelled_out(order)
        return (
            len(order) == 1 and is_no_label(order[0]) and not all(map(self._labels.matches, spelt))
        )

    def _of_stretches(self, sequence: FileSequence, stretches: Sequence[Stretch]) -> Truth:
        names = self._find_all([one.label for one in stretches], sequence, by_frame=False)
        if sequence.timed and not (self._ignored or self._tagged):
            stretches = _without_slivers(stretches, sequence.n_frames)
        sizes = [int(one.stop - one.start) for one in stretches]
        has_gaps = sequence.timed and sum(sizes) < sequence.n_frames
        if has_gaps and not (self._ignored or self._has_met_gap):
            self._has_met_gap = True
            warn(
                f"{sequence.place()}: its truth leaves frames without a label. If a state stands "
                "for those, pass it as ignore="
            )
        # Frames can show neither a segment shorter than one, nor which ignored label fills a gap.
        is_framed = (not self._ignored or self._is_learnt) if has_gaps else all(sizes)
        if _NO_LABEL in names or (sequence.timed and is_framed and not self._tagged):
            return self._as_frames(sequence, stretches, names)
        # Equal neighbours are two segments only where the model could say so.
        spans: list[tuple[Hashable, float, float]] = []
        for name, (start, stop, *_) in zip(names, stretches, strict=True):
            for label in self._reader.of_order([name]).order:
                is_apart = self._tagged or (self._ignored and spans and start > spans[-1][2])
                if spans and label == spans[-1][0] and not is_apart:
                    start = spans.pop()[1]
                spans.append((label, start, stop))
        timed = [(label, int(start), int(stop)) for label, start, stop in spans if stop > start]
        return Truth(tuple(span[0] for span in spans), spans=timed if sequence.timed else None)

    def _as_frames(
        self, sequence: FileSequence, stretches: Sequence[Stretch], names: Sequence[Hashable]
    ) -> Truth:
        """Those between the stretches have the ignored label, or else none."""
        if not sequence.timed:
            raise InputError("a true segment has no label; to find its frames, pass frame_rate=")
        frames = [self._ignored[0] if self._ignored else _NO_LABEL] * sequence.n_frames
        for name, one in zip(names, stretches, strict=True):
            frames[int(one.start) : int(one.stop)] = [name] * int(one.stop - one.start)
        if n_lost := sum(int(one.stop - one.start) == 0 for one in stretches):
            warn(
                f"{sequence.place()}: it is labelled in part, so it is scored by its frames, which "
                f"leaves out the true segments that are shorter than one ({n_lost:,} in all)"
            )
        return self._reader.of_frames(frames)

    def _find_all(
        self, texts: Sequence[str], sequence: FileSequence, *, by_frame: bool
    ) -> list[Hashable]:
        # Frames are named by tag where there are tags; anything else is first tried as a label.
        among = [self._states] if self._tagged and by_frame else [self._labels, self._states]
        meanings: dict[str, Hashable] = {}
        for at, text in enumerate(texts):
            if text not in meanings:
                frame, within = at if by_frame else None, ""
                if sequence.truth_source:
                    line = f", line {sequence.stretches[at].line}" if sequence.stretches else ""
                    within = f"in {sequence.truth_source}{line}, "
                try:
                    meanings[text] = self._find(text, among, f"{sequence.place(frame)}: {within}")
                except InputError as error:
                    raise InputError(within + error.cause, frame=frame) from None
        self._marks.update(tidy(text) for text in texts if meanings[text] is _NO_LABEL)
        return [meanings[text] for text in texts]

    def _find(self, text: str, among: list[Names[Hashable]], place: str) -> Hashable:
        for names in (*among, self._positions):
            if (name := names.find(text)) is not None:
                self._any_known = True
                return name
        if is_no_label(text):
            return _NO_LABEL
        text = checked(tidy(text))
        cause = f"the true label {quote(text)} is not among the model's, {preview(among[0].names)}"
        if text not in self._unknown and len(self._unknown) < _MOST_WARNINGS:
            self._unknown.add(text)
            warn(f"{place}{cause}; {self._consequence}")
        return text
