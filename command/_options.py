"""The options that the subcommands share, and which of them go together."""

from __future__ import annotations

import argparse
import io
import math
import re
from collections.abc import Callable, Sequence

from runless._formats import READERS, SCORES, choose_format, split_list
from runless.inference import InputError
from runless.inference.internal import OF_WHOLE_ORDERS, OPTIONS

from ._errors import UsageError, flag

Add = Callable[..., object]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_NEEDS = {
    "word_delimiter": "lexicon",
    "word_penalty": "word_delimiter",
    "word_boost": "word_delimiter",
}
# What a subcommand that lacks an option does without it.
_ABSENT = (*_NEEDS, "lexicon", "length", "calibrate", "calibration", "fit", "save_calibration")


def add_shared_arguments(parser: argparse.ArgumentParser, *parts: str) -> None:
    """Those of the model and the data. `parts` adds "lexicon", "length", "calibration", "fit"."""
    parser.usage = "%(prog)s [options] [MODEL] [DATA ...]"
    parser.set_defaults(**dict.fromkeys(_ABSENT))
    parser.add_argument(
        "files",
        metavar="[MODEL] DATA",
        nargs="*",
        default=[],
        help="a CRFsuite file, an .npz model or a pickle, unless the data is a classifier's "
        "scores; then files or folders of data, or - or none for standard input",
    )
    _add_model(parser.add_argument_group("model").add_argument)
    add = parser.add_argument_group("what is known about orders").add_argument
    _add_grammar(add)
    if "lexicon" in parts:
        _add_lexicon(add)
    if "calibration" in parts:
        _add_calibration(parser.add_argument_group("calibration"), offers_fit="fit" in parts)
    add = parser.add_argument_group("decoding options").add_argument
    for name, option in OPTIONS.items():
        if option.metavar and (name in parts or name not in OF_WHOLE_ORDERS):
            add(flag(name), type=names, metavar=option.metavar, help=option.help)
    _add_data(parser.add_argument_group("data").add_argument)
    _add_truth(parser.add_argument_group("true labels").add_argument)
    _add_running(parser.add_argument_group("running").add_argument)


def add_output_arguments(add: Add, formats: Sequence[str]) -> None:
    add("-o", "--output", metavar="FILE", help="write here, all or nothing")
    add(
        "--format",
        choices=formats,
        help="(default: by --output's suffix; table at a terminal, else csv)",
    )


def check_needs(args: argparse.Namespace) -> None:
    for option, needed in _NEEDS.items():
        if getattr(args, option) is not None and getattr(args, needed) is None:
            raise UsageError(f"{flag(option)} needs {flag(needed)}")
    if args.save_calibration and not (args.calibrate or args.fit):
        raise UsageError("--save-calibration needs --calibrate or --fit")


def output_format(args: argparse.Namespace) -> str:
    if args.format == "audacity" and args.frame_rate is None:
        raise UsageError("--format audacity needs --frame-rate, since a track counts seconds")
    try:
        return choose_format(args.format, args.output)
    except InputError as error:
        raise UsageError(error.cause) from None


def _add_model(add: Add) -> None:
    add(
        "--allow-pickle",
        action="store_true",
        help="load a pickle, joblib or torch file, which runs any code it holds",
    )
    add(
        "--states",
        metavar="LIST",
        help="the states' names where the files have none: a list, a mapping.txt, or how many",
    )
    add("--scores", choices=SCORES, help="what a frame's numbers are (default: as they look)")
    add(
        "--stay",
        type=_between(0, 1),
        metavar="P",
        help="with no model, the probability that a state lasts one more frame (default: learnt)",
    )
    add(
        "--labels",
        type=names,
        metavar="LIST",
        help="a label for each state, as a,b,b,c or STATE=LABEL,...; bio for B-/I-/O tags; "
        "or learn, to find them from the true labels",
    )
    add(
        "--ignore",
        type=names,
        action="extend",
        default=[],
        metavar="LIST",
        help="labels to drop after collapsing, such as a blank",
    )
    add("--missing", choices=["skip"], help="treat a frame with no values as unobserved")


def _add_grammar(add: Add) -> None:
    add(
        "--pattern",
        action="append",
        default=[],
        metavar="TEXT",
        help='allow only orders that match, such as "rest (walk | run)+ rest?"',
    )
    add("--grammar", action="append", default=[], metavar="FILE", help="apply a saved grammar")
    add("--strict-tags", action="store_true", help="I-X cannot open a segment")


def _add_lexicon(add: Add) -> None:
    add(
        "--lexicon",
        metavar="FILE",
        help="allow only these orders: one a line, optionally with a tab and a weight",
    )
    add(
        "--word-delimiter",
        metavar="LABEL",
        help="allow any number of the lexicon's words, with this label between them",
    )
    nats = _between(0, math.inf, closed=True)
    add("--word-penalty", type=nats, metavar="NATS", help="allow other words, each at this cost")
    add("--word-boost", type=nats, metavar="NATS", help="add this for each word of the lexicon")


def _add_running(add: Add) -> None:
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


def _add_calibration(group: argparse._ArgumentGroup, *, offers_fit: bool) -> None:
    either = group.add_mutually_exclusive_group()
    fit = "fit a calibration on the data itself, without its labels, and apply it"
    either.add_argument("--fit", action="store_true", help=fit if offers_fit else argparse.SUPPRESS)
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


def _add_data(add: Add) -> None:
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
    add("--no-header", action="store_true", help="there is no header; the columns are 1, 2, ...")
    add("--columns", type=names, default=[], metavar="LIST", help="their names, in its place")
    add(
        "--blank-lines",
        choices=["split", "ignore"],
        help="whether a blank line ends a sequence (default: for tokens it does)",
    )
    add("--data-format", choices=list(READERS), help="(default: detected)")
    add("--encoding", type=_encoding, metavar="NAME", help="a code page, such as cp1252")
    add(
        "--delimiter",
        type=_delimiter,
        metavar="CHAR",
        help="a character, tab or space (default: detected)",
    )
    add("--decimal", choices=["point", "comma"], help="(default: detected)")


def _add_truth(add: Add) -> None:
    either = "the column of true {} (default: {})"
    add("--label", metavar="NAME", help=either.format("frame labels", "label"))
    add("--order", metavar="NAME", help=either.format("orders, labels between spaces", "order"))
    add(
        "--truth",
        metavar="PATH",
        help="a file with a label a line, a table of start, stop and label, or an Audacity "
        "label track; or a folder of these (default: groundTruth beside a folder of data)",
    )
    add(
        "--frame-rate",
        type=_between(0, math.inf),
        metavar="HZ",
        help="frames a second, for segments that are read or written in seconds",
    )
    add("--group", metavar="NAME", help="the column that tells which sequences belong together")
    add(
        "--group-by",
        type=_expression,
        metavar="REGEX",
        help="the part of an id that tells this, such as 'S[0-9]+'",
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


def _between(low: float, high: float, *, closed: bool = False) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text)
        if not (low < value < high or (closed and value == low)):
            above = f"at least {low}" if closed else f"above {low}"
            below = f"below {high}" if high < math.inf else "finite"
            raise argparse.ArgumentTypeError(f"it must be {above} and {below}, not {text!r}")
        return value

    return number


def _expression(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"{text!r} is no regular expression: {error}") from None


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
