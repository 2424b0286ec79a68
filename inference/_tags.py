"""Tag schemes, in which a state's name holds its label and its place in a segment."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

_TAG = re.compile(r"([BIESLU])-(.+)", re.DOTALL)


class Tags(NamedTuple):
    """For each state: its label, and whether it must be first or last in its segment."""

    labels: Sequence[Hashable]
    begins: NDArray[np.bool_]
    ends: NDArray[np.bool_]


def read_tags(states: Sequence[Hashable], scheme: str, ignored: Sequence[Hashable]) -> Tags:
    if scheme != "bio":
        raise InputError(f'labels must be "bio", a sequence or a mapping, not {scheme!r}')
    roles, types = [], []
    for state in states:
        tag = _TAG.fullmatch(state) if isinstance(state, str) else None
        if tag is None and state != "O":
            raise InputError(
                f'labels="bio" needs states named O or B-, I-, E-, S-, L-, U- and a type, '
                f"but one is named {state!r}"
            )
        roles.append(tag[1] if tag else "O")
        types.append(tag[2] if tag else "O")
    ends = np.array([role in "ELSU" for role in roles])
    begins = np.array([role in "BSU" for role in roles])
    return Tags(types, begins, ends)
