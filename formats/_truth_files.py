"""True labels that lie apart from the data: a label a line, or a segment a line."""

from __future__ import annotations

import io
import os
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from runless.inference import InputError
from runless.inference.internal import preview, warn

from ._folders import listed
from ._names import Names
from ._npy import NPY_MAGIC, ArrayStream, as_texts
from ._numbers import NumberReader, is_number, is_whole
from ._sequences import FileSequence, ReadOptions, Stretch, line_error
from ._sheet import TextSheet
from ._text import head_lines, open_source, quote, read_lines, split_suffix, tidy

_SUFFIXES = (".npy", ".lab", ".tsv", ".csv", ".txt")  # of two with one name, the later counts
_UNIT = r"(?:[ _(]+(?P<unit>frames?|time|s|secs?|seconds)\)?)?"
_HEADINGS = {
    "start": re.compile(rf"(?:start|begin|onset){_UNIT}", re.I),
    "stop": re.compile(rf"(?:stop|end|offset){_UNIT}", re.I),
    "label": re.compile("label|action|activity|class|state", re.I),
    "sequence": re.compile("sequence|id|video|file|filename|recording", re.I),
}
_BETWEEN_CELLS = re.compile(r'[\s,;|"]+')
# Tools that cut a recording into frames disagree by this many at its end.
_SPARE_FRAMES = 2


@dataclass(frozen=True)
class _Annotation:
    """What a file says of one sequence.

    `labels` has every line, even a blank one. `unit` is "frames" or "seconds", if it is stated.
    """

    source: str
    labels: list[str] | None = None
    stretches: list[Stretch] | None = None
    unit: str | None = None
    whole: bool = False


class TruthFiles:
    """A file of true labels, or a folder that has one for each sequence under its name."""

    def __init__(self, path: str, options: ReadOptions, frame_rate: float | None) -> None:
        self._path, self._options, self._frame_rate = path, options, frame_rate
        self._files: dict[str, str] = {}
        self._annotations: dict[str | None, _Annotation] = {}
        if os.path.isdir(path):
            parts = {str(file): split_suffix(file.name) for file in listed(Path(path))}
            for suffix in _SUFFIXES:
                self._files |= {stem: file for file, (stem, end) in parts.items() if end == suffix}
        else:
            self._annotations = _read(path, options)
        self._names = Names(filter(None, [*self._files, *self._annotations]))
        self._only_user: tuple[str, str | int] | None = None
        self._has_warned = False

    def attach(self, sequence: FileSequence) -> None:
        """Give the sequence its truth, if there is one for it."""
        if (found := self._find(sequence)) is None:
            others = preview(self._names.names)
            sequence.why_unlabelled = f"{self._path} has no truth for it, only for {others}"
            return
        sequence.truth_source = found.source
        if found.stretches is None:
            sequence.labels = self._fitted(found, sequence.n_frames)
        else:
            sequence.stretches, sequence.timed = self._in_frames(found, sequence.n_frames)

    def _find(self, sequence: FileSequence) -> _Annotation | None:
        if None in self._annotations:
            user = sequence.source, sequence.id
            if (self._only_user or user) != user:
                raise InputError(
                    f"{self._path} is the truth of one sequence, and this is another; give it a "
                    "column that names the sequence, or pass a folder as truth="
                )
            self._only_user = user
            return self._annotations[None]
        # A file's only sequence has no name but the file's, and in a folder an id is "file:name".
        stems = [split_suffix(sequence.source)[0]] if sequence.id == 0 else []
        for text in (*stems, str(sequence.id), str(sequence.id).rpartition(":")[2]):
            if (name := self._names.find(text)) is None:
                continue
            if name in self._annotations:
                return self._annotations[name]
            annotations = _read(self._files[name], self._options)
            if len(annotations) > 1:
                raise InputError(f"{self._files[name]} holds more than one sequence")
            return annotations.popitem()[1]
        return None

    def _fitted(self, found: _Annotation, n_frames: int) -> list[str]:
        """The labels, thinned if the classifier saw only every n-th frame.

        A blank line is a frame with no label, unless the count fits only without it.
        """
        lines = [text if text.strip() else "" for text in found.labels or ()]
        filled = list(filter(None, lines))
        is_double_spaced = not (any(lines[::2]) and any(lines[1::2]))
        if len(filled) == n_frames and len(lines) <= n_frames + _SPARE_FRAMES:
            return filled
        end = max((at for at, text in enumerate(lines, 1) if text), default=0)
        for labels in (*[filled] * is_double_spaced, lines, lines[: max(end, n_frames)], filled):
            step = max(1, round(len(labels) / max(n_frames, 1)))
            if abs(len(labels) / step - n_frames) <= min(_SPARE_FRAMES, n_frames / 20):
                break
        else:
            blanks = f", and {len(lines) - len(filled)} blank lines" * (lines != filled)
            raise InputError(
                f"{found.source} has {len(filled)} labels for {n_frames} frames{blanks}"
            )
        if (step > 1 or len(labels) < n_frames or any(labels[n_frames:])) and not self._has_warned:
            self._has_warned = True
            how = f"one in {step} is used" if step > 1 else "the end is made to fit"
            warn(
                f"{found.source} has {len(labels)} labels for {n_frames} frames, so {how}; "
                "likewise for later files"
            )
        return [labels[min(step * frame, len(labels) - 1)] for frame in range(n_frames)]

    def _in_frames(self, found: _Annotation, n_frames: int) -> tuple[list[Stretch], bool]:
        """The stretches from first to last, and whether they could be given in frames."""
        stretches, rate = sorted(found.stretches or ()), self._frame_rate
        unit = found.unit or ("frames" if found.whole and rate is None else "seconds")
        if unit == "frames" and _includes_stops(stretches):
            first = int(stretches[0].start == 1 and stretches[-1].stop == n_frames)
            stretches = [_moved(one, one.start - first, one.stop + 1 - first) for one in stretches]
        for before, one in pairwise([None, *stretches]):
            if one is not None and not 0 <= one.start < one.stop:
                raise line_error(found.source, one.line, "a segment must stop after it starts")
            if before and one and one.stop <= before.stop:
                cause = f"this segment lies within that of line {before.line}"
                raise line_error(found.source, one.line, cause)
        scale = 1 if unit == "frames" else rate
        if scale is None or not stretches:
            return stretches, scale is not None
        last = stretches[-1]
        if last.stop * scale > n_frames + max(_SPARE_FRAMES, scale):
            raise line_error(
                found.source,
                last.line,
                f"it stops at frame {last.stop * scale:.0f} of {n_frames}, being read in {unit}. "
                "Times are seconds if frame_rate= is given, unless headed start_frame",
            )
        starts = [min(round(one.start * scale), n_frames) for one in stretches]
        return [
            _moved(one, start, min(round(one.stop * scale), following))
            for one, (start, following) in zip(
                stretches, pairwise([*starts, n_frames]), strict=True
            )
        ], True


def _moved(stretch: Stretch, start: float, stop: float) -> Stretch:
    return stretch._replace(start=start, stop=stop)


def _includes_stops(stretches: list[Stretch]) -> bool:
    return len(stretches) > 1 and all(a.stop + 1 == b.start for a, b in pairwise(stretches))


def _read(path: str, options: ReadOptions) -> dict[str | None, _Annotation]:
    """By the name of its sequence, or under None where the file gives no name."""
    with open_source(path) as source:
        if source.head.startswith(NPY_MAGIC):
            array = ArrayStream(io.BufferedReader(source), source.name)
            if len(array.shape) != 1:
                raise array.error(f"its shape is {array.shape}; a truth is one label a frame")
            return {None: _Annotation(source.name, labels=as_texts(array.read()))}
        rows: dict[str | None, list[tuple[int, list[str]]]] = defaultdict(list)
        unit, numbers = None, NumberReader(options.decimal)
        if any(map(_is_header, head_lines(source))):
            sheet = TextSheet(source, ReadOptions(encoding=options.encoding))
            numbers = NumberReader(options.decimal, semicolons=sheet.semicolons)
            places, unit = _find_places(sheet, options)
            for line, cells in (row for block in sheet.blocks for row in sheet.rows(block)):
                if cells:
                    name = tidy(cells[places[3]]) if len(places) > 3 else None
                    rows[name].append((line, [cells[at] for at in places[:3]]))
        else:
            # Audacity follows a label with a line that starts with "\" if it has frequencies.
            lines = list(read_lines(source, options.encoding))
            filled = [(n, text) for n, text in lines if text.strip() and text[:2] != "\\\t"]
            rows[None] = [(number, _cut(text)) for number, text in filled]
            if not any(
                len(cells) > 1 and all(map(is_number, cells[:2])) for _, cells in rows[None]
            ):
                return {None: _Annotation(source.name, labels=[text for _, text in lines])}
    numbers.learn(cell for part in rows.values() for _, cells in part for cell in cells[:2])
    whole = all(is_whole(cell) for part in rows.values() for _, row in part for cell in row[:2])
    shared = _Annotation(source.name, unit=unit, whole=whole)
    return {
        name: replace(shared, stretches=[_stretch(source.name, *row, numbers) for row in part])
        for name, part in rows.items()
    } or {None: replace(shared, stretches=[])}


def _cut(text: str) -> list[str]:
    separator = next((one for one in "\t;" if one in text), "," if text.count(",") > 1 else None)
    return [cell.strip().strip('"') for cell in text.split(separator, 2)]


def _is_header(line: str) -> bool:
    words = _BETWEEN_CELLS.split(line)
    return all(any(map(_HEADINGS[role].fullmatch, words)) for role in ("start", "stop"))


def _find_places(sheet: TextSheet, options: ReadOptions) -> tuple[list[int], str | None]:
    """Of the start, the stop, the label and perhaps the sequence; and the unit, if it is named."""
    places = []
    for role, heading in _HEADINGS.items():
        given = Names(sheet.names).matches(getattr(options, role, None) or role)
        if found := given or list(filter(heading.fullmatch, sheet.names)):
            places.append(sheet.names.index(found[0]))
        elif role != "sequence":
            cause = f"there is no column {role!r} among {preview(sheet.names)}"
            raise sheet.error(sheet.header_line, cause)
    named = _HEADINGS["start"].fullmatch(sheet.names[places[0]])
    unit = named and named["unit"]
    return places, ("frames" if unit.lower().startswith("frame") else "seconds") if unit else None


def _stretch(source: str, line: int, cells: list[str], numbers: NumberReader) -> Stretch:
    try:
        if len(cells) < 3:
            raise InputError(f"{quote(' '.join(cells))} is not a start, a stop and a label")
        start, stop = map(numbers.read, cells[:2])
        if not abs(start) + abs(stop) < 2**53:
            raise InputError("its start and stop must be finite numbers")
    except InputError as error:
        raise line_error(source, line, error.cause) from None
    return Stretch(start, stop, cells[2], line)
