"""Checks on arguments, warnings, and the error for a request that is too large."""

from __future__ import annotations

import functools
import math
import sys
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

from ..errors import InputError, TooLargeError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LARGEST_COUNT = 2**53


def whole_number(name: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return min(int(value), _LARGEST_COUNT)


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number between {low:g} and {high:g}, not {value!r}")
    return float(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return str(value)


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in runless the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "runless":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def sized(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Report a kernel's refusal to allocate as a TooLargeError."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except TooLargeError:
            raise
        except MemoryError as error:
            raise TooLargeError(str(error) or "out of memory") from None

    return wrapper
