"""True orders of labels: reading them, and how far a prediction is from one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ._labelling import LabelSpec, as_labels, compress, make_labelling, read_ignored
from ._potentials import Potentials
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
    if hasattr(truths, "columns"):  # a data frame iterates over its column names
        truths = truths.to_numpy()
    if isinstance(truths, str | Mapping | Set) or not isinstance(truths, Iterable):
        raise InputError(f"the truths must be one order a sequence, not a {type(truths).__name__}")
    listed = as_labels("the truths", truths)
    sizes = [len(one.emission) for one in potentials]
    if len(listed) != len(sizes) and len(listed) == sum(sizes):
        stops = np.cumsum(sizes).tolist()
        listed = [listed[stop - size : stop] for size, stop in zip(sizes, stops, strict=True)]
    if len(listed) != len(sizes):
        raise InputError(f"there are {len(listed)} truths for {len(sizes)} sequences")
    ignored, orders = read_ignored(ignore), []
    for index, (one, truth) in enumerate(zip(potentials, listed, strict=True)):
        try:
            order = _read_truth(truth)
            if len(order) == len(one.emission):
                order = _collapse_frames(order, one.states, labels)
        except InputError as error:
            raise InputError(error.cause, index) from None
        orders.append(tuple(label for label in order if label not in ignored))
    return orders


def _read_truth(truth: Any) -> Order:
    labels = tuple(as_labels("a truth", truth))
    try:
        hash(labels)
    except TypeError as error:
        raise InputError(f"true labels must be hashable: {error}") from None
    if any(isinstance(label, float) and label != label for label in labels):
        raise InputError("the truth holds NaN, which equals no label")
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
