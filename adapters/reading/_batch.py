"""The one reading of a call's input, which every function that takes X goes through."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

from runless.inference import Decoding, InputError, Posterior, Potentials
from runless.inference.internal import (
    CHAIN,
    DEFAULTS,
    SEARCH,
    ModelCache,
    Options,
    Query,
    Truth,
    TruthReader,
    answer_each,
    labels_in_force,
    posterior_of,
    read_list,
    read_truths,
    warn,
)

from ._base import Adapter, Path, for_each
from ._cluster import can_travel, map_on_cluster
from ._padding import unpad_truths
from ._per_frame import Annotated, PerFrameAdapter
from ._ready import PotentialsAdapter
from ._registry import HostReading, for_frames, read_host
from ._splitting import EmptySequenceError, cut, padded_shape

Result = TypeVar("Result")

NO_SEGMENTS = Decoding((), 0.0, True)  # the answer for a sequence of no frames


def read_batch(
    model: Any,
    X: Any,
    lengths: Any = None,
    options: Options = DEFAULTS,
    host: HostReading | None = None,
    cache: ModelCache | None = None,
) -> Batch:
    """The sequences of `X` under a model of any host, or those of `Potentials` with no X.

    `host` and `cache` are for a caller that keeps its own.
    """
    host = host or read_host(model := settled(model), options)
    batch = Batch.of(host.adapter, X, lengths, options, cache or host.cache)
    if options.mask is not None or options.priors is not None:
        options = options.replaced(mask=settled(options.mask), priors=settled(options.priors))
        batch.adapter = for_frames(model, host, options)
    return batch


def settled(value: Any) -> Any:
    """`value` with lists in place of one-shot iterators, as itself or among its items."""
    if type(value) is not list:
        if not hasattr(value, "__next__"):
            return value
        value = list(value)
    for kind in set(map(type, value)):
        if kind is not list and hasattr(kind, "__next__"):
            return [list(item) if isinstance(item, Iterator) else item for item in value]
    return value


@dataclass(eq=False)
class Batch:
    """Sequences, the adapter that scores them, and the options with which they are decoded.

    Attributes:
        adapter, X, lengths, options: what the call gave.
        plain_adapter: the same without the call's mask and priors, of which each of `sequences`
            carries its own share.
    """

    adapter: Adapter
    X: Any
    lengths: Any
    plain_adapter: Adapter
    options: Options
    cache: ModelCache

    @classmethod
    def of(
        cls,
        adapter: Adapter,
        X: Any,
        lengths: Any = None,
        options: Options = DEFAULTS,
        cache: ModelCache | None = None,
    ) -> Batch:
        """A batch with no mask or priors, but for those that its sequences carry."""
        X, lengths = settled(X), lengths if lengths is None else settled(lengths)
        is_annotated = type(X) is list and len(X) > 0 and isinstance(X[0], Annotated)
        reader = PerFrameAdapter(adapter) if is_annotated else adapter
        return cls(reader, X, lengths, adapter, options, cache or ModelCache())

    @cached_property
    def sequences(self) -> list[Any]:
        return self.adapter.split(self.X, self.lengths)

    def __len__(self) -> int:
        return len(self.sequences)

    @property
    def has_host(self) -> bool:
        return not isinstance(self.adapter, PotentialsAdapter)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The model's, or the input's where the model leaves their number to it."""
        if self.has_host and self.adapter.states:
            return self.adapter.states
        readings = self.read("collect")
        return next((one.states for one in readings if isinstance(one, Potentials)), ())

    def take(self, indices: Iterable[int]) -> Batch:
        some = [self.sequences[index] for index in indices]
        return Batch.of(self.plain_adapter, some, None, self.options, self.cache)

    def read(self, errors: str | None = None) -> list[Any]:
        """Each sequence's `Potentials`, or None if it is empty and the host accepts that.

        Where errors are collected, a bad sequence gives its `InputError`.
        """
        return self._read(self.adapter.read, errors or self.options.errors)

    def posterior(self) -> Posterior:
        """Of X, which is one sequence."""
        potentials = self.adapter.read_one(self.X)
        return posterior_of(potentials, self.options, self.cache.get(potentials, self.options))

    def answer(
        self,
        query: Query | None = None,
        empty: Any = NO_SEGMENTS,
        readings: list[Any] | None = None,
    ) -> list[Any]:
        """Each sequence's decoding, or its answer to the query, on threads or on a cluster.

        `empty` answers for a sequence of no frames. `readings` is the result of `read`, where the
        caller has it.
        """
        options = self.options
        if options.client is not None:
            return self._answer_on_cluster(query, empty, readings)
        if readings is None:
            readings = self._read(self.adapter.borrow, options.errors)
        if None not in readings:
            return answer_each(readings, options, self.cache, query)
        return around_empty(
            readings, lambda some: answer_each(some, options, self.cache, query), empty
        )

    def host_paths(self) -> list[Path]:
        if not self.adapter._accepts_empty or not any(map(_is_empty, self.sequences)):
            return self.adapter.host_paths(self.X, self.lengths)
        places = [None if _is_empty(one) else index for index, one in enumerate(self.sequences)]
        return around_empty(places, lambda some: self.take(some).host_paths(), ())

    def truths(self, y: Any, readings: list[Any] | None = None) -> list[Any]:
        """Each sequence's `Truth`, from a `y` that may be laid out like X, padding and all.

        `readings` is the result of `read`, where the caller has it. An error there gives None.
        """
        readings = self.read() if readings is None else readings
        sound = [None if isinstance(one, InputError) else at for at, one in enumerate(readings)]
        sizes = [
            len(self.sequences[at]) if isinstance(one, InputError) else one.n_frames if one else 0
            for at, one in enumerate(readings)
        ]
        is_annotated = isinstance(self.adapter, PerFrameAdapter)
        masks = [one.kept for one in self.sequences] if is_annotated else [None] * len(sizes)
        axis, in_force = self.adapter.batch_axis, labels_in_force(self.options)
        labelling = in_force.spec, self.options.ignore, in_force.learnt
        y = [y] if isinstance(y, str) and len(sizes) == 1 else y
        listed = unpad_truths(settled(y), sizes, masks, padded_shape(self.X, axis), axis)

        def read(places: list[int]) -> list[Truth]:
            some = [listed[at] for at in places]
            if None in readings:
                return TruthReader(self.states, *labelling).read(some, [sizes[at] for at in places])
            return read_truths([readings[at] for at in places], some, *labelling)

        return around_empty(sound, read, None)

    def groups(self, groups: Any) -> list[Hashable] | None:
        """Each sequence's group. Where X holds them end to end, there may be one a frame."""
        if groups is None:
            return None
        listed = read_list("groups", groups)
        if len(listed) == len(self):
            return listed
        sizes = [] if self.lengths is None else list(map(int, self.lengths))
        if not sizes and len(self) == 1:
            sizes = [one.n_frames for one in self.read("collect") if isinstance(one, Potentials)]
        if not sizes or len(listed) != sum(sizes):
            raise InputError(f"there are {len(listed)} groups for {len(self)} sequences")
        return for_each(_only_group, cut(listed, sizes))

    def _answer_on_cluster(
        self, query: Query | None, empty: Any, readings: list[Any] | None
    ) -> list[Any]:
        # Mistakes are found here, and files have been read here, since workers may not see them.
        options = self.options if query else self.options.check()
        sent = options.only(*CHAIN, *SEARCH, "n_jobs").replaced(errors="collect", progress=False)

        def run(adapter: Adapter, sequences: list[Any]) -> list[Any]:
            work = partial(_answer_part, adapter, sent, ModelCache(), query, empty)
            return map_on_cluster(work, options, sequences)

        if readings is None and self.has_host and can_travel(self.plain_adapter):
            return run(self.plain_adapter, self.sequences)
        readings = self.read("collect") if readings is None else readings
        return around_empty(readings, partial(run, PotentialsAdapter()), empty)

    def _read(self, read: Callable[..., list[Any]], errors: str) -> list[Any]:
        if not self.adapter._accepts_empty:
            return read(self.X, self.lengths, errors=errors)
        readings = read(self.X, self.lengths, errors="collect")
        for index, reading in enumerate(readings):
            if isinstance(reading, EmptySequenceError):
                readings[index] = None
            elif isinstance(reading, InputError) and errors == "raise":
                raise reading
        return readings


def _answer_part(
    adapter: Adapter, options: Options, cache: ModelCache, query: Query | None, empty: Any, X: Any
) -> list[Any]:
    return Batch.of(adapter, X, None, options, cache).answer(query, empty)


def warn_of_failures(outcomes: Iterable[Any], consequence: str) -> None:
    """For a call that collects errors, and has no result in which to show them."""
    if errors := [one for one in outcomes if isinstance(one, InputError)]:
        warn(
            f"{len(errors):,} of the sequences failed, and {consequence}. The first is {errors[0]}"
        )


def around_empty(
    items: list[Any], work: Callable[[list[Any]], list[Any]], empty: Any = NO_SEGMENTS
) -> list[Any]:
    """The results of `work` on the items that are not None, with `empty` for those that are."""
    places = [index for index, item in enumerate(items) if item is not None]
    with renumbered(places):
        found = work([items[index] for index in places])
    results = [copy(empty) if item is None else None for item in items]
    for index, result in zip(places, found, strict=True):
        if isinstance(result, InputError) and result.sequence is not None:
            result.sequence = places[result.sequence]
        results[index] = result
    return results


@contextmanager
def renumbered(places: list[int]) -> Iterator[None]:
    """An error in work on the sequences at `places` names its sequence's place among all."""
    try:
        yield
    except InputError as error:
        error.sequence = None if error.sequence is None else places[error.sequence]
        raise


def _only_group(of_frames: list[Hashable]) -> Hashable:
    for frame, group in enumerate(of_frames):
        if group != of_frames[0]:
            cause = f"its group changes from {of_frames[0]!r} to {group!r}"
            raise InputError(f"{cause}; pass lengths= that end a sequence there", frame=frame)
    return next(iter(of_frames), None)


def _is_empty(sequence: Any) -> bool:
    while isinstance(sequence, Annotated) and not sequence.fault:
        sequence = sequence.frames
    fault = getattr(sequence, "fault", None)
    return isinstance(fault, EmptySequenceError) if fault else len(sequence) == 0
