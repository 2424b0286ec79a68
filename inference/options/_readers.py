"""Reading the options whose values take more than a line to check, or are slow to read."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..errors import InputError
from ..grammars import Grammar
from ..values._checks import whole_number
from ..values._stored import file_stamp
from ._calibration import Calibration
from ._lexicon import Lexicon

Value = TypeVar("Value")
CalibrationSpec: TypeAlias = Calibration | str | os.PathLike[str] | None
LexiconSpec: TypeAlias = Lexicon | Iterable[Iterable[Hashable]] | Mapping[Any, float]
Seed: TypeAlias = "int | np.random.Generator | None"  # quoted: numpy imports its generators on use

_MOST_KEPT = 4
_KEPT: dict[object, Any] = {}


def read_calibration(calibration: Any) -> Calibration:
    if isinstance(calibration, Calibration):
        return calibration._snapshot()
    return _load(Calibration, calibration)._snapshot()


def read_grammar(grammar: Any) -> Grammar:
    if isinstance(grammar, str) and not os.path.exists(grammar):
        raise InputError(
            f"there is no saved grammar at {grammar!r}; a pattern goes in Grammar.from_pattern"
        )
    return grammar if isinstance(grammar, Grammar) else _load(Grammar, grammar)


def read_lexicon(words: Any) -> Lexicon:
    if isinstance(words, Lexicon):
        return words
    content: object = None
    if type(words) in (list, tuple) and set(map(type, words)) == {str}:
        content = tuple(words)
    elif type(words) in (list, tuple, dict, set):
        with suppress(Exception):  # each kind of label refuses in its own way
            content = pickle.dumps(words)
    return Lexicon(words) if content is None else _reused(content, lambda: Lexicon(words))


def read_seed(seed: Seed) -> int:
    """The 64 bits that start the kernel's generator."""
    if type(seed) is not int and (seed is None or isinstance(seed, np.random.Generator)):
        return int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))
    whole_number("seed", seed)
    return int(seed) % 2**64


def read_n_jobs(n_jobs: Any) -> int:
    is_negative = isinstance(n_jobs, int) and n_jobs < 0
    return int(n_jobs) if is_negative else whole_number("n_jobs, unless negative,", n_jobs, 1)


def read_progress(progress: Any) -> bool:
    if not isinstance(progress, bool):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    return progress


Stored = TypeVar("Stored", Calibration, Grammar)


def _load(kind: type[Stored], path: Any) -> Stored:
    if not isinstance(path, str | os.PathLike):
        name = kind.__name__
        raise InputError(
            f"{name.lower()} must be a {name} or the path of a saved one, not {path!r}"
        )
    if not os.path.isfile(path):  # a pipe can be read only once
        return kind.load(path)
    return _reused((kind, file_stamp(path) or Path(path).read_bytes()), lambda: kind.load(path))


def _reused(content: object, make: Callable[[], Value]) -> Value:
    """A loop that passes the same path or words should not parse and compile them each time."""
    value: Value | None = _KEPT.get(content)
    if value is None:
        if len(_KEPT) >= _MOST_KEPT:
            _KEPT.clear()
        value = _KEPT[content] = make()
    return value
