"""How many segments a model finds in some input, under any calibration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from runless.cyx.internal import best_path, expected_length

from ..chain._labelling import IGNORED
from ..decoding._batch import answer_each
from ..decoding._decoders import _likeliest_states
from ..decoding._engine import Engine
from ..decoding._model import Model, ModelCache
from ..errors import InputError
from ..options._calibration import Calibration
from ..options._options import Options
from ..values._potentials import Floats, Potentials
from ..values._transitions import Indices

PLAIN = Calibration()
_COUNTING_BUDGET = 100  # a count needs no proof


class SegmentCounts:
    """Each count is a total over the sequences, and is made once.

    Attributes:
        potentials: the sequences that have a path. The others are left out.
        method: the decoder whose segments `found` counts by default. `map` stands in for the
            others that sum over paths, which cost more and find about as many.
    """

    def __init__(self, potentials: Sequence[Potentials], options: Options) -> None:
        self.method = options.method if options.method in ("viterbi", "framewise") else "map"
        self._options = options.only("labels", "ignore", "n_jobs")
        self._cache = ModelCache()
        self.labelling = self._cache.get(potentials[0], self._options).labelling
        self.potentials = list(potentials)
        paths = self._best_paths(PLAIN)
        self.potentials = [p for p, path in zip(potentials, paths, strict=True) if len(path)]
        self.emissions = [one.emission for one in self.potentials]
        self.n_frames = sum(map(len, self.emissions))
        self._paths = {PLAIN: [path for path in paths if len(path)]}
        self._counts: dict[tuple[str, Calibration], float] = {}

    def paths(self, calibration: Calibration = PLAIN) -> list[Indices]:
        """Viterbi's."""
        if calibration not in self._paths:
            self._paths[calibration] = self._best_paths(calibration)
        return self._paths[calibration]

    def found(self, calibration: Calibration = PLAIN, method: str | None = None) -> float:
        """The segments in a method's answers."""
        key = method or self.method, calibration
        if key not in self._counts:
            self._counts[key] = self._count(*key)
        return self._counts[key]

    def mean(self, calibration: Calibration = PLAIN) -> float:
        """The posterior's mean number of segments."""
        key = "mean", calibration
        if key not in self._counts:
            self._counts[key] = sum(map(_mean_count, self._engines(calibration)))
        return self._counts[key]

    def expected(self) -> float:
        """The mean number under the transitions alone."""
        means: dict[tuple[Model, int], float] = {}
        total = 0.0
        for model, emission in self._with_models(PLAIN):
            if (key := (model, len(emission))) not in means:
                means[key] = _mean_count(Engine(model, np.zeros_like(emission)))
            total += means[key]
        return total

    def on(self, paths: list[Indices]) -> int:
        """The segments on these paths, of which none is empty."""
        if not paths:
            return 0
        joined, firsts = np.concatenate(paths), np.cumsum([0, *map(len, paths[:-1])])
        opens = self.labelling.opening(np.roll(joined, 1), joined)
        opens[firsts] = self.labelling.label_of[joined[firsts]] != IGNORED
        return int(opens.sum())

    def n_frames_in_segments(self, calibration: Calibration) -> int:
        """Those that the best paths do not give to an ignored label."""
        if (is_kept := self.labelling.label_of != IGNORED).all():
            return self.n_frames
        return int(is_kept[np.concatenate(self.paths(calibration))].sum())

    def _count(self, method: str, calibration: Calibration) -> int:
        if method == "viterbi":
            return self.on(self.paths(calibration))
        if method == "framewise":  # without the answers' probabilities, which cost far more
            return self.on(list(map(_likeliest_states, self._engines(calibration))))
        options = self._under(calibration).replaced(
            budget=_COUNTING_BUDGET, errors="collect", progress=False
        )
        answers = answer_each(self.potentials, options, self._cache)
        return sum(len(one.sequence) for one in answers if not isinstance(one, InputError))

    def _engines(self, calibration: Calibration) -> Iterator[Engine]:
        for model, emission in self._with_models(calibration):
            with suppress(InputError):  # scores too large to sum, which decoding will report
                yield Engine(model, emission)

    def _best_paths(self, calibration: Calibration) -> list[Indices]:
        """Empty for a sequence that has none."""
        pairs = self._with_models(calibration)
        paths = (best_path(m.graph(logs=True), m.scores(emission))[0] for m, emission in pairs)
        return [np.empty(0, np.int32) if path is None else path for path in paths]

    def _with_models(self, calibration: Calibration) -> Iterator[tuple[Model, Floats]]:
        options = self._under(calibration)
        return ((self._cache.get(one, options), one.emission) for one in self.potentials)

    def _under(self, calibration: Calibration) -> Options:
        return self._options.replaced(calibration=None if calibration == PLAIN else calibration)


def _mean_count(engine: Engine) -> float:
    return expected_length(engine.chain, engine.occupancy())
