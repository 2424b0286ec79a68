"""Read strings of handwritten digits with each installed host, and compare the decoders.

The digits are those bundled with scikit-learn, so nothing is downloaded. They are joined without
segmentation and read column by column.
"""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..cyx import vector_path
from ..inference import InputError

if TYPE_CHECKING:
    from ..datasets import Dataset, Example
    from ..evaluation import Comparison
    from ..evaluation.report.hosts import Fitted

METHODS = ("map", "edit", "positionwise")
N_EXAMPLES = 3
CRF_ITERATIONS = 50  # the report trains for longer
SHADES = " .:+#"
LEGEND = """\
Exact: percent read without any error. EDS: 100 less the normalised edit distance, in percent.
certified: percent proved to be the likeliest order. ECE: the error of the stated probability."""
MODELS = {
    "hmmlearn": "a Gaussian HMM; its own decoder is Viterbi",
    "pomegranate": "the same HMM; its own decoder takes each frame's likeliest state",
    "crfsuite": "a linear-chain CRF; its own decoder is Viterbi",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def run(args: argparse.Namespace) -> int:
    from ..evaluation.report.hosts import fit_host, import_hosts, installed_hosts
    from ..evaluation.report.speed import one_thread
    from ..evaluation.report.tasks import TASKS

    hosts = installed_hosts()
    if not hosts or find_spec("sklearn") is None:
        raise InputError("the demo needs scikit-learn and a host: pip install 'runless[demo]'")
    (data,), training = TASKS["digit-strings"].prepare(quick=False)
    print(
        f"Strings of handwritten digits: {len(data.train)} to train on, {len(data.test)} to read."
        f"\n{LEGEND}\nVector path: {vector_path()}",
        flush=True,
    )
    import_hosts(hosts)
    models = {}
    with one_thread():
        for host in hosts:
            print(f"\n{host}: {MODELS[host]}\n", flush=True)
            models[host] = fit_host(host, data, replace(training, max_iterations=CRF_ITERATIONS))
            print(_compare(models[host], data), flush=True)
        print(f"\nThe first strings on which {hosts[0]} and map differ, whichever is right:")
        _show_examples(hosts[0], models[hosts[0]], data)
    print("\n`runless report` runs more tasks, with calibration and a semi-Markov CRF.")
    return 0


def _compare(fitted: Fitted, data: Dataset) -> Comparison:
    from ..evaluation import compare

    return compare(
        fitted.model,
        fitted.inputs(data.test),
        [example.order for example in data.test],
        methods=METHODS,
        labels=fitted.labels,
        groups=[example.group for example in data.test],
    )


def _show_examples(host: str, fitted: Fitted, data: Dataset) -> None:
    from .._functions import posterior
    from ..adapters import adapter_for
    from ..evaluation._answers import Batch

    batch = Batch(adapter_for(fitted.model), fitted.inputs(data.test))
    theirs = batch.ask_host(fitted.labels).orders
    ours = batch.ask("map", labels=fitted.labels).orders
    differing = [index for index, order in enumerate(ours) if order != theirs[index]]
    for index in differing[:N_EXAMPLES]:
        example = data.test[index]
        post = posterior(fitted.model, batch.sequences[index], labels=fitted.labels)
        print(f"\n{_draw(example)}\n  {'truth':12} {' '.join(example.order)}")
        for name, order in ((host, theirs[index]), ("map", ours[index])):
            verdict = "right" if order == example.order else "wrong"
            probability = math.exp(post.log_prob(order))
            print(f"  {name:12} {' '.join(map(str, order)):16} p = {probability:.3f}  {verdict}")


def _draw(example: Example) -> str:
    from ..datasets._digit_strings import picture

    rows = (picture(example) * (len(SHADES) - 1)).round().astype(int).tolist()
    return "\n".join(f"  {''.join(2 * SHADES[ink] for ink in row)}".rstrip() for row in rows)
