"""What a benchmark is: our call beside a peer's, and the most that their ratio may be."""

from __future__ import annotations

import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from runless.inference import Decoding

Call = Callable[[], Any]
Pair = tuple[Call, Call]

_STATUS = Path("/proc/self/status")
_PROGRAM = f"""
import pickle, sys
pickle.load(sys.stdin.buffer)()
print(open("{_STATUS}").read().split("VmHWM:")[1].split()[0])
"""


class UnavailableError(Exception):
    """A case cannot be measured here."""


@dataclass(frozen=True)
class Case:
    """One row of the speed table.

    Attributes:
        name, ours, against: the input, our call and the peer's, in words.
        target: the most that the ratio may be.
        prepare: builds the inputs, and returns the two calls. If it lacks a public data set, the
            case is left out.
        quick: it is measured in the quick run too.
        needs: the optional modules without which the case is left out.
        unit: calls in "seconds" are timed. Calls in "bytes" return their figure: see `peak_memory`.
        check: given what the two calls returned, whether ours did the work that is claimed.
    """

    name: str
    ours: str
    against: str
    target: float | None
    prepare: Callable[[], Pair]
    quick: bool = False
    needs: tuple[str, ...] = ()
    unit: Literal["seconds", "bytes"] = "seconds"
    check: Callable[[Any, Any], bool] | None = None

    @property
    def title(self) -> str:
        return f"{self.name}: {self.ours} / {self.against}"


def peak_memory(call: Call) -> int:
    """The most bytes that a new interpreter holds while it makes this picklable call."""
    if not _STATUS.exists():
        raise UnavailableError("peak memory is read as Linux gives it")
    printed = subprocess.check_output([sys.executable, "-c", _PROGRAM], input=pickle.dumps(call))
    return 1024 * int(printed.split()[-1])


def all_certified(decodings: list[Decoding], _: Any = None) -> bool:
    return all(decoding.certified for decoding in decodings)
