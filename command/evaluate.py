"""Score the decoders against the true labels of your data.

Exact is the percentage of orders without any error, and EDS is 100 less the mean edit distance
as a percentage of the longer order. Gains are over viterbi, with 95% bootstrap intervals.

examples:
  runless evaluate model.crfsuite test.txt
  runless evaluate hmm.pkl test.csv --allow-pickle --sequence trial --label phase \\
      --labels rest,move --calibrate held-out.csv --save-calibration calibration.json
"""

from __future__ import annotations

import argparse
import os
from typing import IO, Any

from ..evaluation._metrics import score_each
from ..inference import METHODS, Decoding, InputError
from ._job import Item, Job
from ._options import add_shared_arguments, names
from ._output import CsvWriter, TableWriter, choose_format, open_output, write_jsonl
from ._tally import Tally
from ._terminal import say

BASELINE = "viterbi"

Decoders = dict[str, dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("decoding").add_argument(
        "--methods",
        type=_methods,
        default=METHODS,
        metavar="LIST",
        help=f"the decoders to score beside {BASELINE} (default: {','.join(METHODS)})",
    )
    add_shared_arguments(parser)


def run(args: argparse.Namespace) -> int:
    job = Job(args)
    fitted_on = set(map(os.path.realpath, args.calibrate or ()))
    if fitted_on & set(map(os.path.realpath, args.data or [args.model])):
        say("warning: the calibration is fitted on the data it is scored on, which flatters it")
    with open_output(args.output) as stream:
        job.fit_calibration(args.methods[0])
        decoders = _decoders(job)
        tallies = {name: Tally() for name in decoders}
        for batch in job.batches(truth=True):
            _score_batch(job, batch, decoders, tallies)
        job.truths.check_any_known()
        if not tallies[BASELINE].count:
            raise InputError("no sequence could be scored")
        rows = [{"decoder": name, **tally.summary(args.seed)} for name, tally in tallies.items()]
        _write(stream, choose_format(args.format, args.output), rows)
    return job.status


def _methods(text: str) -> list[str]:
    if unknown := [name for name in names(text) if name not in METHODS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(METHODS)}")
    return names(text)


def _decoders(job: Job) -> Decoders:
    """The arguments of `Job.decode` for each row. The baseline is the model as it came."""
    plain = {"calibration": None, "min_duration": None}
    decoders: Decoders = {BASELINE: {"method": BASELINE, **plain}}
    decoders |= {method: {"method": method, **plain} for method in job.args.methods}
    tuning = ""
    if job.options.get("calibration") is not None:
        tuning = "+calibration"
    if job.options["min_duration"] is not None:
        tuning += "+min-duration"
    decoders |= {method + tuning: {"method": method} for method in decoders if tuning}
    for arguments in decoders.values():
        if arguments["method"] in ("map", "edit"):
            arguments["budget"] = job.args.budget
    if job.lexicon is not None:
        decoders[f"map{tuning}+lexicon"] = {"method": "map", "lexicon": job.lexicon}
    return decoders


def _score_batch(
    job: Job, batch: list[Item], decoders: Decoders, tallies: dict[str, Tally]
) -> None:
    """A sequence that fails under one decoder is left out for all, so that they stay paired."""
    found = {name: job.decode(batch, **arguments) for name, arguments in decoders.items()}
    sound = [at for at, item in enumerate(batch) if job.accept(item.record)]
    if not sound:
        return
    truths = [batch[at].truth for at in sound]
    scores = {}
    for name, tally in tallies.items():
        decodings: list[Decoding] = [one for at in sound if (one := found[name][at]) is not None]
        scores[name] = score_each(truths, decodings)["eds"].tolist()
        tally.add(decodings, scores[name], scores[BASELINE])


def _write(stream: IO[str], form: str, rows: list[dict[str, Any]]) -> None:
    if form == "jsonl":
        write_jsonl(stream, rows)
    elif form == "csv":
        CsvWriter(stream, list(rows[0])).write(rows)
    else:
        headings = {"Exact": "exact", "gain": "exact_gain", "EDS": "eds", "gain ": "eds_gain"}
        lines = [
            {
                "decoder": row["decoder"],
                **{text: _cell(row, name) for text, name in headings.items()},
            }
            for row in rows
        ]
        TableWriter(stream, {"decoder": "<", **dict.fromkeys(headings, ">")}).write(lines)
        count = rows[0]["sequences"]
        intervals = "with 95% intervals" if count > 1 else "too few for an interval"
        stream.write(f"\nSequences: {count:,}. Gains are over {BASELINE}, {intervals}.\n")


def _cell(row: dict[str, Any], name: str) -> str:
    if not name.endswith("_gain"):
        return f"{row[name]:.1f}"
    if row["decoder"] == BASELINE:
        return ""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return f"{row[name]:+.1f}" + ("" if low is None else f" ({low:+.1f}, {high:+.1f})")
