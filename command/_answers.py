"""What `decode` found, laid out in each output format."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

from tqdm import tqdm

from .._formats._names import join_order
from .._formats._records import Record
from ..inference import Decoding, Segment
from ._output import CsvWriter, TableWriter, write_jsonl

_SEGMENT_COLUMNS = ("segment", "label", "start", "stop", "start_low", "start_high", "confidence")


@dataclass(frozen=True)
class Answer:
    """A sequence's decodings, best first, and if asked for, the segments of each."""

    record: Record
    decodings: Sequence[Decoding] = ()
    alignments: Sequence[Sequence[Segment]] = ()

    def ranked(self) -> Iterator[tuple[int, Decoding, Sequence[Segment]]]:
        for index, decoding in enumerate(self.decodings):
            yield index + 1, decoding, self.alignments[index] if self.alignments else ()


class AnswerWriter:
    def __init__(self, stream: IO[str], form: str, args: argparse.Namespace) -> None:
        self._stream = stream
        self._form = form
        self._aligned = bool(args.align)
        self._fields = ["probability", "log_prob", "certified"]
        self._fields += ["score"] * bool(args.lexicon) + ["risk"] * (args.method == "edit")
        # With a row a segment, the order on each would make the file grow as its square.
        found = _SEGMENT_COLUMNS if args.align else ("order",)
        self._csv = CsvWriter(stream, ["id", "rank", *found, *self._fields, "error"])
        numbers = ["rank"] * bool(args.n_best) + [
            name for name in self._fields if name != "log_prob"
        ]
        self._table = TableWriter(stream, {"id": "<", **dict.fromkeys(numbers, ">"), "order": "<"})

    def write(self, answers: Sequence[Answer]) -> None:
        with tqdm.external_write_mode(file=self._stream):
            if self._form == "jsonl":
                write_jsonl(self._stream, map(self._json_object, answers))
            elif self._form == "csv":
                self._csv.write(row for answer in answers for row in self._csv_rows(answer))
            else:
                self._table.write(row for answer in answers for row in self._table_rows(answer))
            self._stream.flush()

    def _numbers(self, decoding: Decoding) -> dict[str, Any]:
        return {name: getattr(decoding, name) for name in self._fields}

    def _json_object(self, answer: Answer) -> dict[str, Any]:
        decodings = []
        for _, decoding, segments in answer.ranked():
            fields = {"order": decoding.sequence, **self._numbers(decoding)}
            if self._aligned:
                fields["segments"] = list(map(_segment_fields, segments))
            decodings.append(fields)
        error = answer.record.error
        return {"id": answer.record.id, "decodings": decodings, "error": error and str(error)}

    def _csv_rows(self, answer: Answer) -> Iterator[dict[str, Any]]:
        if answer.record.error is not None:
            yield {"id": answer.record.id, "error": str(answer.record.error)}
        for rank, decoding, segments in answer.ranked():
            row = {"id": answer.record.id, "rank": rank, **self._numbers(decoding)}
            if not segments:
                yield {**row, "order": join_order(decoding.sequence)}
            for position, segment in enumerate(segments):
                yield {**row, "segment": position, **_segment_fields(segment)}

    def _table_rows(self, answer: Answer) -> Iterator[dict[str, str]]:
        if answer.record.error is not None:
            yield {"id": str(answer.record.id), "order": "(skipped)"}
        for rank, decoding, segments in answer.ranked():
            yield {
                "id": str(answer.record.id) if rank == 1 else "",
                "rank": str(rank),
                "probability": _probability(decoding),
                "certified": "yes" if decoding.certified else "no",
                "score": "" if decoding.score is None else f"{decoding.score:.2f}",
                "risk": "" if decoding.risk is None else f"{decoding.risk:.3f}",
                "order": join_order(decoding.sequence) or "(empty)",
            }
            yield from ({"order": line} for line in _segment_lines(segments))


def _segment_fields(segment: Segment) -> dict[str, Any]:
    values = (
        segment.label,
        segment.start,
        segment.stop,
        *segment.start_interval,
        segment.confidence,
    )
    return dict(zip(_SEGMENT_COLUMNS[1:], values, strict=True))


def _segment_lines(segments: Sequence[Segment]) -> Iterator[str]:
    digits = len(str(segments[-1].stop)) if segments else 0
    for segment in segments:
        low, high = segment.start_interval
        frames = f"{segment.start}:{segment.stop}".ljust(2 * digits + 1)
        start = f"{low}..{high}".ljust(2 * digits + 2)
        confidence = f"confidence {segment.confidence:.2f}"
        yield f"  frames {frames}  start {start}  {confidence}  {segment.label}"


def _probability(decoding: Decoding) -> str:
    if decoding.probability >= 0.001:
        return f"{decoding.probability:.3f}"
    if decoding.log_prob > -700:
        return f"{decoding.probability:.1e}"
    return "0" if decoding.log_prob == float("-inf") else f"exp({decoding.log_prob:.0f})"
