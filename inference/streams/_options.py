"""What a stream is asked to do, checked before any frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..options._options import AUTO, OF_WHOLE_ORDERS, Options
from ..values._checks import one_of, whole_number

# The other methods choose each position or frame alone, and so may give an impossible order.
STREAM_METHODS = ("map", "edit", "viterbi")


def read_stream_options(
    lag: int, method: str | None = None, **keywords: Any
) -> tuple[int, Options]:
    """The lag and the options. By default the method is the one that the calibration is for."""
    lag, options = whole_number("lag", lag, 1), Options(**keywords)
    for name in options.only(*OF_WHOLE_ORDERS).given:
        raise InputError(
            f"{name}= is about a whole order, which a stream does not wait for; "
            f"say what may follow what with grammar="
        )
    if method is None:
        fitted_for = options.calibration and options.calibration.method
        method = fitted_for if fitted_for in STREAM_METHODS else "map"
    one_of("the method of a stream", method, (*STREAM_METHODS, AUTO))
    least = options.min_duration or 1
    if (longest := max(least.values(), default=1) if isinstance(least, Mapping) else least) > lag:
        raise InputError(
            f"lag is {lag}, but must be at least min_duration, {longest}: a boundary is "
            f"confirmed only min_duration frames later"
        )
    return lag, options.replaced(method=method).check()
