"""Running one decoder over a batch, and scoring what it answered."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..adapters import Adapter
from ..inference import Decoding, Posterior, Potentials, decode_all
from ..inference._labelling import make_labelling
from ..inference._model import MODEL_OPTIONS
from ..inference._orders import Order
from ._intervals import Interval, mean_interval
from ._metrics import score_each
from ._reliability import calibration_error
from ._segments import Span, path_spans, segment_f1

METRICS = ("exact", "eds")
IOUS = {"f1_10": 0.1, "f1_25": 0.25, "f1_50": 0.5}

Record = dict[str, Any]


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
    def of_spans(cls, spans: list[list[Span]], seconds: float) -> Answers:
        return cls([tuple(label for label, _, _ in one) for one in spans], seconds, spans=spans)


@dataclass(frozen=True)
class Batch:
    """Sequences to decode: a host's input with its adapter, or potentials with none."""

    adapter: Adapter | None
    sequences: Sequence[Any]

    def read(self) -> list[Potentials]:
        items = self.sequences if self.adapter is None else self.adapter.read(self.sequences)
        return cast("list[Potentials]", items)

    def ask_host(self, labels: Any = None, ignore: Sequence[Hashable] = ()) -> Answers:
        """The host's own decoder, collapsed."""
        assert self.adapter is not None
        states = self.adapter.states
        self.adapter.host_paths(self.sequences[:1])  # so that set-up is not timed
        began = perf_counter()
        paths = self.adapter.host_paths(self.sequences)
        seconds = perf_counter() - began
        rule = make_labelling(states, labels, ignore)
        return Answers.of_spans([path_spans(path, states, rule) for path in paths], seconds)

    def ask(self, method: str, *, align: bool = False, **options: Any) -> Answers:
        """One of our decoders. The time covers scoring the frames, and not the alignment."""
        decode_all(Batch(self.adapter, self.sequences[:1]).read(), method=method, **options)
        began = perf_counter()
        potentials = self.read()
        decodings = decode_all(potentials, method=method, **options)
        seconds = perf_counter() - began
        model = {name: options[name] for name in MODEL_OPTIONS if name in options}
        pairs = zip(potentials, decodings, strict=True)
        spans = [_align(*pair, model) for pair in pairs] if align else []
        return Answers([decoding.sequence for decoding in decodings], seconds, decodings, spans)


@dataclass(frozen=True)
class Truth:
    """What answers are scored against. `spans` is empty where frames have no labels."""

    orders: list[Order]
    groups: NDArray[np.intp]
    spans: Sequence[list[Span]] = ()
    seed: int = 0

    def scores(self, answers: Answers) -> dict[str, NDArray[np.float64]]:
        return score_each(self.orders, answers.orders)

    def interval(self, values: NDArray[np.float64]) -> Interval:
        return mean_interval(values, self.groups, seed=self.seed)

    def summarise(self, decoder: str, answers: Answers) -> Record:
        """A row of plain values, with None for what the decoder or the truth does not offer."""
        scores = self.scores(answers)
        row: Record = {"decoder": decoder}
        for metric in METRICS:
            row |= flatten(metric, self.interval(scores[metric]))
        row |= dict.fromkeys(("certified", "calibration_error", *IOUS))
        if answers.decodings:
            stated = [decoding.probability for decoding in answers.decodings]
            row["calibration_error"] = calibration_error(stated, scores["exact"] > 0)
            if decoder.partition("+")[0] == "map":
                row["certified"] = 100 * float(np.mean([d.certified for d in answers.decodings]))
        if self.spans and answers.spans:
            row |= {key: segment_f1(self.spans, answers.spans, iou=at) for key, at in IOUS.items()}
        return row | {"seconds": answers.seconds}


def flatten(name: str, interval: Interval) -> Record:
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def _align(potentials: Potentials, decoding: Decoding, model: dict[str, Any]) -> list[Span]:
    if decoding.log_prob == -math.inf:  # an impossible answer lies nowhere
        return []
    segments = Posterior(potentials, **model).align(decoding)
    return [(segment.label, segment.start, segment.stop) for segment in segments]
