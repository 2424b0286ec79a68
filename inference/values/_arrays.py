"""Lists, tensors and tables as numpy arrays."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ._detection import is_instance

Array = NDArray[Any]


def as_array(values: Any, name: str) -> Array:
    """`values` as an array, without a copy where possible. A mask is kept as numpy's."""
    if type(values) is np.ndarray:
        return values
    try:
        return _convert(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise _uneven_row(values, name) or InputError(f"{name} is not an array: {error}") from error


def as_numbers(values: Any, name: str) -> Array:
    array = as_array(values, name)
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind != "O":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    try:
        if hasattr(values, "isna"):  # pandas marks the missing with an object of its own
            array = values.to_numpy(dtype=object, na_value=np.nan)
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from error


def _convert(values: Any) -> Array:
    if is_instance(values, "torch.masked", "MaskedTensor"):
        return np.ma.MaskedArray(_convert(values.get_data()), ~_convert(values.get_mask()))
    if is_instance(values, "torch", "Tensor"):
        values = values.detach().cpu()
        # numpy has no bfloat16
        values = (values.float() if str(values.dtype) == "torch.bfloat16" else values).numpy()
    elif hasattr(values, "toarray"):  # scipy's sparse matrices, which numpy takes for one object
        raise TypeError("it is sparse; pass its toarray()")
    elif type(values) in (list, tuple):
        kinds = set(map(type, values))
        if any(hasattr(kind, "detach") for kind in kinds):  # rows that are tensors
            values = [_convert(row) for row in values]
            kinds = set(map(type, values))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            values = np.ma.array(values)
    else:
        values = without_dictionaries(values)
    return values if np.ma.is_masked(values) else np.asarray(values)


def without_dictionaries(values: Any) -> Any:
    """Arrow data with its dictionary columns spelt out: numpy makes up values for their nulls."""
    if is_instance(values, "pyarrow", "ChunkedArray") and hasattr(values.type, "index_type"):
        return values.cast(values.type.value_type) if values.null_count else values
    if is_instance(values, "pyarrow", "Table") or is_instance(values, "pyarrow", "RecordBatch"):
        columns = list(map(without_dictionaries, values.columns))
        return sys.modules["pyarrow"].table(columns, values.column_names)
    return values


def as_python(values: Any) -> Any:
    """The items of an array, a tensor or a table's column as Python's own. Others as they are."""
    if type(values) not in (list, tuple) and not hasattr(values, "columns"):
        for method in ("tolist", "to_pylist", "to_list"):
            if hasattr(values, method):
                return getattr(values, method)()
    return values


def _uneven_row(rows: Any, name: str) -> InputError | None:
    if not isinstance(rows, list | tuple):
        return None
    widths = [len(row) if isinstance(row, list | tuple) or np.ndim(row) else 1 for row in rows]
    for frame, width in enumerate(widths):
        if width != widths[0]:
            return InputError(
                f"this row of {name} has {width} values and the first has {widths[0]}; "
                "in a list of sequences, each must have the shape (frames, features)",
                frame=frame,
            )
    return None
