"""What every adapter offers, and the little that a new one has to supply."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from runless.inference import InputError, Posterior, Potentials, UnsupportedModelError
from runless.inference.internal import one_of

from ._splitting import RowReader, as_list, cut, frames_of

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
        scores_are_likelihoods: whether emissions are log p(frame | state), as an HMM's are. Only
            then may `fit` temper them without labels.
        scores_frames_alone: whether a frame's scores depend on no other frame, and the transitions
            on none. Streams need that.
        scores_are_reproducible: whether they are also the same to the last bit in any company.
        has_transitions: False for a classifier that treats frames as independent.
        takes_rows: whether `split` reads an array with a row a frame as one sequence.
        batch_axis: the axis of the sequences, in an array of three axes.
        template: potentials with the model's transitions, if those are known before any input.
    """

    supports: ClassVar[str] = ""
    options: ClassVar[frozenset[str]] = frozenset()
    states: tuple[Hashable, ...]
    scores_are_likelihoods: bool = False
    scores_frames_alone: bool = False
    scores_are_reproducible: bool = False
    has_transitions: bool = True
    takes_rows: bool = False
    batch_axis: int = 0
    template: Potentials | None = None
    _accepts_empty = False  # whether the host answers a sequence of no frames
    _rows: RowReader | None = None  # what `split` reads rows and tables with

    @classmethod
    @abstractmethod
    def accepts(cls, model: object) -> bool:
        """Whether this adapter is the one for `model`. It is asked about every kind of model.

        Args:
            model: any object that a user passed as a model.

        Returns:
            True if this adapter can be built on it.
        """

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        """A cheap value that stays equal only while `model` is unchanged; by default None.

        If it is not None, an adapter is used again for as long as it stays equal. The adapter must
        then hold no reference to the model itself, which it would keep alive.

        Args:
            model: one that `accepts` is true of.

        Returns:
            Any value that can be compared with `==`, or None to build an adapter at each call.
        """
        return None

    @abstractmethod
    def read_one(self, x: Any) -> Potentials:
        """Score one sequence.

        Args:
            x: its T frames, in the form that the host takes.

        Returns:
            Its `Potentials`, with a (T, M) emission for the model's M states.

        Raises:
            InputError: it cannot be used.
        """

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        """Cut a batch into its sequences.

        Args:
            X: by default a list of sequences or, with `lengths`, their frames end to end.
            lengths: the number of frames in each sequence.

        Returns:
            An item for each sequence. Any list of them is again a valid `X`.
        """
        return as_list(X) if lengths is None else cut(as_list(X), lengths)

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        """Score each sequence of a batch.

        Args:
            X: the batch, as `split` takes it.
            lengths: the number of frames in each sequence, if `X` does not tell.
            errors: "raise", or "collect" to return a bad sequence's `InputError` in its place.

        Returns:
            The `Potentials` of each sequence, in order.
        """
        collect = collects(errors)
        return read_each(self.read_one, self.split(X, lengths), collect=collect)

    def borrow(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        """As `read`, for use before `X` can change: the potentials may be views of it.

        Args:
            X: the batch, as `split` takes it.
            lengths: the number of frames in each sequence, if `X` does not tell.
            errors: with "collect", a bad sequence's `InputError` takes its place.

        Returns:
            The `Potentials` of each sequence, in order.
        """
        return self.read(X, lengths, errors=errors)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        """Decode a batch with the host's own decoder.

        Args:
            X: the batch, as `split` takes it.
            lengths: the number of frames in each sequence, if `X` does not tell.

        Returns:
            For each sequence, a tuple with the name of a state for every frame.
        """
        return for_each(lambda x: self.host_rule(self.read_one(x)), self.split(X, lengths))

    def host_rule(self, potentials: Potentials) -> Path:
        """What the host's decoder would make of these scores. By default, Viterbi's path.

        Args:
            potentials: one sequence's scores.

        Returns:
            A tuple with the name of a state for every frame.
        """
        return Posterior(potentials).best_path()[0]

    def _unscored(self, x: Any, n_frames: int) -> Any:
        """One sequence's frames, for `read_one` to score later in other company."""
        return frames_of(self.split(x, None if self._rows else [n_frames])[0])


_TRAITS = (
    "states",
    "scores_are_likelihoods",
    "scores_frames_alone",
    "scores_are_reproducible",
    "has_transitions",
    "takes_rows",
    "batch_axis",
    "_accepts_empty",
    "_rows",
    "template",
)


class WrappingAdapter(Adapter):
    """Prepares the input of another adapter, and says of the model what that one says."""

    def __init__(self, inner: Adapter) -> None:
        self._inner = inner
        vars(self).update({name: getattr(inner, name) for name in _TRAITS if hasattr(inner, name)})

    def host_rule(self, potentials: Potentials) -> Path:
        return self._inner.host_rule(potentials)


def name_path(states: Sequence[Hashable], path: Iterable[int]) -> Path:
    return tuple([states[index] for index in path])


def likeliest_states(potentials: Potentials) -> Path:
    """The rule of hosts that decode each frame by its marginals."""
    marginals = Posterior(potentials).frame_marginals()
    return name_path(potentials.states, marginals.argmax(axis=1).tolist())


def require_private(owner: object, names: Iterable[str], package: str, tested: str) -> None:
    """Hosts show their scores only under private names, which any release may change."""
    for name in names:
        if not hasattr(owner, name):
            version = getattr(sys.modules.get(package), "__version__", "of an unknown version")
            raise UnsupportedModelError(
                f"runless reads {package} models through the private name {name}, which {package} "
                f"{version} lacks here. It is tested with {package} {tested}; install that"
            )


def collects(errors: str) -> bool:
    if errors != "collect":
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
    """A model's checked transitions, for `with_emission` to share among its sequences."""
    return Potentials(np.zeros((1, n_states)), transition, start, end, states)
