"""The `progress=` option."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Work that ends sooner than this shows no bar unless one is asked for.
_PATIENCE_SECONDS = 2.0


@contextmanager
def progress_bar(
    progress: bool | None, task: str, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each amount of work done.

    True shows a bar on standard error and False none. None shows one once the work has proved
    long, at a terminal or in a notebook.
    """
    if not (_is_watched() if progress is None else progress):
        yield lambda amount: None
        return
    from tqdm import tqdm

    delay = 0.0 if progress else _PATIENCE_SECONDS
    with tqdm(desc=task, total=total, unit=unit, delay=delay, leave=bool(progress)) as bar:
        yield bar.update


def _is_watched() -> bool:
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    try:
        return is_notebook or bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        return False
