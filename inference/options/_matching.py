"""Which label each of a host's states stands for, as `labels="learn"` found it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from runless.cyx.internal import require_memory

from ..errors import InputError
from ..values._display import aligned, preview
from ..values._potentials import Floats, Potentials, with_emission
from ..values._scores import frozen
from ..values._stored import label_from_json, label_to_json
from ..values._transitions import Indices
from ._correction import LARGEST

_PICKLE_VERSION = 1
_ARRAYS = ("source", "shares", "kept", "added", "stays")
_MOST_STATES_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class Matching:
    """Turns a host's M states into K that each have a label.

    The first M are the host's, with their main labels. The rest are copies with others. A move
    from j to k weighs `kept[j, k]` times the host's move between their sources, plus `added[j, k]`
    times all the host's moves out of j's source. Row K is for the start, and column K for the end.

    Attributes:
        states: the names of the host's states.
        labels: (K,), each new state's label.
        source: (K,), the host's state whose scores it reads.
        shares: (K,), the share of its source's frames that had its label.
        kept, added: (K + 1, K + 1), as above.
        stays: (M,), each host state's probability of staying, by which another model with as many
            states is told apart. None if the host's moves vary.
    """

    states: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]
    source: Indices
    shares: Floats
    kept: Floats
    added: Floats
    stays: Floats | None = None

    def __post_init__(self) -> None:
        vars(self).update(states=tuple(self.states), labels=tuple(self.labels))
        m, k = len(self.states), len(self.labels)
        shapes = [(k,), (k,), (k + 1, k + 1), (k + 1, k + 1), (m,)]
        for name, shape in zip(_ARRAYS, shapes, strict=True):
            if name == "stays" and self.stays is None:
                continue
            array = vars(self)[name] = frozen(np.array(getattr(self, name), np.float64))
            if array.shape != shape or not ((array >= 0) & (array < LARGEST)).all():
                raise InputError(
                    f"a matching's {name} must have shape {shape}, and hold numbers from 0 "
                    f"to {LARGEST:g}"
                )
        source = self.source.tolist()
        if not m or source[:m] != list(range(m)) or not set(source) <= set(range(m)):
            raise InputError(f"a matching's source must be 0 to {m - 1}, and then some of those")
        if len(set(zip(source, self.labels, strict=True))) < k:
            raise InputError("a matching must not give a state the same label twice")
        vars(self)["source"] = frozen(self.source.astype(np.intp))

    @property
    def main_labels(self) -> tuple[Hashable, ...]:
        """One for each of the host's states."""
        return self.labels[: len(self.states)]

    def apply(self, potentials: Potentials) -> Potentials:
        """The same sequence in the new states, each named by its source and its label."""
        host, matched = vars(self).get("_last", (None, None))
        if host is None or not host._has_moves_of(potentials):
            matched = self.moves(potentials)
            vars(self)["_last"] = with_emission(potentials, matched.emission), matched
        return with_emission(matched, frozen(self.scores(potentials.emission)))

    def scores(self, emission: Floats) -> Floats:
        """(T, K), from the host's (T, M)."""
        require_memory(8.0 * len(emission) * len(self.source))
        return emission.take(self.source, axis=1)

    def moves(self, host: Potentials) -> Potentials:
        """Potentials with the new states' moves, and emissions that mean nothing."""
        self._require(host)
        source, transition = self.source, host.transition
        require_memory(32.0 * self.kept.size * transition.size / len(self.states) ** 2)
        with np.errstate(divide="ignore"):
            kept, added = np.log(self.kept), np.log(self.added)
        sources: tuple[Any, ...] = (..., source[:, None], source), source, source
        places: tuple[Any, ...] = np.s_[:-1, :-1], np.s_[-1, :-1], np.s_[:-1, -1]
        transition, start, end = (
            np.logaddexp(scores[old] + kept[new], whole[old] + added[new])
            for (scores, whole), old, new in zip(_with_wholes(host), sources, places, strict=True)
        )
        emission = np.zeros((len(transition) + 1 if transition.ndim == 3 else 1, len(source)))
        names = zip(source.tolist(), self.labels, strict=True)
        return Potentials(emission, transition, start, end, names)

    def _require(self, host: Potentials) -> None:
        if host.states != self.states:
            cause = f"the states {preview(self.states)}, and here they are {preview(host.states)}"
        elif self.stays is not None and not (
            (stays := staying(host)) is not None and np.allclose(stays, self.stays, atol=1e-4)
        ):
            cause = "a model with other transitions, whose states may mean something else"
        else:
            return
        raise InputError(
            f"the calibration is for another model: its labels were learnt for {cause}. Fit it "
            f'again with labels="learn"'
        )

    def describe(self) -> list[str]:
        """A table of each host state's labels."""
        rows = [["state", "label (share of the state's frames)"]]
        for state, name in enumerate(self.states[:_MOST_STATES_SHOWN]):
            copies = np.flatnonzero(self.source == state).tolist()
            shares = (f"{self.labels[at]} ({self.shares[at]:.0%})" for at in copies)
            rows.append([str(name), ", ".join(shares)])
        n_hidden = len(self.states) - _MOST_STATES_SHOWN
        return aligned(rows, "<<", [14, 0])[0] + [f"and {n_hidden:,} more"] * (n_hidden > 0)

    def to_dict(self, write_label: Callable[[Hashable], Any] = label_to_json) -> dict[str, Any]:
        names = {key: list(map(write_label, getattr(self, key))) for key in ("states", "labels")}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return names | {name: None if a is None else a.tolist() for name, a in arrays.items()}

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> Matching:
        names = (label_from_json(list(document[key])) for key in ("states", "labels"))
        return cls(*names, *(document[name] for name in _ARRAYS))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (_PICKLE_VERSION, self.to_dict(_same))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matching) and self.to_dict(_same) == other.to_dict(_same)

    def __hash__(self) -> int:
        return hash(self.labels)

    def __repr__(self) -> str:
        return f"<Matching of {len(self.states)} states to {len(set(self.labels))} labels>"


def staying(potentials: Potentials) -> Floats | None:
    """Each state's stay as a share of its moves; None if these vary by frame."""
    is_by_frame = len(potentials.transitions.shape) == 3
    return None if is_by_frame else move_shares(potentials).diagonal()[:-1]


def move_shares(host: Potentials) -> Floats:
    """(M + 1, M + 1), laid out as `Matching.kept` is: what an `added` of as much would match."""
    shares = np.zeros((len(host.states) + 1,) * 2)
    moves, shares[-1, :-1], shares[:-1, -1] = (
        np.exp(scores - whole) for scores, whole in _with_wholes(host)
    )
    shares[:-1, :-1] = moves if moves.ndim == 2 else moves.sum(axis=0) / max(len(moves), 1)
    return shares


def _with_wholes(host: Potentials) -> Iterator[tuple[Floats, Floats]]:
    """The transitions, the start and the end, each with the score that `added` is relative to."""
    total = np.logaddexp.reduce
    for scores, whole in (
        (host.transition, total(host.transition, axis=-1, keepdims=True)),
        (host.start, total(host.start)),
        (host.end, host.end.max()),
    ):
        yield scores, np.broadcast_to(np.where(whole > -np.inf, whole, 0.0), scores.shape)


def _same(label: Hashable) -> Hashable:
    return label


def _unpickle(version: int, parts: dict[str, Any]) -> Matching:
    if version != _PICKLE_VERSION:
        raise InputError(f"this matching was pickled by a later release (version {version})")
    return Matching(**parts)
