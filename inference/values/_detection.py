"""Recognises a host's objects without importing the host."""

import sys


def loaded_class(module: str, name: str) -> type | None:
    kind = getattr(sys.modules.get(module), name, None)
    return kind if isinstance(kind, type) else None


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: a class that was never loaded has no instances."""
    kind = loaded_class(module, name)
    return kind is not None and isinstance(value, kind)
