"""Segmental F1: whether segments are found with the right label in about the right place."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import groupby
from operator import index as as_integer
from typing import Any

from runless.inference import InputError, Segment
from runless.inference.internal import Span as Span
from runless.inference.internal import count_hits, f1_of, read_list

from ._metrics import check_counts

Segmentations = Iterable[Iterable[Segment | Span]]


def segment_f1(truths: Segmentations, predictions: Segmentations, *, iou: float = 0.5) -> float:
    """Segmental F1: whether segments have the right label and about the right place.

    A predicted segment is matched to the true segment of its label that it overlaps best. It is a
    hit if their intersection over union is at least `iou`, and that true segment was not hit
    before.

    Args:
        truths: a list of segments for each sequence. A segment is a `Segment`, as from
            `Posterior.align`, or `(label, start, stop)` in frames, with `stop` exclusive.
        predictions: the predicted segments, in the same form.
        iou: the least intersection over union of a hit, above 0 and at most 1.

    Returns:
        F1 in percent, pooled over all sequences.

    Example:
        The first segment overlaps its truth by 10 frames of 17, and the second by only 3 of 10:

        >>> from runless.evaluation import segment_f1
        >>> segment_f1([[("a", 0, 10), ("b", 10, 20)]], [[("a", 0, 17), ("b", 17, 20)]])
        50.0
    """
    if not 0 < iou <= 1:
        raise InputError(f"iou must be above 0 and at most 1, not {iou}")
    true, predicted = _read("truths", truths), _read("predictions", predictions)
    check_counts(truths=true, predictions=predicted)
    return f1_of(*count_hits(true, predicted, iou))


def runs(frames: Iterable[Hashable]) -> list[Span]:
    """The runs of equal frame labels."""
    spans, start = [], 0
    for label, run in groupby(frames):
        stop = start + sum(1 for _ in run)
        spans.append((label, start, stop))
        start = stop
    return spans


def _read(name: str, segmentations: Segmentations) -> list[list[Span]]:
    read = []
    for index, segments in enumerate(read_list(name, segmentations)):
        try:
            read.append([_read_span(segment) for segment in segments])
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must hold lists of Segments or of (label, start, stop): {error}", index
            ) from None
    return read


def _read_span(segment: Any) -> Span:
    if isinstance(segment, Segment):
        return segment.label, segment.start, segment.stop
    label, start, stop = segment
    hash(label)
    if not 0 <= as_integer(start) < as_integer(stop):
        raise ValueError(f"{segment!r} covers no frames")
    return label, int(start), int(stop)
