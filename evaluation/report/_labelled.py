"""The labelled sequences that runless and the tuned baselines learn from: the same for both."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from runless.datasets import Dataset, Example
from runless.datasets.internal import spread
from runless.inference import Potentials
from runless.inference.internal import Order

HELD_OUT, WITH_TRAINING = "", "+training"  # the samples, as they end a decoder's name
CURVE_SIZES = (10, 30, 100)


@dataclass(frozen=True)
class Labelled:
    """A pool of labelled sequences, the held-out ones first, and the samples that are cut from it.

    Attributes:
        potentials: the host's scores for each example.
        labels: each state's label, for `labels=`.
        n_held_out: how many of the examples the host was not trained on.
        other_orders: those of the training and held-out sequences that the pool has no room for.
    """

    examples: list[Example]
    potentials: list[Potentials]
    labels: dict[Hashable, Hashable]
    n_held_out: int
    other_orders: Sequence[Order]

    @classmethod
    def of(
        cls,
        data: Dataset,
        most_frames: int,
        score: Callable[[Sequence[Example]], list[Potentials]],
        labels: dict[Hashable, Hashable],
    ) -> Labelled:
        held_out = _at_most(data.held_out, most_frames) or list(data.held_out[:1])
        room = most_frames - n_frames(data.held_out)
        examples = [*held_out, *_at_most(data.train, room)]
        pooled = set(examples)
        others = [one.order for one in (*data.train, *data.held_out) if one not in pooled]
        return cls(examples, score(examples), labels, len(held_out), others)

    @property
    def orders(self) -> list[Order]:
        return [example.order for example in self.examples]

    def samples(self) -> dict[str, list[int]]:
        """The held-out part, and the whole pool if that is more."""
        samples = {HELD_OUT: list(range(self.n_held_out))}
        if len(self.examples) > self.n_held_out:
            samples[WITH_TRAINING] = list(range(len(self.examples)))
        return samples

    def curve(self, sizes: Sequence[int]) -> dict[str, list[int]]:
        """Samples of a given size: held-out sequences, and training ones where those run out."""
        held_out, training = range(self.n_held_out), range(self.n_held_out, len(self.examples))
        return {
            f"@{size}": spread(held_out, size) + spread(training, max(size - len(held_out), 0))
            for size in sizes
            if size <= len(self.examples)
        }

    def orders_outside(self, sample: Sequence[int]) -> list[Order]:
        """All the known orders but the sample's."""
        inside = set(sample)
        rest = [order for index, order in enumerate(self.orders) if index not in inside]
        return [*rest, *self.other_orders]

    def groups(self, sample: Sequence[int]) -> list[Hashable] | None:
        """None if they say nothing: there is only one, or no two sequences share one."""
        groups = [self.examples[index].group for index in sample]
        return groups if 1 < len(set(groups)) < len(groups) else None


def n_frames(examples: Sequence[Example]) -> int:
    return sum(len(example.labels) for example in examples)


def _at_most(examples: Sequence[Example], most_frames: int) -> list[Example]:
    return spread(examples, len(examples) * max(most_frames, 0) // max(n_frames(examples), 1))
