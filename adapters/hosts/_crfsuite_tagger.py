"""Asks an open `pycrfsuite.Tagger`, which shows neither its file nor its exact weights."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from runless.cyx.internal import flatten
from runless.inference import InputError
from runless.inference.internal import Floats

from ._crfsuite_file import ModelFile

# A tagger holds one current sequence, and several adapters may share it. Its calls keep the GIL,
# so one lock for all taggers loses nothing.
_LOCK = threading.Lock()
_LEAST_EXACT = 1e-200  # A smaller probability may have passed through denormals.
_SAMPLE = 32


class Probe:
    """Recovers a tagger's scores, up to constants that cancel in the posterior."""

    def __init__(self, tagger: Any, model_bytes: bytes | None = None) -> None:
        self._tagger = tagger
        self._model_bytes = model_bytes  # A tagger opened in memory does not keep them alive.
        try:
            self.labels: tuple[str, ...] = tuple(tagger.labels())
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the Tagger has no usable model open: {error}") from error
        if not self.labels:
            raise InputError("the CRFsuite model has no labels: it was trained on no data")

    @classmethod
    def of_bytes(cls, model_bytes: bytes) -> Probe:
        """A tagger of our own, on bytes that `parse_model` has passed."""
        import pycrfsuite

        tagger = pycrfsuite.Tagger()
        tagger.open_inmemory(model_bytes)
        return cls(tagger, model_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._model_bytes is None:
            raise TypeError("an open Tagger cannot be pickled; use the path of its model file")
        return Probe.of_bytes, (self._model_bytes,)

    @property
    def transition(self) -> Floats:
        pairs = self._pairs(self.labels)
        if not pairs.min() > _LEAST_EXACT:
            raise InputError("the Tagger's transition weights overflow; pass its model file")
        return np.log(pairs)

    def score(self, tokens: Iterable[Any], skip_missing: bool) -> Floats:
        return np.array([self._score_token(token) for token in flatten(tokens, skip_missing)])

    def has_open(self, model: ModelFile) -> bool:
        """Whether the tagger has these labels, and these weights at a sample of places."""
        if self.labels != model.labels:
            return False
        tokens = [[name] for name in model.some_attributes(_SAMPLE)] or [[]]
        gaps = self.score(tokens, False) - model.score(tokens, False)
        sample = slice(None, None, len(self.labels) // _SAMPLE + 1)
        moves = self._pairs(self.labels[sample])
        is_exact = moves > _LEAST_EXACT
        shifts = np.log(moves[is_exact]) - model.transition[sample, sample][is_exact]
        return bool(
            np.ptp(gaps, axis=1).max() < 1e-9 and (not len(shifts) or np.ptp(shifts) < 1e-9)
        )

    def tag(self, tokens: Any) -> list[str]:
        with _LOCK:
            return list(self._tagger.tag(tokens))

    def unpack(self, packed: Any) -> list[dict[str, float]]:
        """The tokens of an `ItemSequence`, whose `items` drops repeats of a name unannounced."""
        remedy = "pass the features that it was made from"
        try:
            tokens: list[dict[str, float]] = packed.items()
        except UnicodeDecodeError:
            raise InputError(f"the ItemSequence has a name that is not UTF-8; {remedy}") from None
        if tokens and all(np.isfinite(value) for token in tokens for value in token.values()):
            ours, theirs = self._marginals(tokens), self._marginals(packed)
            if not np.allclose(ours, theirs, rtol=1e-10, atol=_LEAST_EXACT):
                raise InputError(
                    "the ItemSequence cannot be read back exactly, as a token repeats a name or "
                    f"its scores overflow; {remedy}"
                )
        return tokens

    def _pairs(self, labels: Sequence[str]) -> Floats:
        """On two tokens without features, P(a, b) is proportional to exp(transition[a, b])."""
        with _LOCK:
            self._tagger.set([[], []])
            return np.array([[self._tagger.probability([a, b]) for b in labels] for a in labels])

    def _score_token(self, token: dict[bytes, float]) -> Floats:
        """Alone, a token's marginals are the softmax of its scores.

        CRFsuite overflows at scores near 709. Scores are linear in the values, so such a token is
        asked about at a smaller scale.
        """
        scale = 1.0
        while scale < 1e190:
            (marginals,) = self._marginals([{name: value / scale for name, value in token.items()}])
            if all(marginal > _LEAST_EXACT for marginal in marginals):
                scores: Floats = scale * np.log(marginals)
                return scores
            scale *= 16
        return np.full(len(self.labels), np.nan)

    def _marginals(self, tokens: Any) -> list[list[float]]:
        marginal = self._tagger.marginal
        with _LOCK:
            self._tagger.set(tokens)
            return [[marginal(label, t) for label in self.labels] for t in range(len(tokens))]
