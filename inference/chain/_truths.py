"""What a user says is true of a sequence: its order, or the label of each of its frames."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import accumulate, chain, groupby, pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..values._checks import warn
from ..values._display import preview
from ..values._orders import Order, Span, compress, read_list, read_order
from ..values._potentials import Potentials
from ..values._results import Decoding
from ._labelling import LabelSpec, is_learnt, make_labelling, read_ignored
from ._tags import Tags, read_tags

_SKIPPED = -100  # what PyTorch's losses skip
_NO_LABEL = object()  # stands for every mark of an unlabelled frame, since None may name a label
# From this length on, an order in which half the labels repeat is taken for miscounted frames.
_SUSPECT_LENGTH = 6


@dataclass(frozen=True)
class Truth:
    """One sequence's truth. A label that the model lacks stays as it was given.

    Attributes:
        order: its labels, less the ignored ones.
        frames: the label of each frame, ignored or not, and None at a frame that has none. None
            if only the order is known.
        spans: each segment of the order as a half-open (label, start, stop), or None likewise.
            One starts and stops on labelled frames, and covers a gap with its label on both sides.
        path: the index of each frame's state, or None unless every frame names one.
        known: (T,), which frames have a label. None if all do, or if only the order is known.
        tagged: whether tags tell the first frame of a segment, and whether they tell the last.
        written: the label that each name in it was read as.
    """

    order: Order
    frames: Order | None = None
    spans: list[Span] | None = None
    path: NDArray[np.intp] | None = field(default=None, compare=False)
    known: NDArray[np.bool_] | None = field(default=None, compare=False)
    tagged: tuple[bool, bool] = field(default=(False, False), compare=False)
    written: Mapping[Hashable, Hashable] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_blank(self) -> bool:
        """Whether the sequence has no label at all."""
        return self.known is not None and not self.known.any()

    def seen(self, spans: Iterable[Span]) -> list[Span]:
        """What the labelled frames show of an answer's segments, by the rule of `spans`."""
        if self.known is None:
            return list(spans)
        places: list[int] = np.flatnonzero(self.known).tolist()
        shown: list[Span] = []
        last_end, is_closed = 0, True
        for label, start, stop in spans:
            first, end = bisect_left(places, start), bisect_left(places, stop)
            if first == end:
                continue
            begins = self.tagged[0] and places[first] == start
            start = places[first]
            is_after_gap = not is_closed and first == last_end and shown[-1][2] < start
            if is_after_gap and not begins and shown[-1][0] == label:
                start = shown.pop()[1]
            shown.append((label, start, places[end - 1] + 1))
            last_end, is_closed = end, self.tagged[1] and shown[-1][2] == stop
        return shown


def read_truths(
    potentials: Sequence[Potentials],
    y: Any,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    learnt: Sequence[Hashable] | None = None,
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
        truths += TruthReader(states, labels, ignored, learnt).read(listed[at], sizes[at], at.start)
    return truths


def one_a_sequence(y: Any, *ways_to_cut: Sequence[int]) -> list[Any]:
    """The items of `y`, or its parts if it is flat: all sequences' frame labels, or one order."""
    n_sequences = len(ways_to_cut[0])
    listed = read_list("truths", [y] if isinstance(y, str) and n_sequences == 1 else y)
    if len(listed) != n_sequences and _is_column(listed):
        listed = [label for (label,) in listed]
    is_flat = not any(map(_holds_labels, listed))
    if len(listed) == n_sequences == 1 and listed[0] is None:
        return listed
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


def warn_of_lost_class(mark: Hashable, count: int, labels: Sequence[Hashable]) -> None:
    """Where labels are learnt, nothing tells a mark of no label from a class of that name."""
    cause = f"{mark!r} was taken for no label {count:,} time{'s' * (count > 1)}"
    remedy = "If it is a class, rename it, or pass it as ignore= to learn it but not report it"
    if len(labels) == 1:
        raise InputError(f"{cause}, which leaves only the label {labels[0]!r}. {remedy}")
    warn(f"{cause}. {remedy}")


def _is_column(rows: Any) -> bool:
    return type(rows) is list and all(type(row) is list and len(row) == 1 for row in rows)


def _holds_labels(item: Any) -> bool:
    return isinstance(item, Iterable | Decoding | Truth) and not isinstance(item, str | bytes)


def _is_number(name: Any) -> bool:
    return isinstance(name, int | float | np.integer | np.floating)


def _is_null(name: Any) -> bool:
    """Whether it is None, NaN, or what numpy and pandas have for a missing value."""
    if _is_number(name):
        return bool(name != name)
    return name is None or type(name).__name__ in ("NAType", "NaTType", "MaskedConstant")


class TruthReader:
    """Reads truths that are written in a model's labels, its states, or the numbers of these.

    Under labels="learn" they are in the user's labels alone. `learnt` has those, after a fit.
    """

    def __init__(
        self,
        states: Sequence[Hashable],
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        learnt: Sequence[Hashable] | None = None,
    ) -> None:
        self._ignored = read_ignored(ignore)
        self._is_learnt = is_learnt(labels)
        if self._is_learnt:  # every name is then a label, and none a state
            states, labels = (), None
        self._scheme = labels if isinstance(labels, str) else None
        if self._scheme is None:
            labelling = make_labelling(states, labels)
            self._label_of: Sequence[Hashable] = labelling.names(labelling.label_of.tolist())
        else:
            self._label_of = read_tags(states, self._scheme, self._ignored).labels
        self._states = {state: index for index, state in enumerate(states)}
        self._labels = dict.fromkeys(learnt or self._label_of)
        self._named = self._labels, self._states, set(self._ignored)

    def read(self, listed: Sequence[Any], sizes: Sequence[int], first: int = 0) -> list[Truth]:
        """One item a sequence, which holds frame labels if it is as long as that sequence.

        What the names stand for is decided for all sequences together. Errors count from `first`.
        """
        if self._is_learnt and not self._labels:
            self._refuse_single_words(listed, first)
        written = [
            self._names(one, size, index)
            for index, (one, size) in enumerate(zip(listed, sizes, strict=True), first)
        ]
        given = self._unpadded(written, sizes, first)
        if self._is_learnt:
            kept = dict.fromkeys(chain(*given))
            lost = sum(
                before[:size].count(-1) - after.count(-1)
                for before, after, size in zip(written, given, sizes, strict=True)
                if len(after) == size
            )
            labels = list(self._labels) or [name for name in kept if name is not _NO_LABEL]
            if lost > 0 and labels:
                warn_of_lost_class(-1, lost, labels)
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
        is_named = self._labels and any(truth.order for truth in truths)
        if is_named and self._labels.keys().isdisjoint(found):
            used = [name for name in dict.fromkeys(chain(*given)) if name is not _NO_LABEL]
            remedy = "name its states with labels=" if self._states else "write y as for fit"
            raise InputError(
                f"the truths hold {preview(used)}, but the model's labels are "
                f"{preview(list(self._labels))}; {remedy}"
            )
        return truths

    def of_frames(self, names: Sequence[Hashable]) -> Truth:
        marked = self._marked(tuple(names))
        return self._of_frames(marked, self._find_states(marked))

    def of_order(self, names: Sequence[Hashable]) -> Truth:
        return self._of_order(tuple(names), self._find_states(names))

    def _refuse_single_words(self, listed: Sequence[Any], first: int) -> None:
        """With no label known yet, only spaces show that strings hold words and not letters."""
        texts = {at: one for at, one in enumerate(listed, first) if isinstance(one, str)}
        if all(len(text.split()) < 2 for text in texts.values()):
            for index, text in texts.items():
                if len(text) > 1:
                    raise InputError(
                        "its truth is a string with no spaces, which could be one label or a "
                        "label for each letter; write [text] or list(text)",
                        index,
                    )

    def _names(self, truth: Any, size: int, index: int) -> Order:
        """The names in one truth, as they were given."""
        if _is_null(truth):
            return (_NO_LABEL,) * size
        if isinstance(truth := self._as_text(truth), str):
            truth = self._spelt_by(truth)
        if getattr(truth, "shape", ())[1:] == (1,) or _is_column(truth):
            truth = [label for (label,) in read_list("truths", truth)]
        if isinstance(truth, list | tuple) and type(np.ma.masked) in set(map(type, truth)):
            truth = [None if name is np.ma.masked else name for name in truth]  # it has no hash
        names = read_order("truths", truth, index, allow_nan=True)
        if any(isinstance(name, bytes) for name in set(names)):
            names = tuple(map(self._as_text, names))
        return names

    def _unpadded(self, given: list[Order], sizes: Sequence[int], first: int) -> list[Order]:
        """Each truth less the padding that follows it, and with its unlabelled frames marked."""
        stops = list(map(self._end_of, given))
        # Among orders that are padded to one width, a short sequence's could pass for its frames.
        are_orders = len(set(map(len, given))) == 1 and any(
            stop and len(names) < size
            for names, stop, size in zip(given, stops, sizes, strict=True)
        )
        unpadded = []
        for index, (names, stop, size) in enumerate(zip(given, stops, sizes, strict=True), first):
            marks = [name for name in dict.fromkeys(names[:stop]) if self._is_mark(name)]
            is_order = are_orders and not marks and 0 < stop < size
            if stop <= size <= len(names) and not is_order:
                unpadded.append(self._marked(names[:size]))
                continue
            for name in marks:
                if _is_null(name) or name != -1:  # which is also a common name for a class
                    raise InputError(
                        f"its truth holds {name!r} before its end. That marks a frame with no "
                        f"label, but there are {len(names):,} labels for {size:,} frames",
                        index,
                    )
            unpadded.append(names[:stop])
        return unpadded

    def _end_of(self, names: Order) -> int:
        stop = len(names)
        while stop and self._is_padding(names[stop - 1]):
            stop -= 1
        return stop

    def _marked(self, names: Order) -> Order:
        marks = set(filter(self._is_mark, set(names)))
        return tuple([_NO_LABEL if name in marks else name for name in names]) if marks else names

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
        is_blank = _is_null(name) or name in ("", _NO_LABEL) or (_is_number(name) and name < 0)
        return is_blank and not any(name in names for names in self._named)

    def _is_mark(self, name: Any) -> bool:
        """Whether it says that a frame has no label. Other small negative numbers are names."""
        is_name = _is_number(name) and name > _SKIPPED and name != -1
        return not is_name and self._is_padding(name)

    def _find_states(self, names: Iterable[Hashable]) -> Mapping[Hashable, int]:
        """The index of the state that each name stands for, if it stands for one."""
        used = dict.fromkeys(names).keys() - {_NO_LABEL}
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
        if _NO_LABEL in names:
            return self._of_some_frames(names, state_of)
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
        written = dict(zip(code_of, tags.labels, strict=True))
        return Truth(tuple(label for label, _, _ in spans), frames, spans, path, written=written)

    def _of_some_frames(self, names: Order, state_of: Mapping[Hashable, int]) -> Truth:
        """The labelled frames are read as if they were all, and then put back in their places."""
        known = np.array([name is not _NO_LABEL for name in names])
        places: list[int] = np.flatnonzero(known).tolist()
        labelled = tuple([names[place] for place in places])
        joined = self._of_frames(labelled, state_of)
        label_at = dict(zip(places, joined.frames or (), strict=True))
        spans = [(label, places[a], places[b - 1] + 1) for label, a, b in joined.spans or ()]
        tagged = (False, False)
        if self._scheme is not None and not self._labels.keys() >= set(labelled):
            tags = read_tags(list(self._states), self._scheme, self._ignored)
            tagged = bool(tags.begins.any()), bool(tags.ends.any())
        frames = tuple(map(label_at.get, range(len(names))))
        return Truth(joined.order, frames, spans, None, known, tagged, joined.written)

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
            ),
            written=dict(zip(names, order, strict=True)),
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
