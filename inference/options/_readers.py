"""Reading the options whose values take more than a line to check, or are slow to read."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import chain, starmap
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from ..errors import InputError
from ..grammars import Grammar
from ..values._checks import whole_number
from ..values._orders import as_labels
from ..values._stored import file_stamp
from ._calibration import Calibration
from ._lexicon import Lexicon, read_word

Value = TypeVar("Value")
CalibrationSpec: TypeAlias = Calibration | str | os.PathLike[str] | None
LexiconSpec: TypeAlias = Lexicon | Iterable[Iterable[Hashable]] | Mapping[Any, float]
Seed: TypeAlias = "int | np.random.Generator | None"  # quoted: numpy imports its generators on use

_KEPT: deque[tuple[object, Any]] = deque(maxlen=4)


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
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        return Lexicon(cast(Any, words))  # which refuses it
    weights = tuple(words.values()) if isinstance(words, Mapping) else None
    listed = tuple(as_labels("lexicon", words))
    if (kinds := frozenset(map(type, listed))) != {str}:
        listed = tuple(starmap(read_word, enumerate(listed)))
        kinds = frozenset(map(type, chain.from_iterable(listed)))  # 1 and 1.0 are two labels
    given = words if isinstance(words, set | frozenset) else listed  # which Lexicon sorts
    return _reused((type(given), listed, kinds, weights), lambda: Lexicon(given, weights))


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
    if not isinstance(progress, int | np.bool_) or progress not in (0, 1):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    return bool(progress)


def read_client(client: Any) -> Any:
    if not hasattr(client, "submit"):
        raise InputError(
            f"client must be a distributed.Client, such as Client(address), not {client!r}"
        )
    return client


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
    for known, value in tuple(_KEPT):
        if known == content:
            return cast(Value, value)
    _KEPT.append((content, value := make()))
    return value
