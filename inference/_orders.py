"""Orders of labels, as users hand them over."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

from ._labelling import as_labels
from ._results import Decoding
from .errors import InputError

Order = tuple[Hashable, ...]
Span = tuple[Hashable, int, int]


def read_list(name: str, values: Any) -> list[Any]:
    """The items of an argument that holds one item a sequence."""
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InputError(f"{name} must hold one item a sequence, not be a {type(values).__name__}")
    if hasattr(values, "columns") and hasattr(values, "to_numpy"):
        values = values.to_numpy()  # a data frame iterates over its column names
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
