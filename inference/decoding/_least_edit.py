"""The sequence nearest to the posterior's draws, in normalised edit distance."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from runless.cyx.internal import Risk

from ..values._results import Decoding
from ._engine import Engine

DEFAULT_SAMPLES = 100
_MOST_ROUNDS = 50
_LEAST_GAIN = 0.01  # of the risk; less is well within the noise of the draws
_FALLBACK_DRAWS = 8

Edit = tuple[float, int, int, int]  # gain, start, stop, label; as `Risk.assess` gives them


def least_edit(engine: Engine, draws: list[bytes], most_probable: Decoding) -> Decoding:
    """Improve the most probable sequence by local edits. The result is always a possible one."""
    labelling = engine.model.labelling
    counts = Counter(draws).most_common()
    risk = Risk(
        [draw for draw, _ in counts],
        [count / len(draws) for _, count in counts],
        len(labelling.labels),
    )
    start = labelling.indices(most_probable.sequence)
    visited = _descend(risk, start)

    # The descent may pass through repeats, since with two labels it could not move otherwise.
    merged = engine.collapse_repeats(visited[-1][1])
    if merged != visited[-1][1]:
        visited[-1] = (_assess(risk, merged)[0], merged)

    def log_prob_of(labels: list[int]) -> float:
        return most_probable.log_prob if labels == start else engine.log_prob(labels)

    value, labels = min(visited, key=itemgetter(0))
    if (log_prob := log_prob_of(labels)) == -math.inf:
        commonest = [np.frombuffer(draw, np.int32).tolist() for draw, _ in counts[:_FALLBACK_DRAWS]]
        visited += [(_assess(risk, draw)[0], draw) for draw in commonest]
        for value, labels in sorted(visited, key=itemgetter(0)):  # noqa: B007
            if (log_prob := log_prob_of(labels)) > -math.inf:
                break
    return Decoding(labelling.names(labels), log_prob, risk=value)


def _descend(risk: Risk, labels: list[int]) -> list[tuple[float, list[int]]]:
    """Each sequence on the way down to a local minimum, with its risk."""
    value, edits = _assess(risk, labels)
    visited = [(value, labels)]
    for _ in range(_MOST_ROUNDS):
        if sum(gain for gain, *_ in edits) <= _LEAST_GAIN * value:
            break
        edited = _apply(labels, edits)
        new_value, new_edits = _assess(risk, edited)
        if new_value < value:
            labels, value, edits = edited, new_value, new_edits
            visited.append((value, labels))
        else:  # they undid each other's gains: try the better half
            edits = edits[: len(edits) // 2]
    return visited


def _assess(risk: Risk, labels: Sequence[int]) -> tuple[float, list[Edit]]:
    """The risk, and the edits that lower it: best first, and no two side by side."""
    value, edits = risk.assess(np.array(labels, dtype=np.int32))
    apart: list[Edit] = []
    taken: set[int] = set()
    for edit in sorted(edits, reverse=True):
        _, start, stop, _ = edit
        if start not in taken and stop not in taken:
            apart.append(edit)
            taken.update(range(start - 1, stop + 2))
    return value, apart


def _apply(labels: list[int], edits: list[Edit]) -> list[int]:
    edited = list(labels)
    for _, start, stop, label in sorted(edits, key=lambda edit: -edit[1]):
        edited[start:stop] = [label] if label >= 0 else []
    return edited
