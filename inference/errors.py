"""The errors that runless raises."""

from __future__ import annotations


class InputError(ValueError):
    """Input, a model or an option that cannot be used.

    Attributes:
        cause: what is wrong, in words.
        sequence: the index of the sequence at fault, from 0, or None.
        frame: the index of the frame at fault, from 0, or None.

    Example:
        >>> import runless
        >>> try:
        ...     runless.decode(runless.FrameModel(stay=0.9), [[0.5, 0.5], [float("nan"), 0.5]])
        ... except runless.InputError as error:
        ...     print(error.sequence, error.frame)
        0 1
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
    """The model gives the input probability zero.

    It has the attributes of `InputError`, and `frame` is the first frame that no path reaches.
    """


class TooLargeError(InputError, MemoryError):
    """A request that is past a stated limit or cannot fit in memory.

    It has the attributes of `InputError`. The message names the limit.
    """


class UnsupportedModelError(TypeError):
    """No adapter accepts this kind of model, or this version of its library."""
