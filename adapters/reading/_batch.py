"""The one reading of a call's input, which every function that takes X goes through."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from runless.inference import Decoding, InputError, Potentials
from runless.inference.internal import (
    BatchDecoder,
    LabelSpec,
    Truth,
    TruthReader,
    read_list,
    read_truths,
)

from ._base import Adapter, Path, collects, for_each
from ._padding import unpad_truths
from ._per_frame import PER_FRAME_OPTIONS, Annotated, PerFrameAdapter
from ._ready import PotentialsAdapter
from ._registry import adapter_for
from ._splitting import EmptySequenceError, cut, padded_shape

Result = TypeVar("Result")

NO_SEGMENTS = Decoding((), 0.0, True)  # the answer for a sequence of no frames


def read_batch(model: Any, X: Any, lengths: Any = None, **host_options: Any) -> Batch:
    """The sequences of `X` under a model of any host, or those of `Potentials` with no X."""
    model = settled(model)
    if host_options.get("mask") is None and host_options.get("priors") is None:
        return Batch.of(adapter_for(model, **host_options), X, lengths)
    per_frame = {name: settled(host_options.pop(name, None)) for name in PER_FRAME_OPTIONS}
    whole = adapter_for(model, **host_options, **per_frame)
    return Batch(whole, settled(X), settled(lengths), adapter_for(model, **host_options))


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
    """Sequences, and the adapter that scores them.

    Attributes:
        adapter, X, lengths: what the call gave.
        plain_adapter: the same without the call's mask and priors, of which each of `sequences`
            carries its own share.
    """

    adapter: Adapter
    X: Any
    lengths: Any
    plain_adapter: Adapter

    @classmethod
    def of(cls, adapter: Adapter, X: Any, lengths: Any = None) -> Batch:
        """A batch with no mask or priors, but for those that its sequences carry."""
        X = settled(X)
        is_annotated = type(X) is list and len(X) > 0 and isinstance(X[0], Annotated)
        reader = PerFrameAdapter(adapter) if is_annotated else adapter
        return cls(reader, X, lengths if lengths is None else settled(lengths), adapter)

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
        return Batch.of(self.plain_adapter, [self.sequences[index] for index in indices])

    def read(self, errors: str = "raise") -> list[Any]:
        """Each sequence's `Potentials`, or None if it is empty and the host accepts that.

        With `errors="collect"`, a bad sequence gives its `InputError`.
        """
        return self._read(self.adapter.read, errors)

    def decode(
        self,
        errors: str = "raise",
        n_jobs: int | None = None,
        progress: bool | None = False,
        **options: Any,
    ) -> list[Any]:
        return self.decode_with(BatchDecoder(**options), errors, n_jobs, progress)

    def decode_with(
        self, decoder: BatchDecoder, errors: str, n_jobs: int | None, progress: bool | None
    ) -> list[Any]:
        readings = self._read(self.adapter.borrow, errors)
        if None not in readings:
            return decoder(readings, n_jobs, errors, progress)
        return around_empty(readings, lambda some: decoder(some, n_jobs, errors, progress))

    def host_paths(self) -> list[Path]:
        if not self.adapter._accepts_empty or not any(map(_is_empty, self.sequences)):
            return self.adapter.host_paths(self.X, self.lengths)
        places = [None if _is_empty(one) else index for index, one in enumerate(self.sequences)]
        return around_empty(places, lambda some: self.take(some).host_paths(), ())

    def truths(
        self,
        y: Any,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        potentials: list[Potentials | None] | None = None,
    ) -> list[Truth]:
        """Each sequence's truth, from a `y` that may be laid out like X, padding and all.

        `potentials` is the result of `read`, where the caller has it.
        """
        potentials = self.read() if potentials is None else potentials
        sizes = [0 if one is None else one.n_frames for one in potentials]
        is_annotated = isinstance(self.adapter, PerFrameAdapter)
        masks = [one.kept for one in self.sequences] if is_annotated else [None] * len(sizes)
        axis = self.adapter.batch_axis
        listed = unpad_truths(settled(y), sizes, masks, padded_shape(self.X, axis), axis)
        if None in potentials:
            return TruthReader(self.states, labels, ignore).read(listed, sizes)
        return read_truths([one for one in potentials if one], listed, labels, ignore)

    def groups(self, groups: Any) -> list[Hashable] | None:
        """Each sequence's group. Where X holds them end to end, there may be one a frame."""
        if groups is None:
            return None
        listed = read_list("groups", groups)
        if len(listed) == len(self):
            return listed
        sizes = [] if self.lengths is None else list(map(int, self.lengths))
        if not sizes or len(listed) != sum(sizes):
            raise InputError(f"there are {len(listed)} groups for {len(self)} sequences")
        return for_each(_only_group, cut(listed, sizes))

    def _read(self, read: Callable[..., list[Any]], errors: str) -> list[Any]:
        if not self.adapter._accepts_empty:
            return read(self.X, self.lengths, errors=errors)
        readings = read(self.X, self.lengths, errors="collect")
        for index, reading in enumerate(readings):
            if isinstance(reading, EmptySequenceError):
                readings[index] = None
            elif isinstance(reading, InputError) and not collects(errors):
                raise reading
        return readings


def around_empty(
    items: list[Any], work: Callable[[list[Any]], list[Any]], empty: Any = NO_SEGMENTS
) -> list[Any]:
    """The results of `work` on the items that are not None, with `empty` for those that are."""
    places = [index for index, item in enumerate(items) if item is not None]

    def placed(result: Result) -> Result:
        if isinstance(result, InputError) and result.sequence is not None:
            result.sequence = places[result.sequence]
        return result

    try:
        found = work([items[index] for index in places])
    except InputError as error:
        placed(error)
        raise
    results = [empty] * len(items)
    for index, result in zip(places, found, strict=True):
        results[index] = placed(result)
    return results


def _only_group(of_frames: list[Hashable]) -> Hashable:
    for frame, group in enumerate(of_frames):
        if group != of_frames[0]:
            raise InputError(f"its group changes from {of_frames[0]!r} to {group!r}", frame=frame)
    return next(iter(of_frames), None)


def _is_empty(sequence: Any) -> bool:
    while isinstance(sequence, Annotated) and not sequence.fault:
        sequence = sequence.frames
    fault = getattr(sequence, "fault", None)
    return isinstance(fault, EmptySequenceError) if fault else len(sequence) == 0
