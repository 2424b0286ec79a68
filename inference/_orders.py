"""True orders of labels: reading them, and how far a prediction is from one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ._labelling import LabelSpec, as_labels, compress, make_labelling, read_ignored
from ._potentials import Potentials
from ._results import Decoding
from .errors import InputError

Order = tuple[Hashable, ...]


def edit_error(truth: Sequence[Hashable], prediction: Sequence[Hashable]) -> float:
    """The Levenshtein distance over the longer length, 0 to 1."""
    import editdistance

    # editdistance compares hashes, and distinct labels can share one: hash(-1) == hash(-2).
    codes: dict[Hashable, int] = {}
    coded = [[codes.setdefault(label, len(codes)) for label in one] for one in (truth, prediction)]
    return int(editdistance.eval(*coded)) / max(len(truth), len(prediction), 1)


def true_orders(
    potentials: Sequence[Potentials],
    truths: Any,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
) -> list[Order]:
    """Each sequence's order, from that order or from a label for each of its frames.

    A truth as long as its sequence is read as frame labels. So is one flat array over all frames.
    """
    listed = truth_of_each(potentials, truths)
    ignored, orders = read_ignored(ignore), []
    for index, (one, truth) in enumerate(zip(potentials, listed, strict=True)):
        order = read_order("truths", truth, index)
        try:
            if len(order) == len(one.emission):
                order = _collapse_frames(order, one.states, labels)
        except InputError as error:
            raise InputError(error.cause, index) from None
        orders.append(tuple(label for label in order if label not in ignored))
    return orders


def truth_of_each(potentials: Sequence[Potentials], truths: Any) -> list[Any]:
    """One truth a sequence. A flat array over all frames is cut up."""
    listed = read_list("truths", truths)
    sizes = [len(one.emission) for one in potentials]
    if len(listed) != len(sizes) and len(listed) == sum(sizes):
        stops = np.cumsum(sizes).tolist()
        listed = [listed[stop - size : stop] for size, stop in zip(sizes, stops, strict=True)]
    if len(listed) != len(sizes):
        raise InputError(f"there are {len(listed)} truths for {len(sizes)} sequences")
    return listed


def read_list(name: str, values: Any) -> list[Any]:
    """The items of an argument that holds one item a sequence."""
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InputError(f"{name} must hold one item a sequence, not be a {type(values).__name__}")
    if hasattr(values, "columns") and hasattr(values, "to_numpy"):
        values = values.to_numpy()  # a data frame iterates over its column names
    return as_labels(name, values)


def read_order(name: str, order: Any, index: int) -> Order:
    if isinstance(order, Decoding):
        return order.sequence
    if isinstance(order, Mapping | Set) or not isinstance(order, Iterable):
        raise InputError(f"{name} must hold sequences of labels, not {order!r}", index)
    labels = tuple(as_labels(name, order))
    try:
        hash(labels)
    except TypeError as error:
        raise InputError(f"the labels in {name} must be hashable: {error}", index) from None
    if any(isinstance(label, float) and label != label for label in labels):
        raise InputError(f"{name} holds NaN, which equals no label", index)
    return labels


def _collapse_frames(frames: Order, states: Order, labels: LabelSpec) -> Order:
    """Frames may be named by label or, where the two differ, by state."""
    labelling = make_labelling(states, labels)
    names = {name: index for index, name in enumerate(dict.fromkeys(frames))}
    if all(name in labelling.labels for name in names):
        return compress(frames)
    if isinstance(labels, str):  # the truth's own tags, since the model may never have seen one
        return make_labelling(list(names), labels).collapse(np.array([names[f] for f in frames]))
    if all(name in states for name in names):
        return labelling.collapse(np.array([states.index(frame) for frame in frames]))
    return compress(frames)
