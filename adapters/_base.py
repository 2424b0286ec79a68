"""What every adapter offers, and the little that a new one has to supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..inference import InputError, Posterior, Potentials
from ..inference._checks import one_of
from ._batches import as_list, cut

Result = TypeVar("Result")
Path = tuple[Hashable, ...]


class Adapter(ABC):
    """Turns one kind of model and its input into `Potentials`.

    A subclass supplies `accepts`, `read_one` and a constructor that takes the model and sets
    `states`, and is named in the entry-point group "runless.adapters". It must leave the model and
    the input unchanged, and may be called from several threads at once.

    Attributes:
        supports: the models it accepts, in words, for the list in `UnsupportedModelError`.
        options: those of `HOST_OPTIONS` that its constructor takes as keywords.
        states: the names of the model's states.
    """

    supports: ClassVar[str] = ""
    options: ClassVar[frozenset[str]] = frozenset()
    states: tuple[Hashable, ...]

    @classmethod
    @abstractmethod
    def accepts(cls, model: object) -> bool:
        """Whether this adapter is the one for `model`. It is asked about every kind of model."""

    @abstractmethod
    def read_one(self, x: Any) -> Potentials:
        """The potentials of one sequence. Raises `InputError` if it cannot be used."""

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        """The single sequences of `X`. Any list of them is again a valid `X`.

        By default `X` is a list of sequences or, with `lengths`, their frames end to end.
        """
        return as_list(X) if lengths is None else cut(as_list(X), lengths)

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        """The potentials of each sequence of `X`, in order.

        With `errors="collect"`, a bad sequence gives its `InputError` in place of raising it.
        """
        collect = collects(errors)
        return read_each(self.read_one, self.split(X, lengths), collect=collect)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        """Each sequence's state at every frame, by the host's own decoder. By default, Viterbi."""
        return for_each(
            lambda x: Posterior(self.read_one(x)).best_path()[0], self.split(X, lengths)
        )


def collects(errors: str) -> bool:
    one_of("errors", errors, ("raise", "collect"))
    return errors == "collect"


def skips(missing: str) -> bool:
    one_of("missing", missing, ("raise", "skip"))
    return missing == "skip"


def for_each(function: Callable[[Any], Result], sequences: Iterable[Any]) -> list[Result]:
    """Apply `function` to each sequence, and name the sequence in its `InputError`."""
    results: list[Result] = []
    try:
        for sequence in sequences:
            results.append(function(sequence))
    except InputError as error:
        error.sequence = len(results)
        raise
    return results


def read_each(
    read_one: Callable[[Any], Potentials], sequences: Iterable[Any], *, collect: bool
) -> list[Potentials | InputError]:
    if not collect:
        return list(for_each(read_one, sequences))
    results: list[Potentials | InputError] = []
    for index, sequence in enumerate(sequences):
        try:
            results.append(read_one(sequence))
        except InputError as error:
            error.sequence = index
            results.append(error)
    return results


def make_chain(
    n_states: int, transition: Any, start: Any = None, end: Any = None, states: Any = None
) -> Potentials:
    """A model's checked transitions, for `_with_emission` to share among its sequences."""
    return Potentials(np.zeros((1, n_states)), transition, start, end, states)
