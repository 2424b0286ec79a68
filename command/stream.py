"""Decode frames while they arrive, and write each segment as soon as it is final.

A segment is final at most --lag frames after it ends. Memory does not grow with the stream.

examples:
  classifier | runless stream --stay 0.98 --lag 150
  tail -f -n +1 sensor.csv | runless stream hmm.pkl --allow-pickle --lag 60 --format jsonl
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from runless import stream
from runless._formats import FORMATS, SEGMENT_FORMATS, FileSequence, open_segments
from runless.inference import InputError, Segment
from runless.inference.internal import AUTO, RUN, STREAM_METHODS

from ._errors import UsageError, blame
from ._options import add_output_arguments, add_shared_arguments, at_least, output_format
from ._pipeline import Pipeline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoding and output").add_argument
    add(
        "--lag",
        type=at_least(1),
        required=True,
        metavar="N",
        help="the most frames to wait after a segment ends; three mean durations lose little",
    )
    add(
        "--method",
        choices=(*STREAM_METHODS, AUTO),
        help="auto lets --calibrate choose (default: the one that --calibration is for, or map)",
    )
    add_output_arguments(add, (*FORMATS, *SEGMENT_FORMATS))
    add_shared_arguments(parser, "calibration")


def run(args: argparse.Namespace) -> int:
    form = output_format(args)
    if args.fit:
        raise UsageError(
            "--fit needs the frames before it can decode them. Run `runless fit --no-labels` on an "
            "earlier recording, and pass its result as --calibration"
        )
    pipeline = Pipeline(args, truth=False, live=True)
    if pipeline.fits_to_data:
        raise UsageError(
            "a stream cannot learn transitions: pass --calibration, or with no model --stay"
        )
    pipeline.choose_method(STREAM_METHODS)
    pipeline.calibrate(pipeline.options.method)
    with open_segments(args.output, form, args.frame_rate) as writer:
        for name, pieces in groupby(pipeline.inputs.data, attrgetter("id")):
            for segments in _follow(pipeline, pieces):
                writer.write(name, segments)
    return pipeline.status


def _follow(pipeline: Pipeline, pieces: Iterable[FileSequence]) -> Iterator[list[Segment]]:
    """The segments of one sequence that each piece makes final. A bad frame ends the sequence."""
    options = {"method": "map", **pipeline.options.without(*RUN).given}
    try:
        live = stream(pipeline.inputs.model, pipeline.args.lag, **options)
    except InputError as error:
        raise UsageError(error.cause) from None
    for piece in pieces:
        piece.first_frame = live.n_frames
        try:
            if piece.error is None:
                yield live.push(piece.frames)
        except InputError as error:
            if error.frame is not None:
                error.frame -= live.n_frames
                yield live.push(piece.frames[: error.frame])
            blame(piece, error, columns=error.frame is None)
        if not pipeline.accept(piece):
            return
    try:
        yield live.close()
    except InputError as error:
        piece.fail(error.cause)
        pipeline.accept(piece)
