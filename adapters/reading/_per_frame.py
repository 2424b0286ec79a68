"""`mask=` and `priors=`, which are laid out like X and mean the same for every host."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials
from runless.inference.internal import Array, as_numbers, by_name, frozen, with_emission

from ._base import Adapter, Path, WrappingAdapter, collects, for_each, read_each
from ._splitting import (
    Piece,
    as_list,
    cut,
    depth,
    frames_of,
    holds_sequences,
    only_sequence,
    padded_shape,
    take_rows,
)
from ._values import refuse


@dataclass(frozen=True, eq=False)
class Annotated(Piece):
    """A sequence that is already masked. `kept` flags its frames among those it had before."""

    kept: Array | None = None
    priors: Array | None = None


class PerFrameAdapter(WrappingAdapter):
    """Any adapter, with its sequences masked before it scores them and weighed after."""

    @classmethod
    def accepts(cls, model: object) -> bool:
        return False

    def __init__(self, inner: Adapter, mask: Any = None, priors: Any = None) -> None:
        super().__init__(inner)
        self._mask, self._priors = mask, priors

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        if isinstance(X, Annotated):
            return [X]
        if isinstance(X, list | tuple) and all(isinstance(item, Annotated) for item in X):
            return list(X)
        sequences = self._inner.split(X, lengths)
        sizes = list(map(len, sequences))
        masks, priors = [None] * len(sizes), [None] * len(sizes)
        shape = padded_shape(X, self.batch_axis)
        width = None if shape is None else shape[1]
        if self._mask is not None:
            masks = _read_masks(self._mask, sequences, width, self.batch_axis)
        if self._priors is not None:
            axis = 0 if shape is None else self.batch_axis
            priors = _read_priors(self._priors, sizes, axis, self.states)
        return [_annotate(*parts, width) for parts in zip(sequences, masks, priors, strict=True)]

    def read_one(self, x: Any) -> Potentials:
        is_split = self.takes_rows or isinstance(x, Annotated)
        sequence = only_sequence(self.split(x if is_split else [x]))
        return weigh(sequence, self._inner.read_one(_unwrap(sequence)))

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        return self._read_with(self._inner.read, self.split(X, lengths), errors)

    def borrow(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        return self._read_with(self._inner.borrow, self.split(X, lengths), errors)

    def _read_with(
        self, read: Callable[..., list[Any]], sequences: list[Annotated], errors: str
    ) -> list[Potentials | InputError]:
        scored = iter(read([one.frames for one in sequences if not one.fault], errors="collect"))

        def finish(sequence: Annotated) -> Potentials:
            _unwrap(sequence)
            if isinstance(result := next(scored), InputError):
                raise result
            return weigh(sequence, result)

        return read_each(finish, sequences, collect=collects(errors))

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        sequences = self.split(X, lengths)
        if all(sequence.priors is None for sequence in sequences):
            return self._inner.host_paths(for_each(_unwrap, sequences))
        return for_each(self.host_rule, self.read(sequences))


def weigh(sequence: Any, potentials: Potentials) -> Potentials:
    """The potentials with the logs of the sequence's priors added, if it has any."""
    priors = sequence.priors if isinstance(sequence, Annotated) else None
    if priors is None:
        return potentials
    shape = (potentials.n_frames, len(potentials.states))
    if priors.shape != shape:
        raise InputError(f"its priors have shape {priors.shape}; they must be {shape}")
    priors = np.ma.filled(priors.astype(np.float64), np.nan)
    refuse(~(priors >= 0), priors, "priors must be probabilities")
    totals = priors.sum(axis=1)
    if (wrong := np.abs(totals - 1) > 1e-5).any():
        frame = int(wrong.argmax())
        raise InputError(f"the priors add up to {totals[frame]:g}, not to 1", frame=frame)
    with np.errstate(divide="ignore"):
        emission = np.ascontiguousarray(potentials.emission + np.log(priors))
    return with_emission(potentials, frozen(emission))


def _unwrap(sequence: Annotated) -> Any:
    """The item that the inner adapter's `split` made."""
    return frames_of(sequence) if sequence.fault else sequence.frames


def _annotate(sequence: Any, kept: Any, priors: Any, width: int | None) -> Annotated:
    if isinstance(sequence, Piece) and sequence.fault:
        return Annotated(fault=sequence.fault)
    if priors is not None and len(priors) == width:
        priors = priors[: len(sequence)]
    if kept is not None:
        if priors is not None and len(priors) == len(kept):
            priors = priors[kept]
        sequence = _keep(sequence, kept)
    return Annotated(sequence, kept=kept, priors=priors)


def _keep(frames: Any, kept: Array) -> Any:
    if isinstance(frames, Piece):
        return replace(frames, frames=_keep(frames.frames, kept))
    count = int(kept.sum())
    if kept[:count].all():
        return frames[:count]
    return take_rows(frames, np.flatnonzero(kept))


def _read_masks(mask: Any, sequences: list[Any], width: int | None, batch_axis: int) -> list[Any]:
    """A flag for each frame of each sequence."""
    sizes = list(map(len, sequences))
    layouts: list[list[Any]]
    if _is_ragged(mask):
        layouts = [[as_numbers(row, "mask") for row in mask]]
    elif (flags := as_numbers(mask, "mask")).ndim == 2:
        layouts = [list(flags.swapaxes(0, batch_axis)), *([] if width else [list(flags)])]
    else:
        layouts = [cut(flags, sizes)] if flags.shape == (sum(sizes),) else []

    def fits(row: Array, sequence: Any) -> bool:
        if row.ndim != 1 or len(row) < len(sequence):
            return False
        is_faulty = isinstance(sequence, Piece) and sequence.fault is not None
        return is_faulty or len(row) == width or not row[len(sequence) :].any()

    for rows in layouts:
        if len(rows) == len(sizes) and all(map(fits, rows, sequences)):
            if not all(((row == 0) | (row == 1)).all() for row in rows):
                raise InputError("mask must hold only 0 and 1, or False and True")
            return [row[:size].astype(bool) for row, size in zip(rows, sizes, strict=True)]
    found = "rows of other lengths" if _is_ragged(mask) else f"shape {flags.shape}"
    raise InputError(f"mask has {found}; it must hold one flag a frame of X")


def _is_ragged(rows: Any) -> bool:
    if hasattr(rows, "shape"):
        return holds_sequences(rows)
    rows = as_list(rows, "mask")
    return all(map(depth, rows)) and len(set(map(len, rows))) > 1


def _read_priors(
    priors: Any, sizes: list[int], batch_axis: int, states: Sequence[Hashable]
) -> list[Any]:
    """A (frames, states) array for each sequence, or None for one that has no priors."""

    def read(table: Any) -> Array:
        values = as_numbers(by_name(table, states, (1,)), "priors")
        if values.ndim < 2:
            raise InputError(f"priors has shape {values.shape}; it needs a row for each frame")
        return values

    if not hasattr(priors, "shape") or holds_sequences(priors):
        priors = as_list(priors, "priors")
    if isinstance(priors, list) and any(item is None or depth(item) >= 2 for item in priors):
        parts = [None if item is None else read(item) for item in priors]
    elif (values := read(priors)).ndim > 2:
        parts = list(values.swapaxes(0, batch_axis))
    else:
        parts = cut(values, sizes) if len(values) == sum(sizes) else [values]
    if len(parts) != len(sizes):
        raise InputError(f"there are priors for {len(parts)} of {len(sizes)} sequences")
    return parts
