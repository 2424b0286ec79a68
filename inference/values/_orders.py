"""Orders of labels, as users hand them over."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ._arrays import as_array, as_python
from ._results import Decoding

Label = TypeVar("Label")
Order = tuple[Hashable, ...]
Span = tuple[Hashable, int, int]


def compress(frames: Iterable[Label]) -> tuple[Label, ...]:
    """Collapse each run of equal labels into one, which turns a path into its order.

    Args:
        frames: (T,), a label for each frame: an iterable, array, tensor or column of a table.

    Returns:
        A tuple with one label for each run.

    Example:
        >>> from runless import compress
        >>> compress(["rest", "rest", "walk", "walk", "rest"])
        ('rest', 'walk', 'rest')
    """
    if isinstance(frames, np.ndarray) and frames.ndim != 1:
        raise InputError(f"frames has shape {frames.shape}; it must hold one label a frame")
    return tuple(label for label, _ in groupby(as_labels("frames", frames)))


def as_labels(name: str, values: Any) -> list[Any]:
    """The items of a sequence as plain Python values, from arrays and tensors too."""
    try:
        return list(as_python(values))
    except TypeError:
        raise InputError(f"{name} must be a sequence of labels, not {values!r}") from None


def read_list(name: str, values: Any) -> list[Any]:
    """The items of an argument that holds one item a sequence."""
    if hasattr(values, "columns"):  # a table does not iterate over its rows
        values = as_array(values, name)
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InputError(f"{name} must hold one item a sequence, not be a {type(values).__name__}")
    return as_labels(name, values)


def read_order(name: str, order: Any, index: int, *, allow_nan: bool = False) -> Order:
    if isinstance(order, Decoding):
        return order.sequence
    if isinstance(order, Mapping | Set) or not isinstance(order, Iterable):
        raise InputError(f"{name} must hold sequences of labels, not {order!r}", index)
    labels = tuple(as_labels(name, order))
    try:
        distinct = set(labels)
    except TypeError as error:
        raise InputError(f"the labels in {name} must be hashable: {error}", index) from None
    if any(getattr(label, "ndim", None) == 0 for label in distinct):  # tensors hash by identity
        labels = tuple(label.item() if hasattr(label, "item") else label for label in labels)
    if not allow_nan and any(isinstance(one, float) and one != one for one in set(labels)):
        raise InputError(f"{name} holds NaN, which equals no label", index)
    return labels


def order_of(spans: Iterable[Span]) -> Order:
    return tuple([label for label, _, _ in spans])
