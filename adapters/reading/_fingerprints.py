"""Values that change whenever a model does, so that an earlier reading of it can be trusted."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np

from runless.inference.internal import as_array


def content_of(value: Any) -> Any:
    """Something that compares equal only while `value` holds what it holds now."""
    if value is None or isinstance(value, str | int | float):
        return value
    if hasattr(value, "detach"):
        value = as_array(value, "a parameter")
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.dtype, value.shape, value.tobytes()
    try:
        return pickle.dumps(value)
    except Exception:
        return object()


def twin_of(model: Any) -> Any:
    """A shallow copy, also of a model that forbids pickling. It does not keep `model` alive."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    return twin
