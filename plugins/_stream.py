"""Opening a stream on a host model or an estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from runless.adapters import adapter_for
from runless.adapters.internal import Stream

from ._advice import warn_of_bare_classifier
from ._estimator import Upgraded


def stream(model: Any, lag: int, **options: Any) -> Stream:
    """Open a stream: one sequence, decoded while its frames arrive.

    Args:
        model: a fitted model of a host that scores frames one by one; or an `Upgraded`, whose
            options and calibration apply unless they are given here.
        lag: a segment is final at most this many frames after it ends. Three times the mean
            duration of a segment loses next to nothing against decoding the whole.
        method: "map", "edit" or "viterbi". Default: what the calibration was fitted for, or "map".
        labels: a label for each state, or the name of a tag scheme such as "bio".
        ignore: labels that give no segment, such as CTC's blank.
        min_duration: the fewest frames of a segment, for all labels or by label; at most `lag`.
        calibration: a `Calibration`, or the path of a saved one.
        grammar: a `Grammar`, or the path of a saved one.
        budget: how many prefixes the search may make in each window of frames.
        samples, seed: the draws from which "edit" estimates its risk.
        missing: "skip" takes a frame of NaN as unobserved.
        states: names for the model's states.
    """
    if isinstance(model, Upgraded):
        model, options = model.model, model._host_options({}) | model._options() | options
    options = {
        name: tuple(value) if isinstance(value, Iterator) else value  # each is read more than once
        for name, value in options.items()
    }
    live = Stream(model, lag, **options)
    if not adapter_for(model).has_transitions:
        warn_of_bare_classifier(model, options, stacklevel=2)
    return live
