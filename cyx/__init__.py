"""Cython kernels: arrays in, arrays out, GIL released.

The vector path is the widest that the processor has, unless RUNLESS_VECTOR_PATH names another.
"""

from __future__ import annotations

import os

from . import _kernel

__all__ = ["set_vector_path", "vector_path", "vector_paths"]


def vector_paths() -> tuple[str, ...]:
    """The builds of the inner loops, or vector paths, that this processor can run.

    Returns:
        A tuple of some of "portable", "avx2" and "avx512", slowest first.
    """
    return _kernel.supported_paths()


def vector_path() -> str:
    """The vector path that new posteriors use.

    Returns:
        One of the names that `vector_paths` gives.
    """
    return _kernel.current_path()


def set_vector_path(name: str) -> None:
    """Choose the vector path for the whole process. Posteriors that exist keep theirs.

    Args:
        name: one of the names that `vector_paths` gives.

    Raises:
        ValueError: if this processor has no such path.
    """
    if name not in vector_paths():
        raise ValueError(
            f"{name!r} is not a vector path of this machine; RUNLESS_VECTOR_PATH and "
            f"set_vector_path take {', '.join(vector_paths())}"
        )
    _kernel.select_path(name)


set_vector_path(os.environ.get("RUNLESS_VECTOR_PATH") or vector_paths()[-1])
