"""The options that `decode` and `evaluate` share."""

from __future__ import annotations

import argparse
import io
from collections.abc import Callable

from .._formats._data import READERS
from .._formats._names import split_list
from ..inference.errors import InputError
from ._output import FORMATS

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] MODEL [DATA ...]"
    parser.add_argument(
        "model", metavar="MODEL", help="a CRFsuite file, an .npz file, or a pickled model"
    )
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="*",
        default=[],
        help="CSV, TSV, JSON Lines, CRFsuite text, .npy or .npz; - or none for standard input",
    )
    _add_model(parser.add_argument_group("model").add_argument)
    _add_search(parser.add_argument_group("search").add_argument)
    _add_calibration(parser.add_argument_group("calibration"))
    _add_data(parser.add_argument_group("data").add_argument)
    _add_running(parser.add_argument_group("output and running").add_argument)


def _add_model(add: Callable[..., object]) -> None:
    add(
        "--allow-pickle",
        action="store_true",
        help="load a pickle, joblib or torch file, which runs any code it holds",
    )
    add(
        "--labels",
        type=names,
        metavar="LIST",
        help="a label for each state, as a,b,b,c or STATE=LABEL,...; or bio for B-/I-/O tags",
    )
    add(
        "--ignore",
        type=names,
        action="extend",
        default=[],
        metavar="LIST",
        help="labels to drop after collapsing, such as a blank",
    )
    add(
        "--min-duration",
        type=names,
        metavar="N",
        help="the fewest frames of a segment: a number, or LABEL=N,...",
    )
    add("--missing", choices=["skip"], help="treat a frame with no values as unobserved")


def _add_search(add: Callable[..., object]) -> None:
    add(
        "--lexicon",
        metavar="FILE",
        help="allow only these sequences: one a line, optionally with a tab and a weight",
    )
    add(
        "--budget",
        type=at_least(1),
        metavar="N",
        help="how many prefixes a search may make before it gives up its proof",
    )
    add("--seed", type=at_least(0), default=0, metavar="N", help="for sampling (default: 0)")


def _add_calibration(group: argparse._ArgumentGroup) -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument("--calibration", metavar="FILE", help="apply a saved calibration")
    either.add_argument(
        "--calibrate",
        metavar="DATA",
        action="append",
        help="fit a calibration on these labelled sequences and apply it; may be repeated",
    )
    group.add_argument(
        "--save-calibration", metavar="FILE", help="save the fitted calibration as JSON"
    )


def _add_data(add: Callable[..., object]) -> None:
    add(
        "--features",
        type=names,
        action="extend",
        default=[],
        metavar="LIST",
        help="the feature columns, as x,y or FIRST..LAST (default: those with no other role)",
    )
    add(
        "--sequence",
        metavar="NAME",
        help="the column that names each row's sequence (default: sequence)",
    )
    either = "the column of true {} (default: {})"
    add("--label", metavar="NAME", help=either.format("frame labels", "label"))
    add("--order", metavar="NAME", help=either.format("orders, labels between spaces", "order"))
    add("--no-header", action="store_true", help="there is no header; the columns are 1, 2, ...")
    add("--data-format", choices=list(READERS), help="(default: detected)")
    add("--encoding", type=_encoding, metavar="NAME", help="a code page, such as cp1252")
    add(
        "--delimiter",
        type=_delimiter,
        metavar="CHAR",
        help="a character, tab or space (default: detected)",
    )
    add("--decimal", choices=["point", "comma"], help="(default: detected)")


def _add_running(add: Callable[..., object]) -> None:
    add("-o", "--output", metavar="FILE", help="write here, all or nothing")
    add(
        "--format",
        choices=FORMATS,
        help="(default: by --output's suffix; table at a terminal, else csv)",
    )
    add(
        "-k",
        "--keep-going",
        action="store_true",
        help="report a bad sequence or word and go on; the exit status is then 3",
    )
    add("-j", "--threads", type=at_least(1), default=1, metavar="N", help="(default: 1)")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="count sequences on standard error (default: at a terminal)",
    )


def names(text: str) -> list[str]:
    try:
        items = [item.strip() for item in split_list(text)]
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return items or [""]


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.strip().isdecimal() or not least <= int(text) < 2**31:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {least} to {2**31 - 1}"
            )
        return int(text)

    return whole_number


def _encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is not a text encoding") from None
    return name


def _delimiter(text: str) -> str:
    character = _DELIMITER_NAMES.get(text.lower(), text)
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, tab or space")
    return character
