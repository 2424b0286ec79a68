"""The states and labels that a calibration was fitted to, so that it can refuse others."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from ..chain._labelling import IGNORED, Labelling
from ..errors import InputError
from ..values._display import preview
from ..values._stored import label_from_json, label_to_json


class FittedTo(NamedTuple):
    """A model's states, and what each adds to the output.

    Attributes:
        states: their names.
        labels: the output labels.
        label_of: each state's index into `labels`, or -1 if it is ignored.
    """

    states: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]
    label_of: tuple[int, ...]

    @classmethod
    def of(cls, states: Sequence[Hashable], labelling: Labelling) -> FittedTo:
        return cls(tuple(states), labelling.labels, tuple(labelling.label_of.tolist()))

    def require(self, here: FittedTo, *, by_name: bool) -> None:
        """Refuse other labels. Mere renaming is allowed, unless the calibration goes `by_name`."""
        if self.label_of == here.label_of and (not by_name or self.labels == here.labels):
            return
        if self._by_state() != here._by_state():  # the same states may come in another order
            raise InputError(
                f"the calibration is for another model, or other labels= or ignore=: it was fitted "
                f"to {self}, and here there are {here}. Fit it again with these options"
            )

    def to_dict(self) -> dict[str, Any]:
        names = {key: list(map(_to_json, getattr(self, key))) for key in ("states", "labels")}
        return names | {"label_of": list(self.label_of)}

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> FittedTo:
        fitted_to = cls(*(label_from_json(list(document[key])) for key in cls._fields))
        fitted_to._by_state()  # which fails unless the three agree
        return fitted_to

    def __str__(self) -> str:
        ignored = [state for state, label in self._by_state().items() if not label]
        return f"{len(self.states):,} states with the labels {preview(self.labels)}" + (
            f" (ignoring {preview(ignored)})" if ignored else ""
        )

    def _by_state(self) -> dict[Hashable, tuple[Hashable, ...]]:
        pairs = zip(self.states, self.label_of, strict=True)
        return {state: () if at == IGNORED else (self.labels[at],) for state, at in pairs}


def _to_json(name: Hashable) -> Any:
    try:
        return label_to_json(name)
    except InputError:  # it is only compared and shown, so this need not stop the saving
        return repr(name)
