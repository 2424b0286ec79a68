"""Mistakes in the options, and the library's messages in the command's terms."""

from __future__ import annotations

from ..inference.errors import InputError


class UsageError(InputError):
    """A mistake in the options, as opposed to one in a file."""
