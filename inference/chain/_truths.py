"""What a user says is true of a sequence: its order, or the label of each of its frames."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import accumulate, chain, groupby, pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..values._display import preview
from ..values._orders import Order, Span, compress, read_list, read_order
from ..values._potentials import Potentials
from ..values._results import Decoding
from ._labelling import LabelSpec, make_labelling, read_ignored
from ._tags import Tags, read_tags

_PADDING = -100  # what PyTorch's losses skip
# From this length on, an order in which half the labels repeat is taken for miscounted frames.
_SUSPECT_LENGTH = 6


@dataclass(frozen=True)
class Truth:
    """One sequence's truth. A label that the model lacks stays as it was given.

    Attributes:
        order: its labels, less the ignored ones.
        frames: the label of each frame, ignored or not. None if only the order is known.
        spans: each segment of the order as a half-open (label, start, stop), or None likewise.
        path: the index of each frame's state, or None unless every frame names one.
    """

    order: Order
    frames: Order | None = None
    spans: list[Span] | None = None
    path: NDArray[np.intp] | None = field(default=None, compare=False)


def read_truths(
    potentials: Sequence[Potentials],
    y: Any,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
) -> list[Truth]:
    """The truth of each of these sequences. Items of `y` that are a `Truth` pass untouched."""
    sizes = [one.n_frames for one in potentials]
    listed = one_a_sequence(y, sizes)
    if all(isinstance(one, Truth) for one in listed):
        return listed
    ignored = read_ignored(ignore)
    truths: list[Truth] = []
    for states, run in groupby(range(len(sizes)), lambda index: potentials[index].states):
        at = slice(len(truths), len(truths) + len(list(run)))
        truths += TruthReader(states, labels, ignored).read(listed[at], sizes[at], at.start)
    return truths


def one_a_sequence(y: Any, *ways_to_cut: Sequence[int]) -> list[Any]:
    """The items of `y`, or its parts if it is flat: all sequences' frame labels, or one order."""
    listed = read_list("truths", y)
    n_sequences = len(ways_to_cut[0])
    if len(listed) != n_sequences and _is_column(listed):
        listed = [label for (label,) in listed]
    is_flat = not any(map(_holds_labels, listed))
    if len(listed) == n_sequences and not (listed and is_flat and not isinstance(listed[0], str)):
        return listed
    for sizes in ways_to_cut:
        if len(listed) == sum(sizes):
            return [listed[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]
    if n_sequences == 1 and is_flat and listed:
        return [listed]
    if len(listed) != n_sequences:
        raise InputError(f"there are {len(listed)} truths for {n_sequences} sequences")
    return listed


def _is_column(rows: Any) -> bool:
    return type(rows) is list and all(type(row) is list and len(row) == 1 for row in rows)


def _holds_labels(item: Any) -> bool:
    return isinstance(item, Iterable | Decoding | Truth) and not isinstance(item, str | bytes)


class TruthReader:
    """Reads truths that are written in a model's labels, its states, or the numbers of these."""

    def __init__(
        self,
        states: Sequence[Hashable],
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
    ) -> None:
        self._ignored = read_ignored(ignore)
        self._scheme = labels if isinstance(labels, str) else None
        if self._scheme is None:
            labelling = make_labelling(states, labels)
            self._label_of: Sequence[Hashable] = labelling.names(labelling.label_of.tolist())
        else:
            self._label_of = read_tags(states, self._scheme, self._ignored).labels
        self._states = {state: index for index, state in enumerate(states)}
        self._labels = dict.fromkeys(self._label_of)

    def read(self, listed: Sequence[Any], sizes: Sequence[int], first: int = 0) -> list[Truth]:
        """One item a sequence, which holds frame labels if it is as long as that sequence.

        What the names stand for is decided for all sequences together. Errors count from `first`.
        """
        given = [
            self._names(one, size, index)
            for index, (one, size) in enumerate(zip(listed, sizes, strict=True), first)
        ]
        by_frame = [len(names) == size for names, size in zip(given, sizes, strict=True)]
        if self._scheme is not None and not all(by_frame):
            # Under tags, an order may repeat a label and yet be as long as its sequence.
            by_frame = [
                is_full and not set(names) <= self._labels.keys() - self._ignored
                for names, is_full in zip(given, by_frame, strict=True)
            ]
        state_of = {
            kind: self._find_states(
                chain.from_iterable(n for n, of in zip(given, by_frame, strict=True) if of == kind)
            )
            for kind in (False, True)
        }
        used = dict.fromkeys(chain.from_iterable(given))
        truths: list[Truth] = []
        try:
            for names, size, is_frames in zip(given, sizes, by_frame, strict=True):
                if is_frames:
                    truths.append(self._of_frames(names, state_of[True]))
                else:
                    self._refuse_miscounted(names, size, state_of[False])
                    truths.append(self._of_order(names, state_of[False]))
        except InputError as error:
            raise InputError(error.cause, first + len(truths), error.frame) from None
        found = chain.from_iterable(truth.frames or truth.order for truth in truths)
        if any(truth.order for truth in truths) and self._labels.keys().isdisjoint(found):
            raise InputError(
                f"the truths hold {preview(list(used))}, but the model's labels are "
                f"{preview(list(self._labels))}; name its states with labels="
            )
        return truths

    def of_frames(self, names: Sequence[Hashable]) -> Truth:
        return self._of_frames(tuple(names), self._find_states(names))

    def of_order(self, names: Sequence[Hashable]) -> Truth:
        return self._of_order(tuple(names), self._find_states(names))

    def _names(self, truth: Any, size: int, index: int) -> Order:
        """The names in one truth, less the padding that follows them."""
        if isinstance(truth := self._as_text(truth), str):
            truth = self._spelt_by(truth)
        if getattr(truth, "shape", ())[1:] == (1,) or _is_column(truth):
            truth = [label for (label,) in read_list("truths", truth)]
        names = read_order("truths", truth, index, allow_nan=True)
        if any(isinstance(name, bytes) for name in set(names)):
            names = tuple(map(self._as_text, names))
        stop = len(names)
        while stop and stop != size and self._is_padding(names[stop - 1]):
            stop -= 1
        names = names[:stop]
        for name in filter(self._is_padding, dict.fromkeys(names)):
            if isinstance(name, int | float) and _PADDING < name < 0:
                continue  # -1 is also a common name for a class
            if stop != size:
                raise InputError(f"its truth holds {name!r} before its end, and not a label", index)
            raise InputError(
                f"its truth is {name!r}, which marks a frame to leave out; "
                f"leave it out of X too, with lengths or mask=",
                index,
                names.index(name),
            )
        return names

    def _as_text(self, name: Any) -> Any:
        """Arrow and HDF5 often store text as bytes."""
        if isinstance(name, bytes) and name not in self._labels and name not in self._states:
            text = name.decode(errors="surrogateescape")
            return text if text.isprintable() else name
        return name

    def _spelt_by(self, text: str) -> Sequence[str]:
        """A string stands for its characters, unless it is rather one name, or several."""
        known = self._labels.keys() | self._states.keys()
        if set(text) <= known:
            return text
        if text in known:
            return [text]
        has_letters = any(isinstance(name, str) and len(name) == 1 for name in self._labels)
        words = text.split()
        return text if has_letters and not known.issuperset(words) else words

    def _is_padding(self, name: Any) -> bool:
        is_blank = name in (None, "") or (isinstance(name, int | float) and not name >= 0)
        return is_blank and name not in self._labels and name not in self._states

    def _find_states(self, names: Iterable[Hashable]) -> Mapping[Hashable, int]:
        """The index of the state that each name stands for, if it stands for one."""
        used = dict.fromkeys(names).keys()
        as_states, as_labels = used & self._states.keys(), used & self._labels.keys()
        if used - as_states - as_labels and (numbered := self._as_numbers(used)):
            return numbered
        prefers_states = len(as_states) > len(as_labels)
        return {
            name: self._states[name]
            for name in as_states
            if prefers_states or name not in as_labels or self._label_of[self._states[name]] == name
        }

    def _as_numbers(self, used: Set[Any]) -> dict[Hashable, int] | None:
        """The names as numbers of states, if they can be that; an error if not only that."""
        n_states = len(self._states)
        if not all(isinstance(name, Real) and name in range(n_states) for name in used):
            return None
        numbers: dict[Hashable, int] = {name: int(name) for name in used}
        spelt = {str(name): index for index, name in enumerate(self._label_of)}
        spelt |= {str(name): index for name, index in self._states.items()}
        places = [spelt.get(str(number)) for number in numbers.values()]
        rival = None
        if not used.isdisjoint([*self._states, *self._labels]) or None not in places:
            if places != list(numbers.values()):
                rival = f"the names {preview(list(dict.fromkeys([*self._labels, *self._states])))}"
        elif self._scheme is None and max(numbers.values()) < len(self._labels):
            labels = list(self._labels)
            if any(labels[number] != self._label_of[number] for number in numbers.values()):
                rival = f"positions among the labels {preview(labels)}"
        if rival:
            raise InputError(
                f"the truths hold {preview(sorted(used))}, which could be positions among the "
                f"states or {rival}; write y in the model's own labels"
            )
        return numbers

    def _of_frames(self, names: Order, state_of: Mapping[Hashable, int]) -> Truth:
        code_of = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.fromiter(map(code_of.__getitem__, names), np.intp, len(names))
        tags = self._describe(list(code_of), state_of)
        frames = tuple([tags.labels[code] for code in codes.tolist()])
        first_with = {label: code for code, label in enumerate(tags.labels)}
        classes = np.array([first_with[label] for label in tags.labels], dtype=np.intp)[codes]
        opens = (classes[:-1] != classes[1:]) | tags.ends[codes[:-1]] | tags.begins[codes[1:]]
        bounds = [0, *(np.flatnonzero(opens) + 1).tolist(), len(frames)] if frames else []
        spans = [(frames[start], start, stop) for start, stop in pairwise(bounds)]
        spans = [span for span in spans if span[0] not in self._ignored]
        path = None
        if all(name in state_of for name in code_of):
            path = np.array([state_of[name] for name in code_of], dtype=np.intp)[codes]
        return Truth(tuple(label for label, _, _ in spans), frames, spans, path)

    def _describe(self, names: list[Hashable], state_of: Mapping[Hashable, int]) -> Tags:
        """The label and the role of each name."""
        if self._scheme is None or all(name in self._labels for name in names):
            return Tags([self._label(name, state_of) for name in names], "O" * len(names))
        # The truth may have a tag that the model never saw. It is spelt as the model's are.
        states = list(self._states)
        spelt = [states[state_of[name]] if name in state_of else name for name in names]
        try:
            tags = read_tags([*spelt, *states], self._scheme, self._ignored)
        except InputError:
            strange = [name for name in names if name not in state_of]
            raise InputError(
                f"its truth holds {preview(strange)}, and the model's tags are {preview(states)}"
            ) from None
        return Tags(tags.labels[: len(names)], tags.roles[: len(names)])

    def _of_order(self, names: Order, state_of: Mapping[Hashable, int]) -> Truth:
        order = [self._label(name, state_of) for name in names]
        # A move between two states of one label opens no segment.
        return Truth(
            tuple(
                label
                for at, label in enumerate(order)
                if label not in self._ignored
                and not (at and label == order[at - 1] and names[at] != names[at - 1])
            )
        )

    def _label(self, name: Hashable, state_of: Mapping[Hashable, int]) -> Hashable:
        return self._label_of[state_of[name]] if name in state_of else name

    def _refuse_miscounted(self, names: Order, size: int, state_of: Mapping[Hashable, int]) -> None:
        """Frame labels of the wrong length would be scored as an order, and badly."""
        if self._scheme is not None:
            is_frames = any(name in state_of and name not in self._labels for name in names)
        else:
            is_possible = bool(self._ignored) and len(names) <= size
            is_frames = not is_possible and len(names) >= max(
                _SUSPECT_LENGTH, 2 * len(compress(names))
            )
        if is_frames:
            raise InputError(
                f"its truth looks like a label for each frame, but has {len(names)} for "
                f"{size} frames"
            )
