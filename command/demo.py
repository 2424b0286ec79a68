"""Read handwriting with an HMM and a CRF: by their own decoders, and then by runless.

Nothing is downloaded: the digits come with scikit-learn, and the strokes are generated.
"""

from __future__ import annotations

import argparse
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from runless.inference import InputError
from runless.inference.internal import Order

if TYPE_CHECKING:
    from runless.datasets import Dataset, Example
    from runless.evaluation.report.hosts import Fitted

CRF_ITERATIONS = 50  # the report trains for longer
HALF_WIDTH = 38  # of a terminal, in characters
SHADES = " .:+#"
NO_LABELS, FITTED = "runless, no labels", "runless fitted"
OPENING = f"""\
Each model is trained once, and then read by its own library and by runless:
  {NO_LABELS}   runless.upgrade(model).fit(X).predict(X)
  {FITTED}       runless.upgrade(model).fit(X_train, y_train).predict(X)
Exact: percent read with no error. EDS: 100 less the edit distance, in percent.
Mended, spoilt: answers that were wrong and are now right, and the reverse."""
TASK_TEXTS = {
    "digit-strings": "strings of real handwritten digits, with no gaps between them",
    "strokes": "generated pen strokes, after the paper's: which ways did the pen go?",
}
CLOSING = "Try your own model with runless.evaluation.compare; `runless report` has more."


@dataclass(frozen=True)
class _Change:
    """A test sequence that one of the host and runless fitted gets right, and the other wrong."""

    example: Example
    host: str
    theirs: Order
    ours: Order


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def run(args: argparse.Namespace) -> int:
    from runless.datasets.internal import digit_string_picture, stroke_picture
    from runless.evaluation.report.hosts import FAMILIES, import_hosts, installed_hosts
    from runless.evaluation.report.speed import one_thread

    # hmmlearn and pomegranate would hold the same HMM, so one of them is enough.
    by_family: dict[str, str] = {}
    for host in installed_hosts():
        by_family.setdefault(FAMILIES[host], host)
    if not by_family or find_spec("sklearn") is None:
        raise InputError(
            'the demo needs scikit-learn and a host: run pip install ".[demo]" in a clone of '
            "runless"
        )
    print(OPENING, flush=True)
    import_hosts(list(by_family.values()))
    with one_thread():
        _show_task("digit-strings", by_family, digit_string_picture)
        _show_task("strokes", by_family, stroke_picture)
    print(f"\n{CLOSING}")
    return 0


def _show_task(name: str, hosts: dict[str, str], picture: Callable[[Example], Any]) -> None:
    from runless.evaluation.internal import TextTable
    from runless.evaluation.report.hosts import fit_host
    from runless.evaluation.report.tasks import TASKS

    data, training = TASKS[name].load()
    print(f"\n{len(data.test)} {TASK_TEXTS[name]}\n", flush=True)
    rows, changes = [], []
    for family, host in hosts.items():
        fitted = fit_host(host, data, replace(training, max_iterations=CRF_ITERATIONS))
        theirs, answers = _answers(fitted, data)
        rows.append([family, host, *_scores(data.test, theirs, None)])
        rows += [["", by, *_scores(data.test, ours, theirs)] for by, ours in answers.items()]
        changes += [
            _Change(example, host, their, our)
            for example, their, our in zip(data.test, theirs, answers[FITTED], strict=True)
            if their != our and example.order in (their, our)
        ]
    head = ("", "decoder", "Exact", "EDS", "gain (95% interval)", "mended", "spoilt")
    print(TextTable(head, rows, 2).text(), end="\n\n")
    print(_examples(changes, picture), flush=True)


def _answers(fitted: Fitted, data: Dataset) -> tuple[list[Order], dict[str, list[Order]]]:
    """The host's orders for the test part, and ours."""
    from runless import upgrade
    from runless.adapters.internal import read_batch
    from runless.evaluation.internal import ask_host

    X, labelled = fitted.inputs(data.test), [*data.train, *data.held_out]
    y = [example.labels for example in labelled]
    decoders = {
        NO_LABELS: upgrade(fitted.model, labels=fitted.labels).fit(X),
        FITTED: upgrade(fitted.model, labels=fitted.labels).fit(fitted.inputs(labelled), y),
    }
    theirs = ask_host(read_batch(fitted.model, X), fitted.labels).orders
    return theirs, {name: list(map(tuple, one.predict(X))) for name, one in decoders.items()}


def _scores(test: Sequence[Example], ours: list[Order], theirs: list[Order] | None) -> list[str]:
    from runless.evaluation import edit_score, exact_score, paired_interval
    from runless.evaluation.internal import number, with_interval

    truths = [example.order for example in test]
    cells = [number(score(truths, ours)) for score in (exact_score, edit_score)]
    if theirs is None:
        return [*cells, "", "", ""]
    groups = None if test[0].group is None else [example.group for example in test]
    gain = with_interval(*paired_interval(truths, ours, theirs, groups=groups), signed=True)
    triples = list(zip(truths, ours, theirs, strict=True))
    mended = sum(our == truth != their for truth, our, their in triples)
    spoilt = sum(their == truth != our for truth, our, their in triples)
    return [*cells, gain, str(mended), str(spoilt)]


def _examples(changes: list[_Change], picture: Callable[[Example], Any]) -> str:
    """A sequence that fitting mended, and one that it spoilt: the first that are narrow enough."""
    blocks = []
    for verb, is_right in (("mended", True), ("spoilt", False)):
        kind = [one for one in changes if (one.ours == one.example.order) == is_right]
        drawn = [[f"One that fitting {verb}:", *_draw(change, picture)] for change in kind]
        none = [f"Fitting {verb} none."]
        blocks.append(min(drawn, key=lambda lines: max(HALF_WIDTH, *map(len, lines)), default=none))
    width = max(map(len, blocks[0])) + 4
    lines = [f"{left:{width}}{right}" for left, right in zip_longest(*blocks, fillvalue="")]
    if max(map(len, lines)) > shutil.get_terminal_size().columns:
        lines = [*blocks[0], *blocks[1]]
    return "\n".join(line.rstrip() for line in lines)


def _draw(change: _Change, picture: Callable[[Example], Any]) -> list[str]:
    inks = (picture(change.example) * (len(SHADES) - 1)).round().astype(int).tolist()
    orders = {"truth": change.example.order, change.host: change.theirs, "runless": change.ours}
    return [
        *("".join(2 * SHADES[ink] for ink in row) for row in inks),
        *(f"{name:9} {' '.join(map(str, order))}" for name, order in orders.items()),
    ]
