"""One decoder's scores over a stream of sequences, in memory that does not grow with it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..evaluation._intervals import RESAMPLES
from ..inference import Decoding

_MEASURES = ("exact", "eds", "exact_gain", "eds_gain")
_PERFECT = 100.0


class Tally:
    """Counts each pair of (EDS, the baseline's EDS). As ratios of small numbers, they are few."""

    def __init__(self) -> None:
        self._outcomes: Counter[tuple[float, float]] = Counter()
        self._certified = 0

    @property
    def count(self) -> int:
        return self._outcomes.total()

    def add(self, decodings: Sequence[Decoding], eds: list[float], baseline: list[float]) -> None:
        self._outcomes.update(zip(eds, baseline, strict=True))
        self._certified += sum(decoding.certified for decoding in decodings)

    def summary(self, seed: int) -> dict[str, Any]:
        """Each measure in percent, with the ends of its 95% bootstrap interval."""
        outcomes, counts = map(np.array, zip(*sorted(self._outcomes.items()), strict=True))
        eds, baseline = outcomes.T
        exact, exact_baseline = 100.0 * (outcomes.T == _PERFECT)
        values = np.column_stack([exact, eds, exact - exact_baseline, eds - baseline])
        n = self.count
        # Resampling the sequences is drawing how often each outcome occurs.
        rng = np.random.default_rng(seed)
        means = [rng.multinomial(n, counts / n) @ values / n for _ in range(RESAMPLES)]
        lows, highs = np.quantile(means, [0.025, 0.975], axis=0).tolist()
        row: dict[str, Any] = {"sequences": n}
        for name, mean, low, high in zip(_MEASURES, counts @ values / n, lows, highs, strict=True):
            row[name] = float(mean)
            row[f"{name}_low"], row[f"{name}_high"] = (low, high) if n > 1 else (None, None)
        return {**row, "certified": 100.0 * self._certified / n}
