"""Checks on arguments, and the error for a request that is too large."""

from __future__ import annotations

import functools
import math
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


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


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
