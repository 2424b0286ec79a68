"""From states to output labels: every move is either silent or opens a segment."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..values._display import preview
from ..values._names import read_names
from ..values._orders import as_labels
from ._tags import read_tags

IGNORED = -1
LEARN = "learn"  # as `labels=`: fitting finds them


@dataclass(frozen=True, eq=False)
class Labelling:
    """What each state and each move adds to the output.

    Attributes:
        labels: the distinct output labels, in the order of their first state.
        label_of: (M,), each state's index into `labels`, or IGNORED.
        class_of: (M,), a number for each state's label, ignored ones told apart too.
        begins, ends: (M,), under a tag scheme, whether a state must be the first of its segment,
            and the last; otherwise None.
    """

    labels: tuple[Hashable, ...]
    label_of: NDArray[np.int32]
    class_of: NDArray[np.int32]
    begins: NDArray[np.bool_] | None = None
    ends: NDArray[np.bool_] | None = None

    @property
    def has_tags(self) -> bool:
        return self.begins is not None

    def opening(
        self, sources: NDArray[np.integer[Any]], targets: NDArray[np.integer[Any]]
    ) -> NDArray[np.bool_]:
        """Whether each move opens a segment with its target's label. The two broadcast.

        A move into an ignored state never does, and a move into another label always does.
        """
        opened = self.label_of[targets]
        opens: NDArray[np.bool_] = self.label_of[sources] != opened
        if self.begins is not None and self.ends is not None:
            opens |= self.ends[sources] | self.begins[targets]
        opens &= opened != IGNORED
        return opens

    def fingerprint(self) -> Hashable:
        """Equal for labellings that are the same, down to 1 against True as a label."""
        arrays = (self.label_of, self.class_of, self.begins, self.ends)
        contents = [None if array is None else array.tobytes() for array in arrays]
        return self.labels, repr(self.labels), *contents

    def of_copies(self, copied: NDArray[np.integer[Any]]) -> Labelling:
        """The labelling of new states, where state s stands for the state `copied[s]`."""
        tags = (None if flags is None else flags[copied] for flags in (self.begins, self.ends))
        return Labelling(self.labels, self.label_of[copied], self.class_of[copied], *tags)

    def collapse(self, path: NDArray[np.integer[Any]]) -> tuple[Hashable, ...]:
        """The labels that a path of state indices gives."""
        return self.names(self.output(path))

    def output(self, path: NDArray[np.integer[Any]]) -> list[int]:
        """The same, as indices into `labels`."""
        opened = np.concatenate([self.label_of[path[:1]] >= 0, self.opening(path[:-1], path[1:])])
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


def is_learnt(labels: Any) -> bool:
    return isinstance(labels, str) and labels == LEARN


def read_labels(labels: Any) -> LabelSpec:
    """A copy of `labels=`, checked as far as that can be done without the states."""
    if isinstance(labels, str):
        if labels != LEARN:
            read_tags(["O"], labels, ())
        return labels
    if hasattr(labels, "iloc"):  # whether it is by state or by position depends on the states
        return cast(LabelSpec, labels.copy())
    return dict(labels) if isinstance(labels, Mapping) else read_names("labels", labels)


def make_labelling(
    states: Sequence[Hashable], labels: LabelSpec = None, ignore: Iterable[Hashable] = ()
) -> Labelling:
    """Read the `labels=` and `ignore=` options."""
    if is_learnt(labels):
        raise InputError(
            'labels="learn" has not learnt them yet: call fit(X, y) with true labels first, or '
            "pass the calibration of such a fit"
        )
    ignored = read_ignored(ignore)
    begins = ends = None
    if isinstance(labels, str):
        tags = read_tags(states, labels, ignored)
        names, begins, ends = tags.labels, tags.begins, tags.ends
    else:
        names = states if labels is None else _read_names(states, labels)
    if labels is None:  # the states are distinct, and may be very many
        kept, class_of = tuple(names), np.arange(len(names), dtype=np.int32)
    else:
        kept, class_of = _classes(names)
    if not ignored:
        return Labelling(kept, class_of, class_of, begins, ends)
    dropped = _places(ignored, kept)
    is_kept = np.ones(len(kept), bool)
    is_kept[dropped] = False
    number = is_kept.cumsum(dtype=np.int32) - 1
    number[dropped] = IGNORED
    runs = (kept[after + 1 : before] for after, before in pairwise([-1, *dropped, len(kept)]))
    return Labelling(tuple(chain.from_iterable(runs)), number[class_of], class_of, begins, ends)


def _classes(names: Sequence[Hashable]) -> tuple[tuple[Hashable, ...], NDArray[np.int32]]:
    """The distinct names, and the place of each name among them."""
    try:
        distinct = {name: index for index, name in enumerate(dict.fromkeys(names))}
    except TypeError as error:
        raise InputError(f"labels must be hashable: {error}") from None
    return tuple(distinct), np.array([distinct[name] for name in names], dtype=np.int32)


def _places(ignored: list[Hashable], labels: tuple[Hashable, ...]) -> list[int]:
    """Where the ignored labels are, in rising order."""
    with suppress(ValueError, KeyError, TypeError):
        if len(ignored) == 1:
            return [labels.index(ignored[0])]
        index_of = {label: index for index, label in enumerate(labels)}
        return sorted({index_of[name] for name in ignored})
    unknown = [name for name in ignored if name not in labels]
    raise InputError(f"cannot ignore {preview(unknown)}: the labels are {preview(labels)}")


def _read_names(states: Sequence[Hashable], labels: Any) -> Sequence[Hashable]:
    if hasattr(labels, "iloc") and set(states) <= set(labels.index):  # a Series by state
        labels = labels.to_dict()
    if isinstance(labels, Mapping):
        if unlabelled := [state for state in states if state not in labels]:
            raise InputError(f"labels has no entry for the states {preview(unlabelled)}")
        return [labels[state] for state in states]
    names = read_names("labels", labels)
    if len(names) != len(states):
        raise InputError(f"there are {len(names)} labels for {len(states)} states")
    return names


def read_ignored(ignore: Any) -> list[Hashable]:
    """`ignore=` may be one label or several."""
    if ignore is None or (type(ignore) is tuple and not ignore):
        return []
    one_label = isinstance(ignore, str | bytes) or not isinstance(ignore, Iterable)
    return [ignore] if one_label else as_labels("ignore", ignore)
