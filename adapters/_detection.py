"""Recognises a host's objects without importing the host."""

import sys


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: a class that was never loaded has no instances."""
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and isinstance(value, kind)
