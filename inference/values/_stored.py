"""What the JSON formats share: a name and a version, and labels of any plain type."""

from __future__ import annotations

import os
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError

# A file written this recently could be written again without its times changing.
_CLOCK_TICK_NS = 2 * 10**9


def check_format(document: Any, name: str, newest: int) -> int:
    """The document's version, if this release can read it."""
    if not isinstance(document, dict) or document.get("format") != name:
        raise InputError(f'it does not have "format": "{name}"')
    version = document["version"]
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(f"it has version {version!r}, and this release reads up to {newest}")
    return version


@contextmanager
def reading(failure: str) -> Iterator[None]:
    """Report whatever a malformed document raises as an InputError that starts with `failure`."""
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        kind = TooLargeError if isinstance(error, TooLargeError) else InputError
        raise kind(f"{failure}: {cause}") from None


def label_to_json(label: Any) -> Any:
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(f"the label {label!r} cannot be saved as JSON; name it with labels=")


def label_from_json(label: Any) -> Any:
    return tuple(map(label_from_json, label)) if isinstance(label, list) else label


def file_stamp(path: str | os.PathLike[str]) -> Hashable:
    """Equal only while the file is unchanged. None if it cannot be told yet."""
    try:
        status = os.stat(path)
        if time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) > _CLOCK_TICK_NS:
            return (
                status.st_dev,
                status.st_ino,
                status.st_size,
                status.st_mtime_ns,
                status.st_ctime_ns,
            )
    except (OSError, ValueError):
        pass
    return None
