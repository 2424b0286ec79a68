"""Score the decoders against the true labels of your data.

Exact is the percentage of orders without any error, and EDS is 100 less the mean edit distance
as a percentage of the longer order. Gains are over viterbi, or with no model over each frame's
best score (argmax), with 95% bootstrap intervals.

examples:
  runless evaluate probabilities.csv --sequence trial --label phase
  runless evaluate gtea/predictions --align
  runless evaluate model.crfsuite test.txt --fit
  runless evaluate hmm.pkl test.csv --allow-pickle --calibration calibration.json
"""

from __future__ import annotations

import argparse
import os
from itertools import compress
from typing import IO, Any

import numpy as np

from runless._formats import FORMATS, CsvWriter, open_output, write_jsonl
from runless.adapters.internal import Batch
from runless.evaluation import Comparison
from runless.evaluation.internal import (
    IOUS,
    MEASURES,
    Answers,
    Decoded,
    Evaluator,
    as_text,
    ask_host,
    list_decoders,
)
from runless.inference import METHODS, InputError
from runless.inference.internal import AUTO, Options, labels_in_force, warn_if_mismatched

from ._options import add_output_arguments, add_shared_arguments, names, output_format
from ._pipeline import Pipeline, ScoredSequence
from ._terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoding and output").add_argument
    add(
        "--methods",
        type=_methods,
        default=METHODS,
        metavar="LIST",
        help=f"the decoders to score beside viterbi (default: {','.join(METHODS)}). A fit is for "
        "the first, and auto lets it choose map or edit",
    )
    add("--align", action="store_true", help="also score the segments' frames, by segmental F1")
    add_output_arguments(add, FORMATS)
    add_shared_arguments(parser, "lexicon", "length", "calibration", "fit")


def run(args: argparse.Namespace) -> int:
    form = output_format(args)
    pipeline = Pipeline(args, truth=True)
    fitted_on = set(map(os.path.realpath, args.calibrate or ()))
    if fitted_on & set(map(os.path.realpath, pipeline.inputs.paths or args.files)):
        say("warning: the calibration is fitted on the data it is scored on, which flatters it")
    with open_output(args.output) as stream:
        pipeline.calibrate(args.methods[0])
        decoders, evaluator = _fit_rows(pipeline), Evaluator(pipeline.options)
        groups: dict[str | None, int] = {}
        truths = pipeline.truth_reader("it counts against every decoder")
        is_first = True
        for batch in pipeline.batches(truths):
            batch = [one for one in batch if not (one.truth and one.truth.is_blank)]
            if batch and is_first:
                is_first = False
                potentials = [one.potentials for one in batch]
                warn_if_mismatched(potentials, [one.truth for one in batch], pipeline.options)
            _score_batch(pipeline, batch, decoders, evaluator, groups)
        if count := truths.conclude():
            say(f"{count}. The others are scored")
        _write(stream, form, evaluator.comparison(), list(IOUS) if args.align else [])
    return pipeline.status


def _methods(text: str) -> list[str]:
    if unknown := [name for name in names(text) if name not in (*METHODS, AUTO)]:
        raise argparse.ArgumentTypeError(
            f"{unknown[0]!r} is not one of {', '.join(METHODS)}, {AUTO}"
        )
    return names(text)


def _fit_rows(pipeline: Pipeline) -> dict[str, Options]:
    """Each row's name and options, with the further fits that some rows need.

    The plain rows have the model as it came, or a classifier with its learnt transitions.
    """
    args, options, learnt = pipeline.args, pipeline.options, None
    if pipeline.inputs.is_bare and pipeline.fits_to_data:
        learnt, options = options.calibration, options.without("calibration")
    elif pipeline.inputs.is_bare:
        learnt = pipeline.fit_to_data(args.methods[0])
    decoders = list_decoders(["viterbi", *args.methods], options, learnt)
    for name, row in decoders.items() if args.fit and options.calibration else ():
        # Each row has what `decode --fit` would give, and that fits for its own method.
        if row.calibration and row.method != args.methods[0]:
            decoders[name] = row.replaced(calibration=pipeline.fit_to_data(row.method, quiet=True))
    tuning = "+fit" if args.fit else "+calibration"
    return {
        name.replace("_", "-").replace("+calibration", tuning): options
        for name, options in decoders.items()
    }


def _score_batch(
    pipeline: Pipeline,
    batch: list[ScoredSequence],
    decoders: dict[str, Options],
    evaluator: Evaluator,
    groups: dict[str | None, int],
) -> None:
    """A sequence that fails under one decoder is left out for all, so that they stay paired."""
    args = pipeline.args
    found = {name: pipeline.answer(batch, options) for name, options in decoders.items()}
    kept = [pipeline.accept(one.source) for one in batch]
    sound: list[Any] = list(compress(batch, kept))
    if not sound:
        return
    if args.align and (untimed := next((one for one in sound if one.truth.spans is None), None)):
        raise InputError(
            f"{untimed.source.place()}: --align needs true frames or segments, not just an order; "
            "segments in seconds need --frame-rate"
        )
    answers: dict[str, Answers | Decoded] = {}
    if pipeline.inputs.is_bare or not pipeline.inputs.has_model:
        frames = Batch.of(pipeline.inputs.adapter, [one.source.frames for one in sound])
        labels = labels_in_force(pipeline.options).of_states
        answers["argmax"] = ask_host(frames, labels, pipeline.options.ignore)
    for name, options in decoders.items():
        decodings: list[Any] = list(compress(found[name], kept))
        answers[name] = Decoded(options, decodings)
    numbers = [groups.setdefault(one.source.group, len(groups)) for one in sound]
    evaluator.add(
        [one.potentials for one in sound],
        [one.truth for one in sound],
        answers,
        np.array(numbers) if args.group or args.group_by else None,
        f1=args.align,
    )


def _write(stream: IO[str], form: str, comparison: Comparison, extras: list[str]) -> None:
    if form == "table":
        stream.write(as_text(comparison, extras) + "\n")
        return
    scores = [name + end for name in MEASURES for end in ("", "_low", "_high")]
    rows = [
        {
            "decoder": row["decoder"],
            "sequences": comparison.n_sequences,
            **{name: row[name] for name in scores},
            "certified": row["certified"] or 0.0,
            **{name: row[name] for name in extras},
        }
        for row in comparison.rows
    ]
    if form == "jsonl":
        write_jsonl(stream, rows)
    else:
        CsvWriter(stream, list(rows[0]), form).write(rows)
