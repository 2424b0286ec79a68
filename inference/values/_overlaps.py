"""Which predicted segments hit a true one: the counts behind segmental F1."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ._orders import Span


def count_hits(
    truths: Sequence[list[Span]], predictions: Sequence[list[Span]], iou: float
) -> tuple[int, int]:
    """The hits, and the segments on both sides. Those of batches add up."""
    hits = sum(_hits(*pair, iou) for pair in zip(truths, predictions, strict=True))
    return hits, sum(map(len, truths)) + sum(map(len, predictions))


def f1_of(hits: int, n_segments: int) -> float:
    return 200 * hits / n_segments if n_segments else 100.0


def _hits(truth: list[Span], prediction: list[Span], iou: float) -> int:
    """How many true segments are a prediction's best match, by at least `iou`.

    One sweep in the order of their starts meets just the pairs that overlap. A tie goes to the
    true segment that is listed first.
    """
    starts = sorted(
        (span[1], side, index)
        for side, spans in enumerate((truth, prediction))
        for index, span in enumerate(spans)
    )
    begun: defaultdict[object, list[tuple[int, int, int]]] = defaultdict(list)
    best: dict[int, tuple[float, int]] = {}
    for start, side, index in starts:
        label, _, stop = (prediction if side else truth)[index]
        others = begun[label, 1 - side] = [one for one in begun[label, 1 - side] if one[1] > start]
        for other_start, other_stop, other in others:
            overlap = (min(stop, other_stop) - start) / (max(stop, other_stop) - other_start)
            if overlap >= iou:
                true, predicted = (other, index) if side else (index, other)
                best[predicted] = max(best.get(predicted, (0.0, 0)), (overlap, -true))
        begun[label, side].append((start, stop, index))
    return len({true for _, true in best.values()})
