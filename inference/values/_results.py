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
        sequence: the labels, in order.
        log_prob: log P(sequence | x), summed over all boundaries.
        certified: whether a search proved that this is the best sequence, or holds this rank.
        log_bound: where a search ended without a proof, no sequence that it missed has a higher
            log-probability than this; with a lexicon, a higher `score`.
        risk: for `method="edit"`, the estimated expected normalised edit distance, 0 to 1.
        score: for a lexicon, what it ranks by: `log_prob` plus the log weights of the words.
    """

    sequence: tuple[Hashable, ...]
    log_prob: float
    certified: bool = False
    log_bound: float | None = None
    risk: float | None = None
    score: float | None = None

    @property
    def probability(self) -> float:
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
    """Where one label of a sequence lies.

    Attributes:
        label: the label.
        start, stop: its frames, half-open, on the best state path that spells the sequence.
        start_interval: first and last frame of the central credible interval for its start,
            given the sequence.
        confidence: the expected share of the frames `start:stop` that carry this label, given
            the input alone.
    """

    label: Hashable
    start: int
    stop: int
    start_interval: tuple[int, int]
    confidence: float
