"""The warning for a classifier that is decoded with nothing to hold its segments together."""

from __future__ import annotations

from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from runless.adapters import Adapter
from runless.inference.internal import CHAIN, SEARCH, Options, warn

_NO_REMEDIES = ("labels", "method", "budget", "samples", "seed")
_WARNED: WeakValueDictionary[int, Any] = WeakValueDictionary()


def warn_of_bare_classifier(model: Any, adapter: Adapter, options: Options) -> None:
    """Warn once for a model that has no transitions, unless an option makes up for them."""
    if (
        adapter.has_transitions
        or not options.sets_only(CHAIN + SEARCH, *_NO_REMEDIES)
        or options.method in ("viterbi", "framewise")  # which are its argmax
        or id(model) in _WARNED
    ):
        return
    with suppress(TypeError):
        _WARNED[id(model)] = model
    warn(
        "this classifier has no transitions and no blank, so every flicker is a segment, and the "
        "result is likely to be worse than its own argmax. Learn transitions, with no labels, by "
        "runless.upgrade(model).fit(X), or give FrameModel(stay=...); for CTC, name the blank in "
        "ignore="
    )
