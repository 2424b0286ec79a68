"""How far a predicted order is from the true one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Sequence
from functools import cache


def edit_error(truth: Sequence[Hashable], prediction: Sequence[Hashable]) -> float:
    """The Levenshtein distance over the longer length, 0 to 1."""
    # Both libraries compare hashes, and distinct labels can share one: hash(-1) == hash(-2).
    codes: dict[Hashable, int] = {}
    coded = [[codes.setdefault(label, len(codes)) for label in one] for one in (truth, prediction)]
    return _levenshtein()(*coded) / max(len(truth), len(prediction), 1)


@cache
def _levenshtein() -> Callable[[list[int], list[int]], int]:
    distance: Callable[[list[int], list[int]], int]
    if sys.version_info >= (3, 13):  # editdistance has no wheels from here on
        from rapidfuzz.distance import Levenshtein

        distance = Levenshtein.distance
    else:
        import editdistance

        distance = editdistance.eval
    return distance
