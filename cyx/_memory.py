"""Refuses an allocation that cannot fit, before it is made.

Linux grants more memory than it has and kills the process that uses it, so a failed `malloc`
cannot be relied on.
"""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

# Looking up the free memory costs more than an allocation below this size.
UNCHECKED_BYTES = 32 * 2**20
_ADDRESSABLE_BYTES = 2**47


def require_memory(n_bytes: float) -> None:
    """Raise MemoryError, with both sizes, unless this many bytes more are available."""
    if n_bytes > UNCHECKED_BYTES and n_bytes > _available_bytes():
        refuse(n_bytes)


def refuse(n_bytes: float) -> NoReturn:
    raise MemoryError(
        f"this needs {_size(n_bytes)} of memory, and {_size(_available_bytes())} is available"
    )


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"


def _available_bytes() -> float:
    limits = [float(_ADDRESSABLE_BYTES)]
    for probe in (_physical, _unused, _left_in_container, _left_in_address_space):
        # Each probe exists on some systems only.
        with suppress(OSError, ValueError, KeyError, AttributeError):
            limits.append(probe())
    return max(0.0, min(limits))


def _figures(path: str) -> dict[str, int]:
    rows = (line.split() for line in Path(path).read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _physical() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _unused() -> float:
    figures = _figures("/proc/meminfo")
    return 1024 * (figures["MemAvailable:"] + figures["SwapFree:"])


def _left_in_container() -> float:
    limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    return limit - _figures("/sys/fs/cgroup/memory.stat")["anon"]


def _left_in_address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - 1024 * _figures("/proc/self/status")["VmSize:"]
