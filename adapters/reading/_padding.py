"""True labels that are laid out like X: padded, masked or time first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from runless.inference.internal import Array, one_a_sequence, read_list


def unpad_truths(
    y: Any,
    sizes: Sequence[int],
    masks: Sequence[Array | None],
    shape: tuple[int, int] | None,
    batch_axis: int,
) -> list[Any]:
    """One item of `y` a sequence, less the labels of the frames that X leaves out.

    Args:
        sizes: the frames that each sequence keeps.
        masks: which those are, where it has a mask.
        shape: the numbers of sequences and of frames in X, if that is one padded array.
    """
    listed = read_list("truths", y)
    unmasked = [
        size if kept is None else len(kept) for size, kept in zip(sizes, masks, strict=True)
    ]
    ways_to_cut = [unmasked, sizes]
    if shape and batch_axis == 0:
        ways_to_cut.append([shape[1]] * shape[0])
    # A square list has one item a sequence, as the host's decoder returns it.
    may_be_time_first = batch_axis == 1 and (hasattr(y, "shape") or len(listed) != len(sizes))
    if may_be_time_first and (_common_length(listed), len(listed)) == shape:
        listed = list(zip(*(read_list("truths", row) for row in listed), strict=True))
    listed = one_a_sequence(listed, *ways_to_cut)
    width = shape[1] if shape else max(unmasked, default=0)
    is_padded = shape is not None or _common_length(listed) == width

    def unpad(truth: Any, size: int, kept: Array | None) -> Any:
        if is_padded and _length(truth) == width:
            truth = truth[:size]
        if kept is None or _length(truth) != size:
            return truth
        labels = truth if isinstance(truth, str) else read_list("truths", truth)
        return [label for label, is_kept in zip(labels, kept, strict=True) if is_kept]

    return list(map(unpad, listed, unmasked, masks))


def _length(item: Any) -> int | None:
    """None for what cannot be a row of labels."""
    try:
        return len(item[:])
    except (TypeError, LookupError):
        return None


def _common_length(items: list[Any]) -> int | None:
    lengths = {_length(item) for item in items if item is not None}
    return lengths.pop() if len(lengths) == 1 else None
