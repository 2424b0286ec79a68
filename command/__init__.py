"""The `runless` command.

Each subcommand is a module with `add_arguments(parser)` and `run(args)`. Its docstring is its help.
"""

from __future__ import annotations

import argparse
import contextlib
import errno
import glob
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from runless.inference import InputError, UnsupportedModelError

from ._errors import UsageError, with_flags
from ._terminal import say

SUBCOMMANDS = ("decode", "evaluate", "fit", "stream", "demo", "report")

FAILED = 1
MISUSED = 2
# What a shell reports for a process that the signal ended.
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143

_ON_WINDOWS = sys.platform == "win32"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        args = _parse(argv)
        with _command_environment():
            status: int = args.run(args)
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except UsageError as error:
        say(f"error: {with_flags(error)}")
        return MISUSED
    except (InputError, UnsupportedModelError) as error:
        say(f"error: {with_flags(error)}")
    except OSError as error:
        if _is_broken_pipe(error):
            _discard_output()
            return BROKEN_PIPE
        say(f"error: {_describe(error)}")
    except MemoryError as error:
        say(f"error: out of memory. {error}")
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    return FAILED


def _is_broken_pipe(error: OSError) -> bool:
    # Windows calls a write to a closed pipe an invalid argument.
    is_invalid = error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (_ON_WINDOWS and is_invalid)


def _describe(error: OSError) -> str:
    name = error.filename2 or error.filename  # A rename's first name is only our draft.
    text = f"{'' if name is None else f'{name}: '}{error.strerror or error}"
    is_locked = _ON_WINDOWS and isinstance(error, PermissionError)
    return f"{text}. If another program has it open, close it there" if is_locked else text


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _make_parser()
    args, rest = parser.parse_known_args(argv)
    # argparse ends a list of files at the first option, and leaves those that follow it.
    files = getattr(args, "files", None)
    if isinstance(files, list):
        args.files = files + [word for word in rest if word == "-" or not word.startswith("-")]
        rest = [word for word in rest if word not in args.files]
    if rest:
        args.parser.error(f"unrecognized arguments: {' '.join(rest)}")
    for option in ("files", "calibrate"):
        if words := getattr(args, option, None):
            setattr(args, option, [path for word in words for path in _expanded(word)])
    return args


def _expanded(word: str) -> list[str]:
    """The files that * and ? stand for, since Windows' shells leave that to the program."""
    if word == "-" or os.path.lexists(word):
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def _make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="runless",
        description="Find which states of an HMM or CRF occurred, and in what order.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action=_ShowVersion, nargs=0, help="show the version and the vector path"
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in SUBCOMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        description = module.__doc__ or ""
        subparser = subparsers.add_parser(
            name,
            help=description.partition("\n")[0].replace("%", "%%"),
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run, parser=subparser)
    return parser


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        from runless.cyx import vector_path

        print(f"runless {version('runless')} (vector path: {vector_path()})")
        parser.exit()


@contextlib.contextmanager
def _command_environment() -> Iterator[None]:
    """Warnings as single lines, output that cannot fail to encode, and a tidy end on SIGTERM."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Without `newline`, `>` and --output would give different files on Windows.
        sys.stdout.reconfigure(errors="backslashreplace", newline="\n")
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {with_flags(message)}")
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(TERMINATED))
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield


def _discard_output() -> None:
    """Keep Python's last flush of standard output, at exit, from failing again."""
    with contextlib.suppress(OSError, ValueError):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
