"""The warning for a classifier that is decoded with nothing to hold its segments together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from runless.inference.internal import read_ignored

_REMEDIES = ("calibration", "min_duration", "grammar", "lexicon", "length")
_WARNED: WeakValueDictionary[int, Any] = WeakValueDictionary()


def warn_of_bare_classifier(model: Any, options: Mapping[str, Any], stacklevel: int) -> None:
    """Warn once for a model that has no transitions, unless an option makes up for them."""
    if (
        id(model) in _WARNED
        or options.get("method") in ("viterbi", "framewise")  # which are its argmax
        or any(options.get(name) is not None for name in _REMEDIES)
        or read_ignored(options.get("ignore"))
    ):
        return
    with suppress(TypeError):
        _WARNED[id(model)] = model
    warnings.warn(
        "this classifier has no transitions and no blank, so every flicker is a segment, and the "
        "result is likely to be worse than its own argmax. Learn transitions, with no labels, by "
        "runless.upgrade(model).fit(X), or give FrameModel(stay=...); for CTC, name the blank in "
        "ignore=",
        stacklevel=stacklevel + 1,
    )
