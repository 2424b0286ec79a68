"""What queries return."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

from ._display import as_code, order_text, probability_text


@dataclass(frozen=True, slots=True)
class Decoding:
    """An order of labels, and how sure the model is of it.

    Attributes:
        sequence: the order, as a tuple with one label for each segment.
        log_prob: the natural log of P(order | input), summed over all boundaries.
        certified: whether the search proved that no order is more probable, to a relative 1e-9. In
            an n-best list, whether it proved this order's rank.
        log_bound: if the search ended without a proof, an upper bound on the `log_prob` of any
            order that it missed, or with a lexicon on the `score`. Otherwise None.
        risk: with `method="edit"`, the expected edit distance to the truth, as a share of the
            longer order, from 0 to 1. Otherwise None.
        score: with a lexicon, what orders are ranked by, which is `log_prob` plus the log weights
            of the words. Otherwise None.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> (best,) = runless.decode(model, [[0.9, 0.1], [0.8, 0.2], [0.1, 0.9], [0.1, 0.9]])
        >>> best.sequence, best.certified
        (('rest', 'walk'), True)
        >>> print(best)
        rest walk  (p = 0.853, certified)
    """

    sequence: tuple[Hashable, ...]
    log_prob: float
    certified: bool = False
    log_bound: float | None = None
    risk: float | None = None
    score: float | None = None

    @property
    def probability(self) -> float:
        """P(order | input), from 0 to 1. On long input it may underflow to 0; use `log_prob`."""
        return math.exp(self.log_prob)

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self.__dataclass_fields__)
        shown = (f"{name}={value!r}" for name, value in values if value is not None)
        return f"Decoding({', '.join(shown)})"

    def __str__(self) -> str:
        notes = [f"p = {probability_text(self.log_prob)}"]
        if self.certified:
            notes.append("certified")
        if self.log_bound is not None and self.score is not None:
            notes.append(f"score {self.score:.4g}")
            notes.append(f"not certified: another may reach {self.log_bound:.4g}")
        elif self.log_bound is not None:
            notes.append(f"not certified: another may reach {probability_text(self.log_bound)}")
        if self.risk is not None:
            notes.append(f"risk {self.risk:.3f}")
        return f"{order_text(self.sequence)}  ({', '.join(notes)})"

    def _repr_html_(self) -> str:
        return as_code(str(self))


@dataclass(frozen=True, slots=True)
class Segment:
    """The frames that one label of an order covers. Frames count from 0.

    Attributes:
        label: the label.
        start: its first frame, on the best state path that has the order.
        stop: the first frame after it on that path, so that its frames are `start:stop`.
        start_interval: the first and the last frame of the central credible interval for `start`,
            given the order.
        confidence: the expected share of the frames `start:stop` that have this label, from 0 to
            1, given the input but not the order.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> post = runless.posterior(model, [[0.9, 0.1], [0.8, 0.2], [0.1, 0.9], [0.1, 0.9]])
        >>> [(segment.label, segment.start, segment.stop) for segment in post.align()]
        [('rest', 0, 2), ('walk', 2, 4)]
    """

    label: Hashable
    start: int
    stop: int
    start_interval: tuple[int, int]
    confidence: float
