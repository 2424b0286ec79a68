"""What every generator and reader returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Literal, TypeVar

import numpy as np

from runless.inference.errors import InputError

Element = TypeVar("Element")

DIGITS_A_STRING = range(3, 7)


@dataclass(frozen=True, eq=False)
class Example:
    """One labelled sequence of T frames.

    Attributes:
        frames: the input: an array of symbols of shape (T,), an array of numbers of shape
            (T, features), or T lists of attribute names.
        labels: the true label of each frame, T in all.
        group: the recording, writer or other source that it shares with other examples, or None.
        word: the digit or name that the whole sequence stands for, or None.
    """

    frames: Any = field(repr=False)
    labels: tuple[str, ...] = field(repr=False)
    group: Hashable = None
    word: str | None = None

    @property
    def order(self) -> tuple[str, ...]:
        """The true order, which is `labels` with each run of equal labels collapsed to one."""
        return tuple(label for label, _ in groupby(self.labels))


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Labelled sequences in three disjoint parts, each a list of `Example` objects.

    Attributes:
        train: for training a model.
        held_out: sequences that the model is not trained on, for fitting a calibration.
        test: for scoring only.
        kind: what a frame is: "symbols", "vectors", "tokens", or a classifier's "probabilities"
            or "logits", which a `FrameModel` takes.
        n_symbols: the size of the alphabet if frames are symbols, and otherwise 0.
    """

    train: Sequence[Example]
    held_out: Sequence[Example]
    test: Sequence[Example]
    kind: Literal["symbols", "vectors", "tokens", "probabilities", "logits"]
    n_symbols: int = 0

    def __repr__(self) -> str:
        return (
            f"<Dataset of {self.kind}: {len(self.train)} training, "
            f"{len(self.held_out)} held-out and {len(self.test)} test sequences>"
        )


def in_thirds(examples: Sequence[Example], fold: int) -> Dataset:
    """Vectors, whose groups are dealt out in turn. Over three folds, each third has each role."""
    if fold not in range(3):
        raise InputError(f"fold must be 0, 1 or 2, not {fold!r}")
    groups = list(dict.fromkeys(example.group for example in examples))
    if len(groups) < 3:
        raise InputError(f"three people or recordings are needed, but the files hold only {groups}")
    train, held_out, test = (
        [example for example in examples if (groups.index(example.group) - fold) % 3 == role]
        for role in range(3)
    )
    return Dataset(train, held_out, test, "vectors")


def thinned(
    data: Dataset, train: int, held_out: int, test: int, frames: int | None = None
) -> Dataset:
    """At most so many examples of each part, evenly spaced; and of each, its first `frames`."""

    def kept(examples: Sequence[Example], most: int) -> list[Example]:
        return [
            replace(one, frames=one.frames[:frames], labels=one.labels[:frames])
            for one in spread(examples, most)
        ]

    return replace(
        data,
        train=kept(data.train, train),
        held_out=kept(data.held_out, held_out),
        test=kept(data.test, test),
    )


def spread(examples: Sequence[Element], most: int) -> list[Element]:
    count = min(most, len(examples))
    return [examples[place * len(examples) // count] for place in range(count)]


def draw_string(
    pieces: Sequence[tuple[str, Element]], rng: np.random.Generator
) -> list[tuple[str, Element]]:
    """3 to 6 of these labelled pieces. Twins are never neighbours, since they would be one run."""
    length = rng.integers(DIGITS_A_STRING.start, DIGITS_A_STRING.stop)
    chosen: list[tuple[str, Element]] = []
    while len(chosen) < length:
        piece = pieces[int(rng.integers(len(pieces)))]
        if not chosen or piece[0] != chosen[-1][0]:
            chosen.append(piece)
    return chosen
