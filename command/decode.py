"""Find the order of labels in each sequence.

examples:
  runless decode model.crfsuite references.txt --n-best 3
  runless decode hmm.pkl walk.csv --allow-pickle --sequence trial --features x,y --align
  runless decode model.npz scores.npy --lexicon words.txt -o words.jsonl
"""

from __future__ import annotations

import argparse
import math
from functools import partial
from typing import Any

from ..inference import METHODS, Decoding, InputError, Posterior, Segment
from ..inference._batch import map_threads
from ._answers import Answer, AnswerWriter
from ._job import Item, Job, blame
from ._options import add_shared_arguments, at_least
from ._output import choose_format, open_output

_METHODS_TAKING = {
    "n_best": ["map"],
    "lexicon": ["map"],
    "length": ["map", "positionwise"],
    "budget": ["map", "edit"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoding").add_argument
    add("--method", choices=METHODS, default="map", help="(default: map, the most probable order)")
    add("-n", "--n-best", type=at_least(1), metavar="N", help="list the N most probable orders")
    add("--length", type=at_least(0), metavar="N", help="the number of segments, where it is known")
    add("--align", action="store_true", help="also find each segment's frames")
    add_shared_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_combination(args)
    job = Job(args)
    with open_output(args.output) as stream:
        job.fit_calibration(args.method)
        writer = AnswerWriter(stream, choose_format(args.format, args.output), args)
        for batch in job.batches():
            answers = _decode_batch(job, batch)
            for answer in answers:
                job.accept(answer.record)
            writer.write(answers)
    return job.status


def _check_combination(args: argparse.Namespace) -> None:
    for option, methods in _METHODS_TAKING.items():
        if getattr(args, option) is not None and args.method not in methods:
            raise InputError(f"{_flag(option)} needs --method {' or '.join(methods)}")
    for pair in (("length", "n_best"), ("length", "lexicon"), ("budget", "lexicon")):
        if all(getattr(args, option) is not None for option in pair):
            raise InputError(" cannot be combined with ".join(map(_flag, pair)))


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _decode_batch(job: Job, batch: list[Item]) -> list[Answer]:
    args = job.args
    search = {"lexicon": job.lexicon, "length": args.length, "budget": args.budget}
    if args.n_best or args.align:
        return map_threads(partial(_query, job, search), iter(batch), args.threads)
    return [
        Answer(item.record, [] if decoding is None else [decoding])
        for item, decoding in zip(batch, job.decode(batch, args.method, **search), strict=True)
    ]


def _query(job: Job, search: dict[str, Any], item: Item) -> Answer:
    if item.potentials is None:
        return Answer(item.record)
    args = job.args
    try:
        posterior = Posterior(item.potentials, **job.options)
        if not args.n_best:
            decodings = [posterior.decode(args.method, seed=args.seed, **search)]
        elif job.lexicon is None:
            decodings = posterior.top_k(args.n_best, budget=args.budget)
        elif not (decodings := posterior.rank(job.lexicon, args.n_best)):
            raise InputError("every word of the lexicon has probability zero")
        alignments = [_align(posterior, decoding) for decoding in decodings if args.align]
    except InputError as error:
        blame(item.record, error)
        return Answer(item.record)
    return Answer(item.record, decodings, alignments)


def _align(posterior: Posterior, decoding: Decoding) -> list[Segment]:
    if decoding.log_prob == -math.inf:  # `positionwise` can give an order that no path spells.
        return []
    return posterior.align(decoding)
