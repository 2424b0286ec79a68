"""Writing a file all or nothing."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import IO, Any

_MOST_LINKS = 40


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """Open `path` so that it gets the whole of what is written, or stays as it was.

    `mode` is "w" (UTF-8, line ends as written) or "wb". An existing file keeps its permissions,
    and a symbolic link keeps pointing at it. Pipes, devices and open descriptors such as
    /dev/stdout cannot be replaced, so they are written directly.
    """
    if mode not in ("w", "wb"):
        raise ValueError(f'mode must be "w" or "wb", not {mode!r}')
    name = os.fspath(path)
    descriptor = _descriptor_named(name)
    if descriptor is not None:
        # Sharing the descriptor keeps its position: opening the name anew would undo a `>>`.
        with _open(os.dup(descriptor), mode) as stream:
            yield stream
        return
    try:
        existing = os.stat(name)
    except FileNotFoundError:
        existing = None
    if not os.path.basename(name) or (existing and not stat.S_ISREG(existing.st_mode)):
        with _open(name, mode) as stream:
            yield stream
        return
    with _replace(name, mode, existing) as stream:
        yield stream


@contextlib.contextmanager
def _replace(name: str, mode: str, existing: os.stat_result | None) -> Iterator[IO[Any]]:
    target = os.path.realpath(name)
    draft = os.path.join(os.path.dirname(target), f".runless-{os.urandom(8).hex()}.tmp")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        if existing:
            # A rename would get round a file's write protection.
            os.close(os.open(target, os.O_WRONLY))
        descriptor = os.open(draft, flags, 0o600 if existing else 0o666)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    try:
        with _open(descriptor, mode) as stream:
            yield stream
            stream.flush()
            os.fsync(descriptor)
        if existing:
            _copy_access(existing, draft)
        os.replace(draft, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise


def _open(file: str | int, mode: str) -> IO[Any]:
    return open(file, "wb") if mode == "wb" else open(file, "w", encoding="utf-8", newline="")


def _copy_access(existing: os.stat_result, draft: str) -> None:
    if hasattr(os, "chown"):
        # Separately, since an ordinary user may set the group but not the owner.
        for owner, group in ((-1, existing.st_gid), (existing.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, group)
    os.chmod(draft, stat.S_IMODE(existing.st_mode))


def _descriptor_named(name: str) -> int | None:
    """The open descriptor that a name such as /dev/stdout or /dev/fd/3 leads to."""
    for _ in range(_MOST_LINKS):
        folder, base = os.path.split(name)
        folder = os.path.realpath(folder)
        if base.isdecimal() and folder in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return int(base)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None
