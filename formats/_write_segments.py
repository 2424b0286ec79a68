"""Segments on their own: as rows of a table, or as label tracks for Audacity."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any
from urllib.parse import quote

from runless.inference import InputError, Segment
from runless.inference.internal import printable

from ._write import CsvWriter, open_output, write_jsonl

SEGMENT_FORMATS = ("segments", "audacity")

_COLUMNS = ("label", "start", "stop", "start_low", "start_high", "confidence")
_TIMES = ("start_time", "stop_time")
# Live segments are laid out as wide as if there were this many frames.
_MANY_FRAMES = 9_999
# Windows takes such a name for a device, whatever its suffix.
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\.|$)", re.IGNORECASE)


def segment_columns(frame_rate: float | None) -> tuple[str, ...]:
    return _COLUMNS + (_TIMES if frame_rate else ())


def segment_fields(segment: Segment, frame_rate: float | None) -> dict[str, Any]:
    frames = segment.start, segment.stop
    times = [round(frame / frame_rate, 6) for frame in frames] if frame_rate else []
    values = (segment.label, *frames, *segment.start_interval, segment.confidence, *times)
    return dict(zip(segment_columns(frame_rate), values, strict=True))


def segment_text(segment: Segment, n_frames: int, frame_rate: float | None) -> str:
    """A line for people, as wide as any other of a sequence of this length."""
    digits, (low, high) = len(str(n_frames)), segment.start_interval
    parts = [
        "frames " + f"{segment.start}:{segment.stop}".ljust(2 * digits + 1),
        "start " + f"{low}..{high}".ljust(2 * digits + 2),
        f"confidence {segment.confidence:.2f}",
    ]
    if frame_rate:
        room = len(f"{n_frames / frame_rate:.2f}")
        start, stop = (f"{end / frame_rate:{room}.2f}" for end in (segment.start, segment.stop))
        parts.append(f"{start} to {stop} s")
    return "  ".join([*parts, str(segment.label)])


class SegmentWriter:
    """Writes a segment a line. A sequence's segments may come in several calls."""

    def __init__(self, stream: IO[str], form: str, frame_rate: float | None) -> None:
        self._stream, self._form, self._frame_rate = stream, form, frame_rate
        columns = segment_columns(frame_rate)
        if form == "segments":
            columns = (*(_TIMES if frame_rate else ("start", "stop")), "label")
        self._csv = CsvWriter(stream, ["id", *columns], form)
        self._first: str | int | None = None

    def write(self, name: str | int, segments: Sequence[Segment]) -> None:
        rows = [{"id": name, **segment_fields(one, self._frame_rate)} for one in segments]
        if self._form == "audacity":
            if self._first not in (None, name):
                raise InputError("a label track holds one sequence; pass a folder as output=")
            self._first = name
            self._stream.writelines(map(_track_line, rows))
        elif self._form == "table":
            for segment in segments:
                text = segment_text(segment, _MANY_FRAMES, self._frame_rate)
                self._stream.write(printable(f"{name}  {text}") + "\n")
        elif self._form == "jsonl":
            write_jsonl(self._stream, rows)
        else:
            self._csv.write(rows)
        self._stream.flush()


class _TrackFolder:
    """A label track for each sequence, named after it."""

    def __init__(self, path: str, frame_rate: float | None) -> None:
        self._path, self._frame_rate = path, frame_rate
        self._last: str | int | None = None

    def write(self, name: str | int, segments: Sequence[Segment]) -> None:
        # An id is the user's text, which must not lead out of the folder.
        stem = "".join(c if c.isalnum() else quote(c, " ", errors="replace") for c in str(name))
        if sys.platform == "win32" and _DEVICE.match(stem):
            stem = f"%{ord(stem[0]):X}{stem[1:]}"
        path = os.path.join(self._path, f"{stem}.txt")
        if name != self._last and os.path.exists(path):  # "A" is "a" on macOS and Windows
            raise InputError(f"two sequences would share the track {stem}.txt; change an id")
        with open(path, "a", encoding="utf-8") as file:
            SegmentWriter(file, "audacity", self._frame_rate).write(name, segments)
        self._last = name


def is_folder(path: str | None) -> bool:
    return path is not None and (os.path.isdir(path) or not os.path.basename(path))


@contextlib.contextmanager
def open_segments(
    path: str | None, form: str, frame_rate: float | None
) -> Iterator[SegmentWriter | _TrackFolder]:
    """Tracks reach a folder only once all are written."""
    if path is None or form != "audacity" or not is_folder(path):
        with open_output(path) as stream:
            yield SegmentWriter(stream, form, frame_rate)
        return
    folder = os.path.abspath(path)
    beside = folder if os.path.isdir(folder) else os.path.dirname(folder)
    with tempfile.TemporaryDirectory(prefix=".runless-", dir=beside) as draft:
        yield _TrackFolder(draft, frame_rate)
        os.makedirs(folder, exist_ok=True)
        for name in os.listdir(draft):
            os.replace(os.path.join(draft, name), os.path.join(folder, name))


def _track_line(row: dict[str, Any]) -> str:
    return f"{row['start_time']:.6f}\t{row['stop_time']:.6f}\t{printable(str(row['label']))}\n"
