"""`Potentials` in the place of a model: they hold their own input."""

from __future__ import annotations

from typing import Any

from runless.inference import InputError, Potentials

from ._base import Adapter, collects, read_each
from ._splitting import only_sequence


class PotentialsAdapter(Adapter):
    """With no X it reads the potentials that it was made from. X may also be other potentials."""

    supports = "Potentials, which already hold their input"

    @classmethod
    def accepts(cls, model: object) -> bool:
        if isinstance(model, list | tuple):
            return not model or isinstance(model[0], Potentials | InputError)
        return isinstance(model, Potentials)

    def __init__(self, model: Any = ()) -> None:
        self._own = model
        listed = self.split(None)
        self.states = next((one.states for one in listed if isinstance(one, Potentials)), ())

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        if lengths is not None or not (X is None or self.accepts(X)):
            raise InputError(
                "Potentials already hold their input, so X must be None or other Potentials, "
                "and they take no lengths"
            )
        given = self._own if X is None else X
        return [given] if isinstance(given, Potentials) else list(given)

    def read_one(self, x: Any) -> Potentials:
        return _checked(only_sequence(self.split(x)))

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        return read_each(_checked, self.split(X, lengths), collect=collects(errors))


def _checked(item: Any) -> Potentials:
    if isinstance(item, InputError):
        raise type(item)(item.cause, frame=item.frame)
    if not isinstance(item, Potentials):
        raise InputError(f"expected Potentials, not {type(item).__name__}")
    return item
