"""Sequences from .npy and .npz files."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.inference import InputError
from runless.inference.internal import preview

from ._npy import Archive, ArrayStream, as_texts
from ._sequences import FileSequence, ReadOptions
from ._text import Source, checked

_FRAME_ARRAYS = ("frames", "emission", "X")
_BESIDE_FRAMES = ("lengths", "ids", "labels")


def read_npy(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    """Every array in the stream, since `numpy.save` may have been called on it many times."""
    cause = f"{source.name} is a .npy file, which has no true labels; give them with truth="
    why = options.excuse(cause) if options.truth else None
    stream = io.BufferedReader(source)
    indices = itertools.count()
    while stream.peek(1):
        for frames in _sequences(ArrayStream(stream, source.name), options):
            index = 0 if options.live else next(indices)
            yield FileSequence(source.name, index, frames, why_unlabelled=why)


def read_npz(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    if len(options.features) > 1:
        raise InputError(f"{source.name}: for .npz, features= names the one array of frames")
    with source.seekable_copy() as stream:
        archive = Archive(stream, source.name)
        if not archive.names:
            raise InputError(
                f"{source.name} is a zip file with no arrays. If it is a workbook, save it as CSV"
            )
        named = [*options.features, *(name for name in _FRAME_ARRAYS if name in archive.names)]
        others = [name for name in archive.names if name not in _BESIDE_FRAMES]
        if len(others) == 1 < len(archive.names):
            named += others
        if named:
            yield from read_stacked(archive, named[0], options)
        elif (options.truth and not options.may_lack_truth) or "lengths" in archive.names:
            raise InputError(
                f"{source.name}: name the array of frames with features=; "
                f"the arrays are {preview(archive.names)}"
            )
        else:
            yield from _read_separate(archive, options)


def read_stacked(archive: Archive, name: str, options: ReadOptions) -> Iterator[FileSequence]:
    """One array of all frames, beside the optional `lengths`, `ids` and `labels`."""

    def optional(given: str | None, default: str) -> ArrayStream | None:
        return archive.open(given or default) if given or default in archive.names else None

    frames, lengths = _checked(archive.open(name)), optional(None, "lengths")
    ids, labels, why = optional(options.sequence, "ids"), None, None
    groups = archive.open(options.group) if options.group else None
    if options.truth is not False and (wanted := options.label or "labels") in archive.names:
        labels = archive.open(wanted)
    elif options.truth:
        why = options.excuse(
            f"{archive.name} has no array {wanted!r}, only {preview(archive.names)}"
        )
    padded = len(frames.shape) == 3
    if labels is not None and labels.shape != frames.shape[: 1 + padded]:
        raise labels.error(f"its shape is {labels.shape}; it must be {frames.shape[: 1 + padded]}")
    if padded and options.batch_axis:
        for array in filter(None, (frames, labels)):
            array.swap_axes()
    if lengths is not None and (len(lengths.shape) != 1 or lengths.dtype.kind not in "iu"):
        raise lengths.error("it must be a list of whole numbers")
    count = lengths.shape[0] if lengths is not None else frames.shape[0] if padded else 1
    for array in filter(None, (ids, groups)):
        if array.shape != (count,):
            raise array.error(f"its shape is {array.shape}, but there are {count} sequences")
    for index in range(count):
        room = frames.shape[1] if padded else frames.rows_left
        length = room if lengths is None else int(lengths.take(1)[0])
        if not 0 <= length <= room:
            raise frames.error(f"lengths[{index}] is {length}, but it has {room} frames for that")
        sequence = FileSequence(archive.name, index, _as_frames(_next(frames, length, padded)))
        if labels is not None:
            sequence.labels = as_texts(_next(labels, length, padded))
        sequence.why_unlabelled = why
        sequence.id = index if ids is None else _next_name(ids)
        sequence.group = None if groups is None else _next_name(groups)
        yield sequence
    if frames.rows_left:
        raise frames.error(f"the lengths do not add up: {frames.rows_left} rows are left over")


def _read_separate(archive: Archive, options: ReadOptions) -> Iterator[FileSequence]:
    for name in archive.names:
        array = archive.open(name)
        for index, frames in enumerate(_sequences(array, options)):
            yield FileSequence(
                archive.name, f"{name}:{index}" if len(array.shape) == 3 else name, frames
            )


def _sequences(array: ArrayStream, options: ReadOptions) -> Iterator[NDArray[Any]]:
    if len(_checked(array).shape) < 3:
        frames = array.read()
        # In a live stream each array is more of one sequence, and a vector is one frame.
        yield np.atleast_2d(frames) if options.live else _as_frames(frames)
    elif options.batch_axis:
        array.swap_axes()
    while len(array.shape) == 3 and array.rows_left:
        yield array.take(1)[0]


def _next(array: ArrayStream, length: int, padded: bool) -> NDArray[Any]:
    return array.take(1)[0, :length] if padded else array.take(length)


def _next_name(array: ArrayStream) -> str:
    text = as_texts(array.take(1))[0]
    try:
        return checked(text)
    except InputError as error:
        raise array.error(error.cause) from None


def _checked(array: ArrayStream) -> ArrayStream:
    if array.dtype.kind in "US":
        raise array.error("it holds text, but frames must be numbers")
    if not 1 <= len(array.shape) <= 3:
        raise array.error(
            f"its shape is {array.shape}; it must be (frames,), (frames, features) or "
            "(sequences, frames, features)"
        )
    return array


def _as_frames(array: NDArray[Any]) -> NDArray[Any]:
    return array[:, None] if array.ndim == 1 else array
