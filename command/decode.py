"""Find the order of labels in each sequence.

examples:
  runless decode probabilities.csv --sequence trial
  runless decode gtea/predictions --method edit --format audacity --frame-rate 15 -o tracks/
  runless decode model.crfsuite references.txt --n-best 3 --pattern "author title .* date?"
  runless decode hmm.pkl walk.csv --allow-pickle --sequence trial --features x,y --align
"""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
from collections.abc import Callable, Iterator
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
from runless.inference.internal import map_threads

from ._errors import UsageError, blame, flag
from ._options import add_output_arguments, add_shared_arguments, at_least, output_format
from ._pipeline import Pipeline, ScoredSequence

_METHODS_TAKING = {
    "n_best": ["map"],
    "lexicon": ["map"],
    "length": ["map", "positionwise"],
    "budget": ["map", "edit"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoding and output").add_argument
    add(
        "--method",
        choices=METHODS,
        help="(default: the one that --calibration is for, or map, the most probable order)",
    )
    add("-n", "--n-best", type=at_least(1), metavar="N", help="list the N most probable orders")
    add("--length", type=at_least(0), metavar="N", help="the number of segments, where it is known")
    add("--align", action="store_true", help="also find each segment's frames")
    add_output_arguments(add, (*FORMATS, *SEGMENT_FORMATS))
    add_shared_arguments(parser, "lexicon", "calibration")


def run(args: argparse.Namespace) -> int:
    form = output_format(args)
    args.align |= form in SEGMENT_FORMATS
    _check_combination(args)
    pipeline = Pipeline(args, truth=False)
    if args.method is None:
        args.method = pipeline.default_method(one for one in METHODS if not _unsuited(args, one))
    with _open_writer(args, form) as write:
        pipeline.calibrate(args.method)
        if pipeline.lacks_transitions:
            pipeline.options["calibration"] = pipeline.learn_transitions(args.method)
        for batch in pipeline.batches():
            answers = _decode_batch(pipeline, batch)
            for answer in answers:
                pipeline.accept(answer.source)
            with tqdm.external_write_mode(file=sys.stdout):
                write(answers)
    return pipeline.status


def _unsuited(args: argparse.Namespace, method: str) -> list[str]:
    given = (option for option in _METHODS_TAKING if getattr(args, option) is not None)
    return [option for option in given if method not in _METHODS_TAKING[option]]


def _check_combination(args: argparse.Namespace) -> None:
    for option in _unsuited(args, args.method or "map"):
        raise UsageError(f"{flag(option)} needs --method {' or '.join(_METHODS_TAKING[option])}")
    pairs = [("length", "n_best"), ("length", "lexicon")]
    for pair in pairs + [("budget", "lexicon")] * (args.word_delimiter is None):
        if all(getattr(args, option) is not None for option in pair):
            raise UsageError(" cannot be combined with ".join(map(flag, pair)))
    if args.n_best and args.format in SEGMENT_FORMATS:
        raise UsageError(f"--n-best cannot be combined with --format {args.format}")


@contextlib.contextmanager
def _open_writer(args: argparse.Namespace, form: str) -> Iterator[Callable[[list[Answer]], None]]:
    def write_segments(answers: list[Answer]) -> None:
        for answer in answers:
            for segments in answer.alignments:
                writer.write(answer.source.id, segments)

    if form in SEGMENT_FORMATS:
        with open_segments(args.output, form, args.frame_rate) as writer:
            yield write_segments
        return
    with open_output(args.output) as stream:
        yield AnswerWriter(
            stream,
            form,
            extras=["score"] * bool(args.lexicon) + ["risk"] * (args.method == "edit"),
            ranked=bool(args.n_best),
            aligned=args.align,
            frame_rate=args.frame_rate,
        ).write


def _decode_batch(pipeline: Pipeline, batch: list[ScoredSequence]) -> list[Answer]:
    args = pipeline.args
    search = {"lexicon": pipeline.lexicon, "length": args.length, "budget": args.budget}
    if args.n_best or args.align:
        return map_threads(partial(_query, pipeline, search), iter(batch), args.threads)
    decodings = pipeline.decode(batch, method=args.method, **pipeline.options, **search)
    return [
        Answer(one.source, [] if decoding is None else [decoding])
        for one, decoding in zip(batch, decodings, strict=True)
    ]


def _query(pipeline: Pipeline, search: dict[str, Any], one: ScoredSequence) -> Answer:
    if one.potentials is None:
        return Answer(one.source, [] if one.source.error else [NO_SEGMENTS])
    args = pipeline.args
    try:
        posterior = Posterior(one.potentials, **pipeline.options)
        if args.n_best:
            decodings = _n_best(posterior, pipeline)
        else:
            decodings = [posterior.decode(args.method, seed=args.seed, **search)]
        alignments = [_align(posterior, decoding) for decoding in decodings if args.align]
    except InputError as error:
        blame(one.source, error)
        return Answer(one.source)
    return Answer(one.source, decodings, alignments)


def _n_best(posterior: Posterior, pipeline: Pipeline) -> list[Decoding]:
    count = pipeline.args.n_best
    try:
        if pipeline.lexicon is None:
            return posterior.top_k(count, budget=pipeline.args.budget)
        if words := posterior.rank(pipeline.lexicon, count):
            return words
    except TooLargeError as error:
        raise InputError(f"-n {count} asks for too many orders: {error.cause}") from None
    raise InputError("every word of the lexicon has probability zero")


def _align(posterior: Posterior, decoding: Decoding) -> list[Segment]:
    if decoding.log_prob == -math.inf:  # `positionwise` can give an order that no path spells.
        return []
    return posterior.align(decoding)
