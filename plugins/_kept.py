"""Keeps a decoder, and so its compiled model, for as long as the options stay the same."""

from __future__ import annotations

import os
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from runless.adapters import Adapter
from runless.adapters.internal import content_of, file_stamp
from runless.inference import Calibration, Grammar, Lexicon
from runless.inference.internal import BatchDecoder

_PLAIN = frozenset({type(None), bool, int, float, str})
_FROZEN = (Calibration, Grammar, Lexicon)


class KeptDecoder(NamedTuple):
    """A decoder, with what its options held.

    `is_fixed` says that none of them can change without being assigned, as a list or a file can.
    """

    decoder: BatchDecoder
    options: dict[str, Any]  # which keeps alive the objects that `contents` knows by their id
    contents: list[tuple[str, object]]
    is_fixed: bool


# An adapter lives as long as its model does and is unchanged.
_BY_ADAPTER: WeakKeyDictionary[Adapter, KeptDecoder] = WeakKeyDictionary()


def decoder_for(adapter: Adapter, options: dict[str, Any]) -> BatchDecoder:
    """The last decoder that was used with this adapter, if it has these options."""
    try:
        known = _BY_ADAPTER.get(adapter)
    except TypeError:  # Another package's adapter need not be hashable.
        return BatchDecoder(**options)
    _BY_ADAPTER[adapter] = kept = refreshed(known, options)
    return kept.decoder


def refreshed(known: KeptDecoder | None, options: dict[str, Any]) -> KeptDecoder:
    contents = [(name, _content(name, value)) for name, value in options.items()]
    if known is not None and contents == known.contents:
        return known
    is_fixed = all(_is_fixed(name, value) for name, value in options.items())
    return KeptDecoder(BatchDecoder(**options), options, contents, is_fixed)


def _is_fixed(name: str, value: Any) -> bool:
    if type(value) is tuple:
        return _PLAIN.issuperset(map(type, value))
    if name == "seed":  # None asks for new draws at each call
        return type(value) is int
    if name in ("calibration", "grammar") and isinstance(value, str):
        return False
    return type(value) in _PLAIN or isinstance(value, _FROZEN)


def _content(name: str, value: Any) -> object:
    """Equal only for an option that means the same. A new object where that cannot be told."""
    if _is_fixed(name, value):
        return id(value) if isinstance(value, _FROZEN) else (type(value), value)
    if isinstance(value, str | os.PathLike):
        return file_stamp(value) or object()
    return object() if name == "seed" else content_of(value)
