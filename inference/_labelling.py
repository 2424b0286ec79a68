"""From states to output labels: every move is either silent or opens a segment."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._tags import read_tags
from .errors import InputError

Label = TypeVar("Label")

IGNORED = -1


def compress(frames: Iterable[Label]) -> tuple[Label, ...]:
    """Collapse runs of equal labels: `(s, s, j, j, w)` gives `(s, j, w)`."""
    if isinstance(frames, np.ndarray) and frames.ndim != 1:
        raise InputError(f"frames has shape {frames.shape}; it must hold one label a frame")
    return tuple(label for label, _ in groupby(as_labels("frames", frames)))


def as_labels(name: str, values: Any) -> list[Any]:
    """The items of a sequence as plain Python values, from arrays and tensors too."""
    try:
        return list(values.tolist() if hasattr(values, "tolist") else values)
    except TypeError:
        raise InputError(f"{name} must be a sequence of labels, not {values!r}") from None


@dataclass(frozen=True, eq=False)
class Labelling:
    """What each state and each move adds to the output.

    Attributes:
        labels: the distinct output labels, in the order of their first state.
        label_of: (M,), each state's index into `labels`, or IGNORED.
        class_of: (M,), a number for each state's label, ignored ones told apart too.
        opens: (M, M), whether the move from i to j opens a segment with j's label. A move into
            an ignored state never opens; a move into another label always does.
    """

    labels: tuple[Hashable, ...]
    label_of: NDArray[np.int32]
    class_of: NDArray[np.int32]
    opens: NDArray[np.bool_]

    def collapse(self, path: NDArray[np.integer[Any]]) -> tuple[Hashable, ...]:
        """The labels that a path of state indices spells."""
        return self.names(self.output(path))

    def output(self, path: NDArray[np.integer[Any]]) -> list[int]:
        """The same, as indices into `labels`."""
        opened = np.concatenate([self.label_of[path[:1]] >= 0, self.opens[path[:-1], path[1:]]])
        indices: list[int] = self.label_of[path[opened]].tolist()
        return indices

    def names(self, indices: Iterable[int]) -> tuple[Hashable, ...]:
        labels = self.labels
        return tuple([labels[index] for index in indices])

    def indices(self, sequence: Iterable[Hashable]) -> list[int]:
        index_of = {label: index for index, label in enumerate(self.labels)}
        indices = []
        for position, label in enumerate(as_labels("a sequence", sequence)):
            try:
                indices.append(index_of[label])
            except (KeyError, TypeError):
                raise InputError(
                    f"{label!r} at position {position} is not an output label; "
                    f"they are {preview(self.labels)}"
                ) from None
        return indices


LabelSpec = str | Sequence[Hashable] | Mapping[Any, Hashable] | None


def make_labelling(
    states: Sequence[Hashable], labels: LabelSpec = None, ignore: Iterable[Hashable] = ()
) -> Labelling:
    """Read the `labels=` and `ignore=` options."""
    ignored = read_ignored(ignore)
    if isinstance(labels, str):
        tags = read_tags(states, labels, ignored)
        names, restarts = tags.labels, tags.ends[:, None] | tags.begins
    else:
        names, restarts = _read_names(states, labels), None
    try:
        distinct = {name: index for index, name in enumerate(dict.fromkeys(names))}
    except TypeError as error:
        raise InputError(f"labels must be hashable: {error}") from None
    kept = tuple(distinct)
    if unknown := [name for name in ignored if name not in kept]:
        raise InputError(f"cannot ignore {preview(unknown)}: the labels are {preview(kept)}")
    label_of = class_of = np.array([distinct[name] for name in names], dtype=np.int32)
    if ignored:
        kept = tuple(name for name in distinct if name not in ignored)
        index_of = {name: index for index, name in enumerate(kept)}
        label_of = np.array([index_of.get(name, IGNORED) for name in names], dtype=np.int32)
    opens = label_of[:, None] != label_of
    if restarts is not None:
        opens |= restarts
    if ignored:
        opens &= label_of != IGNORED
    return Labelling(kept, label_of, class_of, opens)


def preview(names: Sequence[Hashable], most: int = 12) -> str:
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def _read_names(states: Sequence[Hashable], labels: Any) -> Sequence[Hashable]:
    if labels is None:
        return states
    if isinstance(labels, Mapping):
        if unlabelled := [state for state in states if state not in labels]:
            raise InputError(f"labels has no entry for the states {preview(unlabelled)}")
        return [labels[state] for state in states]
    names = as_labels("labels", labels)
    if len(names) != len(states):
        raise InputError(f"there are {len(names)} labels for {len(states)} states")
    return names


def read_ignored(ignore: Any) -> list[Hashable]:
    """`ignore=` may be one label or several."""
    if ignore is None or (type(ignore) is tuple and not ignore):
        return []
    one_label = isinstance(ignore, str | bytes) or not isinstance(ignore, Iterable)
    return [ignore] if one_label else as_labels("ignore", ignore)
