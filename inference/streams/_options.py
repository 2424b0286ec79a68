"""What a stream is asked to do, checked before any frame."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from ..decoding._batch import read_options
from ..decoding._model import read_calibration
from ..errors import InputError
from ..values._checks import one_of, whole_number

# The other methods choose each position or frame alone, and so may give an impossible order.
_METHODS = ("map", "edit", "viterbi")


class StreamOptions:
    """The lag, and the options of `decode_all` that can apply to a stream.

    Attributes:
        model: the keywords for `Model`.
        keywords: those that make these options again, with files read and the seed drawn.
    """

    def __init__(self, lag: int, method: str | None = None, **options: Any) -> None:
        self.lag = whole_number("lag", lag, 1)
        for name in ("lexicon", "length"):
            if options.pop(name, None) is not None:
                raise InputError(
                    f"{name}= is about a whole order, which a stream does not wait for; "
                    f"say what may follow what with grammar="
                )
        calibration = options["calibration"] = read_calibration(options.get("calibration"))
        if method is None:
            fitted_for = None if calibration is None else calibration.method
            method = fitted_for if fitted_for in _METHODS else "map"
        one_of("the method of a stream", method, _METHODS)
        self.model, self.decoder = read_options(method, options)
        for name in self.model.keys() & {"labels", "ignore", "min_duration"}:
            self.model[name] = copy.copy(self.model[name])  # they may be read again much later
        self._check_durations(self.model.get("min_duration"))
        settled = {"lag": self.lag, "method": method, "seed": self.decoder.seed}
        self.keywords: dict[str, Any] = options | self.model | settled
        if calibration is not None:
            calibration._warn_unless_for(method)

    def _check_durations(self, min_duration: Any) -> None:
        if min_duration is None:
            return
        by_label = min_duration.values() if isinstance(min_duration, Mapping) else [min_duration]
        longest = max((whole_number("min_duration", least, 1) for least in by_label), default=1)
        if longest > self.lag:
            raise InputError(
                f"lag is {self.lag}, but must be at least min_duration, {longest}: a segment is "
                f"not known to have ended before the next has lasted that long"
            )
