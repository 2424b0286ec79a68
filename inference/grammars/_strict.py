"""Well-formed tags. This is a rule about states, so it forbids moves and needs no automaton."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..chain._tags import read_tags
from ..chain._topology import Topology
from ..errors import InputError


class StrictTags:
    def restrict(
        self, topology: Topology, states: Sequence[Hashable], ignored: Sequence[Hashable]
    ) -> Topology:
        """Keep the moves that go on with a segment, and those from a closing to an opening tag."""
        try:
            tags = read_tags(states, "bio", ignored)
        except InputError as error:
            raise InputError(f"strict tags need states that are tags. {error.cause}") from None
        has_begins, has_ends = "B" in tags.roles, "E" in tags.roles
        if not has_begins and not has_ends:  # any run of I- and O is well formed
            return topology
        origin = slice(None) if topology.origin is None else topology.origin
        begins, ends, outside = tags.begins[origin], tags.ends[origin], tags.outside[origin]
        may_open, may_close = begins | outside | (not has_begins), ends | outside | (not has_ends)

        number = {label: index for index, label in enumerate(dict.fromkeys(tags.labels))}
        type_of = np.array([number[label] for label in tags.labels])[origin]
        of_type = (type_of == np.arange(len(number))[:, None]) & ~outside
        everyone = np.arange(topology.n_states)
        sources = np.where(np.vstack([of_type & ~ends, may_close]), everyone, -1)
        targets = np.where(np.vstack([of_type & ~begins, may_open]), everyone, -1)
        return replace(
            topology,
            moves=topology.moves.copies(sources, targets),
            start=np.where(may_open, topology.start, -np.inf),
            end=np.where(may_close, topology.end, -np.inf),
        )

    def to_dict(self, write_label: Callable[[Hashable], Any]) -> dict[str, Any]:
        return {"kind": "strict tags"}

    def __str__(self) -> str:
        return "strict tags"
