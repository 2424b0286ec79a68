"""From the true labels in a file, which are text, to the model's own labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from runless.inference import InputError
from runless.inference.internal import LabelSpec, Truth, TruthReader, make_labelling, preview, warn

from ._names import Names
from ._numbers import is_number
from ._sequences import FileSequence, Stretch
from ._text import checked, quote, tidy

_MOST_WARNINGS = 10


class TextTruths:
    """Finds the label or state that each text means, and leaves the rest to `TruthReader`.

    A label that the model lacks is an error if `strict`. Otherwise it is kept, with a warning.
    """

    def __init__(
        self,
        states: Sequence[Hashable],
        labels: LabelSpec,
        ignore: Sequence[Hashable],
        *,
        strict: bool,
    ) -> None:
        self._reader = TruthReader(states, labels, ignore)
        self._tagged, self._ignores, self._strict = isinstance(labels, str), bool(ignore), strict
        self._labels = Names([*make_labelling(states, labels, ignore).labels, *ignore])
        self._states = Names(states)
        # Where no name is a number, a number is a position, which `TruthReader` looks into.
        has_numbers = any(is_number(str(name)) for name in (*states, *self._labels.names))
        self._positions: Names[Hashable] = Names(() if has_numbers else range(len(states)))
        self._unknown: set[str] = set()
        self._any_known = self._has_met_gap = False

    def read(self, sequence: FileSequence) -> Truth:
        if sequence.stretches is not None:
            return self._of_stretches(sequence, sequence.stretches)
        if sequence.labels is None:
            parts = self._labels.spelled_out(sequence.order or ())
            return self._reader.of_order(self._find_all(parts, sequence, by_frame=False))
        if len(sequence.labels) != sequence.n_frames:
            raise InputError(f"it has {len(sequence.labels)} labels for {sequence.n_frames} frames")
        return self._reader.of_frames(self._find_all(sequence.labels, sequence, by_frame=True))

    def check_any_known(self) -> None:
        if self._unknown and not self._any_known:
            raise InputError(
                f"none of the true labels {preview(sorted(self._unknown))} is among the model's, "
                f"{preview(self._labels.names)}. Name the states with states=, or give each its "
                "label with labels="
            )

    def _of_stretches(self, sequence: FileSequence, stretches: Sequence[Stretch]) -> Truth:
        names = self._find_all([one.label for one in stretches], sequence, by_frame=False)
        sizes = [int(one.stop - one.start) for one in stretches]
        is_full = sequence.timed and sum(sizes) == sequence.n_frames
        if is_full and all(sizes) and not self._tagged:
            frames = [name for name, size in zip(names, sizes, strict=True) for _ in range(size)]
            return self._reader.of_frames(frames)
        if sequence.timed and not (is_full or self._ignores or self._has_met_gap):
            self._has_met_gap = True
            warn(
                f"{sequence.place()}: its truth leaves frames without a label. If a state stands "
                "for those, pass it as ignore="
            )
        # Equal neighbours are two segments only where the model could say so.
        spans: list[tuple[Hashable, float, float]] = []
        for name, (start, stop, *_) in zip(names, stretches, strict=True):
            for label in self._reader.of_order([name]).order:
                is_apart = self._tagged or (self._ignores and spans and start > spans[-1][2])
                if spans and label == spans[-1][0] and not is_apart:
                    start = spans.pop()[1]
                spans.append((label, start, stop))
        timed = [(label, int(start), int(stop)) for label, start, stop in spans if stop > start]
        return Truth(tuple(span[0] for span in spans), spans=timed if sequence.timed else None)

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
        return [meanings[text] for text in texts]

    def _find(self, text: str, among: list[Names[Hashable]], place: str) -> Hashable:
        for names in (*among, self._positions):
            if (name := names.find(text)) is not None:
                self._any_known = True
                return name
        if not (text := checked(tidy(text))):
            raise InputError("the true label is missing")
        cause = f"the true label {quote(text)} is not among the model's, {preview(among[0].names)}"
        if self._strict:
            raise InputError(cause)
        if text not in self._unknown and len(self._unknown) < _MOST_WARNINGS:
            self._unknown.add(text)
            warn(f"{place}{cause}; it counts against every decoder")
        return text
