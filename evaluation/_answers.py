"""Running one decoder over a batch, and scoring what it answered."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.adapters.internal import Batch
from runless.inference import Decoding, InputError
from runless.inference.internal import (
    LabelSpec,
    Order,
    Truth,
    TruthReader,
    count_hits,
    f1_of,
    make_labelling,
    order_of,
)

from ._intervals import Interval, Tally
from ._metrics import score_each
from ._reliability import bin_totals, error_of
from ._segments import Span

METRICS = ("exact", "eds")
IOUS = {"f1_10": 0.1, "f1_25": 0.25, "f1_50": 0.5}

Fields = dict[str, Any]  # plain values by name, ready for JSON


@dataclass(frozen=True)
class Answers:
    """One decoder's answers. `decodings` and `spans` are empty where it gave none."""

    orders: list[Order]
    seconds: float
    decodings: Sequence[Decoding] = ()
    spans: Sequence[list[Span]] = ()

    def __add__(self, other: Answers) -> Answers:
        return Answers(
            self.orders + other.orders,
            self.seconds + other.seconds,
            [*self.decodings, *other.decodings],
            [*self.spans, *other.spans],
        )

    @classmethod
    def of_decodings(
        cls, decodings: list[Decoding], seconds: float, spans: Sequence[list[Span]] = ()
    ) -> Answers:
        return cls([decoding.sequence for decoding in decodings], seconds, decodings, spans)

    @classmethod
    def of_spans(cls, spans: list[list[Span]], seconds: float) -> Answers:
        return cls(list(map(order_of, spans)), seconds, spans=spans)


def ask_host(batch: Batch, labels: LabelSpec = None, ignore: Iterable[Hashable] = ()) -> Answers:
    """The host's own decoder, collapsed."""
    batch.take([0]).host_paths()  # so that set-up is not timed
    began = perf_counter()
    paths = batch.host_paths()
    seconds = perf_counter() - began
    if labels is not None and not isinstance(labels, str):
        # A state may bear another state's label as its name, which a truth would be read as.
        labelling = make_labelling(batch.states, labels)
        label_of = dict(zip(batch.states, labelling.names(labelling.label_of), strict=True))
        paths = [tuple(label_of[state] for state in path) for path in paths]
    reader = TruthReader(batch.states, labels, ignore)
    return Answers.of_spans([reader.of_frames(path).spans or [] for path in paths], seconds)


def have_labels(truths: Sequence[Truth | None]) -> list[bool]:
    """Which sequences are to be scored. One that could not be read, and has None, is among them."""
    if not truths:
        raise InputError("there are no sequences to score")
    if not any(flags := [one is None or not one.is_blank for one in truths]):
        raise InputError("no frame has a label, so there is nothing to score")
    return flags


def timed(batch: Batch) -> tuple[list[Any], float]:
    """Our decodings, and their seconds, which cover scoring the frames but not setting up."""
    batch.take([0]).answer()
    began = perf_counter()
    return batch.answer(), perf_counter() - began


@dataclass(frozen=True)
class Reference:
    """What answers are scored against. `spans` is empty where frames have no labels.

    `is_whole` flags the sequences whose whole order is known, unless all are.
    """

    orders: list[Order]
    groups: NDArray[np.intp] | None = None
    spans: Sequence[list[Span]] = ()
    is_whole: NDArray[np.bool_] | None = None

    def scores(self, answers: Answers) -> dict[str, NDArray[np.float64]]:
        return score_each(self.orders, answers.orders)


class Scorecard:
    """One decoder's scores over any number of batches, in memory that does not grow with them."""

    def __init__(self, decoder: str) -> None:
        self.decoder = decoder
        self.tally = Tally()
        self._seconds = 0.0
        self._certified: int | None = None
        self._bins: Any = 0
        self._hits: Any = 0

    def add(
        self, truth: Reference, answers: Answers, baseline: NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        """Count a batch, beside the baseline's EDS on it. Returns this decoder's."""
        scores = truth.scores(answers)
        self.tally.add(scores["eds"], scores["eds"] if baseline is None else baseline, truth.groups)
        self._seconds += answers.seconds
        if answers.decodings:
            n_certified = sum(decoding.certified for decoding in answers.decodings)
            self._certified = (self._certified or 0) + n_certified
            # A stated probability is of the whole order.
            whole = slice(None) if truth.is_whole is None else truth.is_whole
            stated = np.array([decoding.probability for decoding in answers.decodings])[whole]
            if len(stated):
                self._bins += bin_totals(stated, scores["exact"][whole] > 0)
        if truth.spans and answers.spans:
            self._hits += np.array(
                [count_hits(truth.spans, answers.spans, iou) for iou in IOUS.values()]
            )
        return scores["eds"]

    def row(self, seed: int) -> Fields:
        """Plain values, with None for what the decoder or the truth does not offer."""
        count = len(self.tally)
        row: Fields = {"decoder": self.decoder}
        for name, interval in self.tally.intervals(seed=seed).items():
            row |= flatten(name, interval)
            if self.tally.n_resampled == 1:
                row |= dict.fromkeys((f"{name}_low", f"{name}_high"))
        row |= dict.fromkeys(("certified", "calibration_error", *IOUS))
        if np.ndim(self._bins):
            row["calibration_error"] = error_of(self._bins)
        if self._certified is not None and self.decoder.partition("+")[0] == "map":
            row["certified"] = 100 * self._certified / count
        if np.ndim(self._hits):
            row |= {name: f1_of(*hit) for name, hit in zip(IOUS, self._hits.tolist(), strict=True)}
        return row | {"seconds": self._seconds}


def flatten(name: str, interval: Interval) -> Fields:
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}
