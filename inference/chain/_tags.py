"""Tag schemes, in which a state's name holds its label and its place in a segment."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

# One reader serves them all, since a letter means the same in each.
_SCHEMES = ("bio", "iob", "iob2", "bioes", "iobes", "bilou", "biluo", "bmes", "bmeso", "bmewo")
_ROLES = dict(zip("BIMELSUW", "BIIEESSS", strict=True))
_ROLE = f"(?P<role>[{''.join(_ROLES)}])"
_SEPARATOR = "[-_.:/| ]"
_FORMS = [
    re.compile(form, re.DOTALL | re.IGNORECASE | re.ASCII)
    for form in (f"{_ROLE}({_SEPARATOR}(?P<type>.+))?", f"((?P<type>.+){_SEPARATOR})?{_ROLE}")
]
UNTYPED = "segment"  # the label of tags that are a bare letter


class Tags(NamedTuple):
    """For each state: its label, and its role.

    A role is "B" (begins a segment), "I" (is inside one), "E" (ends one), "S" (is one by itself)
    or "O" (is no tag of a segment).
    """

    labels: Sequence[Hashable]
    roles: Sequence[str]

    @property
    def begins(self) -> NDArray[np.bool_]:
        return self._among("BS")

    @property
    def ends(self) -> NDArray[np.bool_]:
        return self._among("ES")

    @property
    def outside(self) -> NDArray[np.bool_]:
        return self._among("O")

    def _among(self, roles: str) -> NDArray[np.bool_]:
        return np.array([role in roles for role in self.roles], dtype=np.bool_)


def read_tags(states: Sequence[Hashable], scheme: str, ignored: Sequence[Hashable]) -> Tags:
    """Read the role before the type (B-PER) or, if that does not fit all states, after it.

    A state that is no tag, such as [PAD], must be among the `ignored`, and is its own label.
    """
    if scheme.lower() not in _SCHEMES:
        raise InputError(f'labels must be "bio", "learn", a sequence or a mapping, not {scheme!r}')
    misfits = []
    for form in _FORMS:
        tags = [_read_tag(state, form, ignored) for state in states]
        if None not in tags:
            return Tags(*zip(*filter(None, tags), strict=True))
        misfits.append([state for state, tag in zip(states, tags, strict=True) if tag is None])
    raise InputError(
        f'labels="{scheme}" needs states named O, or by a letter of {", ".join(_ROLES)} and '
        f"perhaps a type, as in B-PER; but one is named {min(misfits, key=len)[0]!r}. "
        f"List any that is no tag in ignore="
    )


def _read_tag(
    state: Hashable, form: re.Pattern[str], ignored: Sequence[Hashable]
) -> tuple[Hashable, str] | None:
    if isinstance(state, str) and (tag := form.fullmatch(state)):
        return tag["type"] or UNTYPED, _ROLES[tag["role"].upper()]
    return (state, "O") if state in ("O", "o") or state in ignored else None
