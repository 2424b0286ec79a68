"""Find the order of labels in each sequence.

examples:
  runless decode probabilities.csv --sequence trial
  runless decode gtea/predictions --method edit --format audacity --frame-rate 15 -o tracks/
  runless decode model.crfsuite references.txt --n-best 3 --pattern "author title .* date?"
  runless decode hmm.pkl walk.csv --allow-pickle --sequence trial --features x,y --align
  runless decode hmm.pkl night.csv --allow-pickle --fit
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from tqdm import tqdm

from runless._formats import (
    FORMATS,
    SEGMENT_FORMATS,
    Answer,
    AnswerWriter,
    open_output,
    open_segments,
)
from runless.adapters.internal import NO_SEGMENTS
from runless.inference import METHODS, Decoding, InputError, Posterior, Segment, TooLargeError
from runless.inference.internal import AUTO, SEARCH, Options, n_best

from ._errors import UsageError
from ._options import add_output_arguments, add_shared_arguments, at_least, output_format
from ._pipeline import Pipeline, ScoredSequence


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoding and output").add_argument
    add(
        "--method",
        choices=(*METHODS, AUTO),
        help="auto lets the fit choose map or edit (default: the one that --calibration is for, "
        "or map, the most probable order)",
    )
    add("-n", "--n-best", type=at_least(1), metavar="N", help="list the N most probable orders")
    add("--align", action="store_true", help="also find each segment's frames")
    add_output_arguments(add, (*FORMATS, *SEGMENT_FORMATS))
    add_shared_arguments(parser, "lexicon", "length", "calibration", "fit")


def run(args: argparse.Namespace) -> int:
    form = output_format(args)
    args.align |= form in SEGMENT_FORMATS
    if args.n_best:
        _check_n_best(args)
    pipeline = Pipeline(args, truth=False)
    pipeline.choose_method(METHODS)
    if args.n_best and pipeline.options.length is not None:
        raise UsageError("--length cannot be combined with --n-best")
    output: Any  # opened before the fit, to fail early
    with (
        open_segments(args.output, form, args.frame_rate)
        if form in SEGMENT_FORMATS
        else open_output(args.output)
    ) as output:
        pipeline.calibrate(pipeline.options.method)
        write = _writer(pipeline, output, form)
        for batch in pipeline.batches():
            answers = _decode_batch(pipeline, batch)
            for answer in answers:
                pipeline.accept(answer.source)
            with tqdm.external_write_mode(file=sys.stdout):
                write(answers)
    return pipeline.status


def _check_n_best(args: argparse.Namespace) -> None:
    if args.method not in (None, "map"):
        raise UsageError("--n-best needs --method map")
    if args.format in SEGMENT_FORMATS:
        raise UsageError(f"--n-best cannot be combined with --format {args.format}")
    args.method = "map"


def _writer(pipeline: Pipeline, output: Any, form: str) -> Callable[[list[Answer]], None]:
    """Its columns follow the method, which a fit may have chosen."""
    args, options = pipeline.args, pipeline.options.resolved()

    def write_segments(answers: list[Answer]) -> None:
        for answer in answers:
            for segments in answer.alignments:
                output.write(answer.source.id, segments)

    if form in SEGMENT_FORMATS:
        return write_segments
    return AnswerWriter(
        output,
        form,
        extras=["score"] * bool(options.lexicon) + ["risk"] * (options.method == "edit"),
        ranked=bool(args.n_best),
        aligned=args.align,
        frame_rate=args.frame_rate,
    ).write


def _decode_batch(pipeline: Pipeline, batch: list[ScoredSequence]) -> list[Answer]:
    args, options = pipeline.args, pipeline.options
    if args.n_best or args.align:
        found = pipeline.answer(batch, options, partial(_query, args, options), ([NO_SEGMENTS],))
    else:
        found = [one and ([one],) for one in pipeline.answer(batch, options)]
    return [Answer(one.source, *(parts or ())) for one, parts in zip(batch, found, strict=True)]


def _query(args: argparse.Namespace, options: Options, posterior: Posterior) -> tuple[Any, Any]:
    """The decodings of one sequence, and their alignments."""
    if not args.n_best:
        decodings = [posterior.decode(**options.only(*SEARCH).given)]
    else:
        try:
            decodings = n_best(args.n_best, options)(posterior)
        except TooLargeError as error:
            raise InputError(f"-n {args.n_best} asks for too many orders: {error.cause}") from None
        if not decodings:
            raise InputError("every word of the lexicon has probability zero")
    return decodings, [_align(posterior, decoding) for decoding in decodings if args.align]


def _align(posterior: Posterior, decoding: Decoding) -> list[Segment]:
    if decoding.log_prob == -math.inf:  # `positionwise` can give an order that no path spells.
        return []
    return posterior.align(decoding)
