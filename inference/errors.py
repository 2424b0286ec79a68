"""The errors that runless raises."""

from __future__ import annotations


class InputError(ValueError):
    """Input that cannot be used.

    `cause` says what is wrong. `sequence` and `frame` say where, counting from 0, and are None
    where they do not apply.
    """

    def __init__(self, cause: str, sequence: int | None = None, frame: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.sequence = sequence
        self.frame = frame

    def __str__(self) -> str:
        places = (("sequence", self.sequence), ("frame", self.frame))
        place = ", ".join(f"{name} {index}" for name, index in places if index is not None)
        return f"{place}: {self.cause}" if place else self.cause


class ImpossibleSequenceError(InputError):
    """The model gives the input probability zero. `frame` is the first that no path reaches."""


class TooLargeError(InputError, MemoryError):
    """A request that is past a stated limit or cannot fit in memory."""


class UnsupportedModelError(TypeError):
    """No adapter knows this kind of model."""
