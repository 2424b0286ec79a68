"""Cython kernels: arrays in, arrays out, GIL released.

The vector path is the widest that the processor has, unless RUNLESS_VECTOR_PATH names another.
"""

from __future__ import annotations

import os

from . import _kernel

__all__ = ["set_vector_path", "vector_path", "vector_paths"]


def vector_paths() -> tuple[str, ...]:
    """Those of "portable", "avx2" and "avx512" that this machine can run, slowest first."""
    return _kernel.supported_paths()


def vector_path() -> str:
    """The path that new posteriors use."""
    return _kernel.current_path()


def set_vector_path(name: str) -> None:
    """Choose the path for the whole process. Posteriors that exist keep theirs."""
    if name not in vector_paths():
        raise ValueError(
            f"{name!r} is not a vector path of this machine; RUNLESS_VECTOR_PATH and "
            f"set_vector_path take {', '.join(vector_paths())}"
        )
    _kernel.select_path(name)


set_vector_path(os.environ.get("RUNLESS_VECTOR_PATH") or vector_paths()[-1])
