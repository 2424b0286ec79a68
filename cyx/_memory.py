"""Refuses an allocation that cannot fit, before it is made.

Linux grants more memory than it has and kills the process that uses it, so a failed `malloc`
cannot be relied on.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

# Looking up the free memory costs more than an allocation below this size.
UNCHECKED_BYTES = 32 * 2**20
_ADDRESSABLE_BYTES = 2**47
_ROOT = Path("/")
_UNREADABLE = (OSError, ValueError, KeyError, AttributeError)  # Each probe exists on some systems.


class _Room(NamedTuple):
    """The bytes that are left under one limit, and the words that name that limit."""

    n_bytes: float
    limit: str = ""


def require_memory(n_bytes: float) -> None:
    """Raise MemoryError, with both sizes, unless this many bytes more are available."""
    if n_bytes > UNCHECKED_BYTES and n_bytes > _least_room().n_bytes:
        refuse(n_bytes)


def refuse(n_bytes: float) -> NoReturn:
    left, limit = _least_room()
    if n_bytes <= left:  # An allocation failed under a limit that no probe sees.
        raise MemoryError(f"this needs {_size(n_bytes)} of memory, and the system refused it")
    raise MemoryError(
        f"this needs {_size(n_bytes)} of memory, and {_size(max(0, left))} is available{limit}"
    )


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"


def _least_room() -> _Room:
    rooms = [_Room(_ADDRESSABLE_BYTES)]
    for probe in (_in_machine, _in_containers, _under_process_limits):
        with suppress(*_UNREADABLE):
            rooms.extend(probe())
    return min(rooms)


def _figures(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text("utf-8").splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _in_machine() -> Iterator[_Room]:
    if sys.platform == "win32":  # It grants no more than it has.
        return
    yield _Room(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    figures = _figures(_ROOT / "proc/meminfo")
    yield _Room(1024 * (figures["MemAvailable:"] + figures["SwapFree:"]))


def _in_containers() -> Iterator[_Room]:
    """The process's control group, of version 1 or 2, and each group above it."""
    for line in (_ROOT / "proc/self/cgroup").read_text("utf-8").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, limit, used = "sys/fs/cgroup", "memory.max", "anon"
        elif "memory" in controllers.split(","):
            mount, limit, used = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        # A container may see its own group at the mount itself, under none of these names.
        names = Path(group).parts[1:]
        for depth in range(len(names) + 1):
            folder = Path(_ROOT, mount, *names[:depth])
            with suppress(*_UNREADABLE):
                left = int((folder / limit).read_bytes()) - _figures(folder / "memory.stat")[used]
                yield _Room(left, f" under the control group's limit ({folder / limit})")


def _under_process_limits() -> Iterator[_Room]:
    if sys.platform == "win32":
        return
    import resource

    for kind, used, name in (
        (resource.RLIMIT_AS, "VmSize:", "address-space limit (ulimit -v)"),
        (resource.RLIMIT_DATA, "VmData:", "data-segment limit (ulimit -d)"),
    ):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            left = limit - 1024 * _figures(_ROOT / "proc/self/status")[used]
            yield _Room(left, f" under the {name}")
