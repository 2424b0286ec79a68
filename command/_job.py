"""One run of `decode` or `evaluate`: the model, the options, and the sequences in batches."""

from __future__ import annotations

import argparse
import dataclasses
import os
import re
import sys
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from .._formats._data import STANDARD_INPUT, read_data
from .._formats._lexicon import read_lexicon
from .._formats._models import load_model
from .._formats._npz_model import NpzModel
from .._formats._records import ReadOptions, Record
from ..adapters import FrameModel, adapter_for
from ..inference import (
    Calibration,
    Decoding,
    InputError,
    Lexicon,
    Potentials,
    calibrate,
    decode_all,
)
from ..inference._labelling import make_labelling
from ._labels import read_label_options
from ._terminal import say
from ._truth import TruthReader

SOME_SKIPPED = 3

# Large enough to score in bulk, small enough that memory stays low and results keep coming.
_BATCH_SEQUENCES = 256
_BATCH_FRAMES = 2**16
_BATCH_SECONDS = 0.5
_COLUMN = re.compile(r"^column (\d+)")
_KEYWORD = re.compile(r"""\b(missing|labels|ignore|min_duration|budget)=(?:["'](\w+)["'])?""")


@dataclass
class Item:
    """A sequence that is ready to decode, or else has `record.error` set."""

    record: Record
    potentials: Potentials | None = None
    truth: tuple[Hashable, ...] = ()


class Job:
    """`options` are the keywords of `Posterior`."""

    def __init__(self, args: argparse.Namespace) -> None:
        _check_paths(args)
        self.args = args
        self.skipped = 0
        model = load_model(args.model, args.allow_pickle)
        self._npz = model if isinstance(model, NpzModel) else None
        if self._npz is not None:
            chain, scores = self._npz.chain, self._npz.scores
            model = FrameModel(
                chain.transition, chain.start, chain.end, chain.states, scores=scores
            )
        self._adapter = adapter_for(model, **({"missing": args.missing} if args.missing else {}))
        states = self._adapter.states
        self.options = read_label_options(args, states)
        self.truths = TruthReader(states, self.options["labels"], self.options["ignore"])
        self._read_options = _read_options(args, self._adapter, isinstance(model, FrameModel))
        labelling = make_labelling(states, self.options["labels"], self.options["ignore"])
        self.lexicon = self._read_lexicon(labelling.labels) if args.lexicon else None
        if args.calibration:
            calibration = self.options["calibration"] = Calibration.load(args.calibration)
            calibration._state_biases(labelling)  # Refuses one that was made for other labels.

    @property
    def status(self) -> int:
        return SOME_SKIPPED if self.skipped else 0

    def fit_calibration(self, method: str) -> None:
        """Carry out --calibrate, if it was given."""
        if not self.args.calibrate:
            return
        potentials, orders = [], []
        for batch in self._batches(self.args.calibrate, truth=True, strict=True):
            for item in batch:
                if self.accept(item.record) and item.potentials is not None:
                    potentials.append(item.potentials)
                    orders.append(item.truth)
        calibration = calibrate(
            potentials,
            orders,
            labels=self.options["labels"],
            ignore=self.options["ignore"],
            method=method,
            seed=self.args.seed,
        )
        for line in calibration.describe().splitlines():
            say(line)
        if self.args.save_calibration:
            calibration.save(self.args.save_calibration)
        self.options["calibration"] = calibration

    def batches(self, *, truth: bool = False) -> Iterator[list[Item]]:
        """The data, counted on standard error as it is dealt with."""
        shown = sys.stderr.isatty() if self.args.progress is None else self.args.progress
        with tqdm(unit=" sequences", disable=not shown, leave=False) as bar:
            for batch in self._batches(self.args.data, truth=truth, strict=False):
                yield batch
                bar.update(len(batch))

    def decode(self, batch: list[Item], method: str, **options: Any) -> list[Decoding | None]:
        """Each item's decoding, or None with its record's error set."""
        ready = {
            at: item.potentials for at, item in enumerate(batch) if item.potentials is not None
        }
        results = decode_all(
            list(ready.values()),
            method=method,
            n_jobs=self.args.threads,
            errors="collect",
            seed=self.args.seed,
            **(self.options | options),
        )
        found: list[Decoding | None] = [None] * len(batch)
        for at, result in zip(ready, results, strict=True):
            if isinstance(result, InputError):
                blame(batch[at].record, result)
            else:
                found[at] = result
        return found

    def accept(self, record: Record) -> bool:
        """Whether the sequence is sound. A bad one ends the run, or is reported and skipped."""
        if record.error is not None:
            self._reject(record.error)
        return record.error is None

    def _reject(self, error: InputError) -> None:
        if not self.args.keep_going:
            raise error
        self.skipped += 1
        say(f"skipped: {error}")

    def _read_lexicon(self, labels: Sequence[Hashable]) -> Lexicon:
        args = self.args
        return Lexicon(
            read_lexicon(
                args.lexicon,
                labels,
                encoding=args.encoding,
                decimal=args.decimal,
                reject=self._reject,
            )
        )

    def _batches(self, paths: list[str], *, truth: bool, strict: bool) -> Iterator[list[Item]]:
        for records in _batched(self._records(paths, truth)):
            items = [Item(record) for record in records]
            self._score([item for item in items if item.record.error is None])
            for item in items:
                if truth and item.potentials is not None:
                    n_frames = len(item.potentials.emission)
                    try:
                        item.truth = self.truths.order(item.record, n_frames, strict=strict)
                    except InputError as error:
                        item.potentials = None
                        blame(item.record, error)
            yield items

    def _records(self, paths: list[str], truth: bool) -> Iterator[Record]:
        options = dataclasses.replace(self._read_options, truth=truth)
        npz = self._npz
        if npz and npz.has_emission and (not paths or paths == [npz.path]):
            return npz.own_records(options)
        if npz and npz.varying:
            raise InputError(f"{npz.path}: transitions that vary by step fit no other data")
        if not paths and sys.stdin and sys.stdin.isatty():
            raise InputError("name a DATA file, or pipe the data in")
        return read_data(paths or [STANDARD_INPUT], options)

    def _score(self, items: list[Item]) -> None:
        results = [item.record.frames for item in items]
        if items and not isinstance(results[0], Potentials):
            results = self._adapter.read(results, errors="collect")
        for item, result in zip(items, results, strict=True):
            if isinstance(result, InputError):
                blame(item.record, result, columns=result.frame is None)
            else:
                item.potentials = result


def blame(record: Record, error: InputError, *, columns: bool = False) -> None:
    """Put one of the library's errors in the command's terms: lines of a file, and options."""
    cause = _KEYWORD.sub(
        lambda match: f"--{match[1].replace('_', '-')} {match[2] or ''}".rstrip(), error.cause
    )
    if record.columns:
        cause = _COLUMN.sub(lambda match: f"column {record.columns[int(match[1])]!r}", cause)
    if columns and record.columns:
        names = record.columns
        listed = ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-3:]])
        cause += f" (the features read were {listed}; choose them with --features)"
    record.fail(cause, error.frame)


def _batched(records: Iterable[Record]) -> Iterator[list[Record]]:
    batch: list[Record] = []
    n_frames, started = 0, time.monotonic()
    try:
        for record in records:
            batch.append(record)
            if record.error is None:
                n_frames += len(getattr(record.frames, "emission", record.frames))
            full = len(batch) >= _BATCH_SEQUENCES or n_frames >= _BATCH_FRAMES
            if full or time.monotonic() - started > _BATCH_SECONDS:
                yield batch
                batch, n_frames, started = [], 0, time.monotonic()
    except InputError:
        if batch:
            yield batch  # So that the first fault in the file is the one reported.
        raise
    if batch:
        yield batch


def _read_options(args: argparse.Namespace, adapter: Any, scores_states: bool) -> ReadOptions:
    attributes = getattr(adapter, "attributes", None)
    names_states = attributes is not None or (scores_states and not args.no_header)
    return ReadOptions(
        data_format=args.data_format,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=not args.no_header,
        features=args.features,
        sequence=args.sequence,
        label=args.label,
        order=args.order,
        attributes=attributes,
        states=list(map(str, adapter.states)) if names_states else (),
    )


def _check_paths(args: argparse.Namespace) -> None:
    if args.save_calibration and not args.calibrate:
        raise InputError("--save-calibration needs --calibrate, the data to fit on")
    inputs = [*(args.data or [STANDARD_INPUT]), *(args.calibrate or ()), args.lexicon]
    if inputs.count(STANDARD_INPUT) > 1:
        raise InputError("standard input can be read only once")
    read = [
        path for path in (args.model, args.calibration, *inputs) if path and path != STANDARD_INPUT
    ]
    for path in read:
        os.stat(path)  # A misspelt last file should not be found after an hour's work.
    for output in filter(None, (args.output, args.save_calibration)):
        if os.path.isfile(output) and any(os.path.samefile(output, path) for path in read):
            raise InputError(f"{output} is one of the inputs; write to another file")
    if args.output and args.output == args.save_calibration:
        raise InputError("--output and --save-calibration name the same file")
