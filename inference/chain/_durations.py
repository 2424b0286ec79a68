"""Duration models: each state becomes a chain of sub-states that count how old its segment is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runless.cyx.internal import require_memory

from ..errors import TooLargeError
from ..values._checks import whole_number
from ..values._scores import Floats
from ..values._transitions import MAX_STATES, Indices
from ._labelling import IGNORED, Labelling
from ._moves import Moves
from ._topology import Topology

MinDuration = int | Mapping[Any, int] | None
# A move inside a segment: from a sub-state, to a sub-state, and what it adds to the model's score.
Step = tuple[int, int, ArrayLike]


def read_min_duration(value: Any) -> MinDuration:
    if isinstance(value, Mapping):
        return {label: whole_number("min_duration", least, 1) for label, least in value.items()}
    return whole_number("min_duration", value, 1)


def least_frames(labelling: Labelling, min_duration: MinDuration) -> list[int]:
    """The fewest frames of a segment, for each label."""
    if not isinstance(min_duration, Mapping):
        return [min_duration or 1] * len(labelling.labels)
    labelling.indices(min_duration)  # which refuses unknown labels
    return [min_duration.get(label, 1) for label in labelling.labels]


def with_min_duration(topology: Topology, min_duration: MinDuration) -> Topology:
    """Forbid every path with a shorter segment, and leave the scores of the others alone."""
    sizes = _sizes(topology, least_frames(topology.labelling, min_duration))
    n = int(sizes.max())
    if n == 1:
        return topology
    steps = [*((age, age + 1, 0.0) for age in range(n - 1)), (n - 1, n - 1, 0.0)]
    start = np.where(np.arange(n)[:, None] == n - sizes, 0.0, -np.inf)
    return split_states(topology, steps, _only_last(n), start, _only_last(n), sizes)


def with_substates(topology: Topology, n_substates: int) -> Topology:
    """Make a segment pass through n sub-states, in each of which it may linger.

    That weights a duration d by C(d-1, n-1), which turns a geometric law into a negative binomial.
    The first and last segment may be cut short by the ends of the input.
    """
    n = int(_sizes(topology, [n_substates] * len(topology.labelling.labels)).max())
    if n == 1:
        return topology
    steps = [(age, later, 0.0) for age in range(n) for later in range(age, min(age + 2, n))]
    return split_states(topology, steps, _only_last(n), np.zeros(n), np.zeros(n))


def split_states(
    topology: Topology,
    steps: Sequence[Step],
    leave: Floats,
    start: Floats,
    end: Floats,
    sizes: Indices | None = None,
) -> Topology:
    """Split each state that is not ignored into n sub-states, which are numbered consecutively.

    A segment opens in its state's first sub-state. Every score below is added to the model's own,
    is one number or one for each of the M states, and forbids with -inf.

    Args:
        topology: the model.
        steps: the moves inside a segment.
        leave, start, end: (n,) or (n, M), for ending a segment in each sub-state, and for starting
            and ending the input there.
        sizes: (M,), if states are to differ. One of size m < n has only the last m sub-states.
    """
    n, moves, states = len(leave), topology.moves, np.arange(topology.n_states)
    if sizes is None:
        sizes = _sizes(topology, [n] * len(topology.labelling.labels))
    is_ignored = topology.labelling.label_of == IGNORED
    copied, first = np.repeat(states, sizes), np.cumsum(sizes) - sizes
    rank = np.arange(n)[:, None] - (n - sizes)
    number = np.where(rank >= 0, first + rank, -1)  # [sub-state, state]

    def by_state(scores: Floats) -> Floats:
        return np.where(is_ignored, 0.0, np.reshape(scores, (n, -1)))

    def of_substates(scores: Floats) -> Floats:
        return by_state(scores).T[rank.T >= 0]

    silent, inner = moves.silent(), np.where(is_ignored, -1, number)
    before, after, scores = zip(*steps, strict=True)
    added = np.reshape(np.broadcast_arrays(*scores), (len(steps), -1))
    parts = [
        silent.copies(inner[list(before)], inner[list(after)], added),
        silent.copies(number, np.where(is_ignored, first, -1), by_state(leave)),
        moves.opening().copies(number, first, by_state(leave)),
    ]
    return topology.of_copies(
        copied,
        Moves.join(parts),
        topology.start[copied] + of_substates(start),
        topology.end[copied] + of_substates(end),
    )


def _sizes(topology: Topology, per_label: list[int]) -> Indices:
    """The number of sub-states of each state."""
    sizes: Indices = np.array([*per_label, 1])[topology.labelling.label_of]  # IGNORED picks the 1
    n_states = sum(sizes.tolist())
    if n_states > MAX_STATES:
        raise TooLargeError(
            f"these durations take {n_states:,} sub-states; the limit is {MAX_STATES:,}"
        )
    require_memory(64.0 * len(sizes) * sizes.max())
    return sizes


def _only_last(n: int) -> Floats:
    return np.append(np.full(n - 1, -np.inf), 0.0)
