"""Duration models: each state becomes a chain of sub-states that count how old its segment is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..cyx._memory import require_memory
from ._checks import whole_number
from ._labelling import IGNORED, Labelling
from ._potentials import MAX_STATES, Floats
from .errors import TooLargeError

MinDuration = int | Mapping[Any, int] | None


@dataclass(frozen=True, eq=False)
class Topology:
    """A model less its emissions.

    Attributes:
        origin: the user's state behind each state; None where they are the same.
        column: the column of the scores that each state reads; None where each has its own.
    """

    transition: Floats
    start: Floats
    end: Floats
    labelling: Labelling
    origin: NDArray[np.intp] | None = None
    column: NDArray[np.intp] | None = None


def with_min_duration(topology: Topology, min_duration: MinDuration) -> Topology:
    """Forbid every path with a shorter segment, and leave the scores of the others alone."""
    labelling = topology.labelling
    if isinstance(min_duration, Mapping):
        frames = [1] * len(labelling.labels)
        for index, least in zip(
            labelling.indices(min_duration), min_duration.values(), strict=True
        ):
            frames[index] = whole_number("min_duration", least, 1)
    else:
        frames = [whole_number("min_duration", min_duration, 1)] * len(labelling.labels)
    return _split(topology, frames, lingering=False)


def with_substates(topology: Topology, n_substates: int) -> Topology:
    """Make a segment pass through n sub-states, in each of which it may linger.

    That weights a duration d by C(d-1, n-1), which turns a geometric law into a negative binomial.
    The first and last segment may be cut short by the ends of the input.
    """
    return _split(topology, [n_substates] * len(topology.labelling.labels), lingering=True)


def _split(topology: Topology, per_label: list[int], *, lingering: bool) -> Topology:
    labelling = topology.labelling
    counts = np.array([*per_label, 1])[labelling.label_of]  # IGNORED, -1, picks the 1
    if counts.max() == 1:
        return topology
    n_states = sum(counts.tolist())
    if n_states > MAX_STATES:
        raise TooLargeError(
            f"these durations take {n_states:,} sub-states; the limit is {MAX_STATES:,}"
        )
    require_memory(n_states**2 * (16.0 * topology.transition.size / len(counts) ** 2 + 16))
    source = np.repeat(np.arange(len(counts)), counts)
    age = np.arange(n_states) - np.repeat(np.cumsum(counts) - counts, counts)
    newborn, mature = age == 0, age == counts[source] - 1
    label_of, opens = labelling.label_of[source], labelling.opens[np.ix_(source, source)]

    ageing = age[:, None] + 1 == age
    staying = (age[:, None] == age) & (mature | lingering)
    leaves = opens | (label_of == IGNORED)
    allowed = np.where(leaves, mature[:, None] & newborn, ageing | staying)
    return Topology(
        np.where(allowed, topology.transition[..., source[:, None], source], -np.inf),
        np.where(newborn | lingering, topology.start[source], -np.inf),
        np.where(mature | lingering, topology.end[source], -np.inf),
        replace(labelling, label_of=label_of, class_of=labelling.class_of[source], opens=opens),
        source if topology.origin is None else topology.origin[source],
        source if topology.column is None else topology.column[source],
    )
