"""Decoded orders, laid out in each output format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

from runless.inference import Decoding, Segment

from ._names import join_order
from ._sequences import FileSequence
from ._write import CsvWriter, TableWriter, write_jsonl
from ._write_segments import segment_columns, segment_fields, segment_text


@dataclass(frozen=True)
class Answer:
    """A sequence's decodings, best first, and if asked for, the segments of each."""

    source: FileSequence
    decodings: Sequence[Decoding] = ()
    alignments: Sequence[Sequence[Segment]] = ()

    def ranked(self) -> Iterator[tuple[int, Decoding, Sequence[Segment]]]:
        for index, decoding in enumerate(self.decodings):
            yield index + 1, decoding, self.alignments[index] if self.alignments else ()


class AnswerWriter:
    """`extras` are further attributes of `Decoding` to write, such as "score"."""

    def __init__(
        self,
        stream: IO[str],
        form: str,
        *,
        extras: Sequence[str],
        ranked: bool,
        aligned: bool,
        frame_rate: float | None,
    ) -> None:
        self._stream, self._form = stream, form
        self._aligned, self._frame_rate = aligned, frame_rate
        self._fields = ["probability", "log_prob", "certified", *extras]
        # With a row a segment, the order on each would make the file grow as its square.
        found = ("segment", *segment_columns(frame_rate)) if aligned else ("order",)
        self._csv = CsvWriter(stream, ["id", "rank", *found, *self._fields, "error"], form)
        numbers = ["rank"] * ranked + ["probability", "certified", *extras]
        self._table = TableWriter(stream, {"id": "<", **dict.fromkeys(numbers, ">"), "order": "<"})

    def write(self, answers: Sequence[Answer]) -> None:
        if self._form == "jsonl":
            write_jsonl(self._stream, map(self._json_object, answers))
        elif self._form == "table":
            self._table.write(row for answer in answers for row in self._table_rows(answer))
        else:
            self._csv.write(row for answer in answers for row in self._csv_rows(answer))
        self._stream.flush()

    def _numbers(self, decoding: Decoding) -> dict[str, Any]:
        return {name: getattr(decoding, name) for name in self._fields}

    def _json_object(self, answer: Answer) -> dict[str, Any]:
        decodings = []
        for _, decoding, segments in answer.ranked():
            fields = {"order": decoding.sequence, **self._numbers(decoding)}
            if self._aligned:
                fields["segments"] = [segment_fields(one, self._frame_rate) for one in segments]
            decodings.append(fields)
        error = answer.source.error
        return {"id": answer.source.id, "decodings": decodings, "error": error and str(error)}

    def _csv_rows(self, answer: Answer) -> Iterator[dict[str, Any]]:
        if answer.source.error is not None:
            yield {"id": answer.source.id, "error": str(answer.source.error)}
        for rank, decoding, segments in answer.ranked():
            row = {"id": answer.source.id, "rank": rank, **self._numbers(decoding)}
            if not segments:
                yield {**row, "order": join_order(decoding.sequence)}
            for position, segment in enumerate(segments):
                yield {**row, "segment": position, **segment_fields(segment, self._frame_rate)}

    def _table_rows(self, answer: Answer) -> Iterator[dict[str, str]]:
        if answer.source.error is not None:
            yield {"id": str(answer.source.id), "order": "(skipped)"}
        for rank, decoding, segments in answer.ranked():
            yield {
                "id": str(answer.source.id) if rank == 1 else "",
                "rank": str(rank),
                "probability": _probability(decoding),
                "certified": "yes" if decoding.certified else "no",
                "score": "" if decoding.score is None else f"{decoding.score:.2f}",
                "risk": "" if decoding.risk is None else f"{decoding.risk:.3f}",
                "order": join_order(decoding.sequence) or "(empty)",
            }
            for segment in segments:
                yield {"order": f"  {segment_text(segment, segments[-1].stop, self._frame_rate)}"}


def _probability(decoding: Decoding) -> str:
    if decoding.probability >= 0.001:
        return f"{decoding.probability:.3f}"
    if decoding.log_prob > -700:
        return f"{decoding.probability:.1e}"
    return "0" if decoding.log_prob == float("-inf") else f"exp({decoding.log_prob:.0f})"
