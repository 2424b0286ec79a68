"""The files that were named: which is the model, and the sequences in the others."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from runless._formats import (
    STANDARD_INPUT,
    DataFolder,
    FileSequence,
    NpzModel,
    ReadOptions,
    ScoreColumns,
    TruthFiles,
    are_probabilities,
    has_numbers,
    kind_of_model,
    kind_of_scores,
    load_model,
    peek,
    read_data,
    read_mapping,
    split_list,
    states_of,
    upright,
)
from runless.adapters import FrameModel
from runless.adapters.internal import read_host
from runless.inference import InputError
from runless.inference.internal import (
    CHAIN,
    HOST,
    MAX_STATES,
    SEARCH,
    Options,
    Parameters,
    preview,
    superseded,
    warn,
)

from ._errors import UsageError
from ._terminal import say

# The first sequences tell what kind of scores the data holds.
_TELLING_SEQUENCES = 16


class Inputs:
    """The model, and the data to use it on.

    Attributes:
        has_model: False where the data is a classifier's scores, from which `model` was made.
        options: how the model is read; and the others, if it is a saved `Upgraded`.
        paths: those of the data.
        data: its sequences, with their true labels as `truth` asks: see `ReadOptions`.
    """

    def __init__(self, args: argparse.Namespace, *, truth: bool | None, live: bool = False) -> None:
        self._args = args
        self.has_model = bool(args.files and kind_of_model(args.files[0]))
        self.paths: list[str] = args.files[self.has_model :]
        if not self.has_model and (late := next(filter(kind_of_model, self.paths), None)):
            raise UsageError(f"{self.paths[0]} is not a model; put {late} before the data")
        _check_paths(args, self.paths)
        self._reading = _read_options(args)
        self._npz: NpzModel | None = None
        self._columns: ScoreColumns | None = None
        self._truths: dict[str, TruthFiles] = {}
        self.options = Options(missing=args.missing)
        names = _given_states(args.states, self.paths, args.encoding)
        if self.has_model:
            self._open_model(load_model(args.files[0], args.allow_pickle), names)
            self.data = self.read(self.paths, truth, live=live)
        else:
            self._reading = replace(self._reading, scores_states=True, states=names or ())
            head, self.data = peek(
                self.read(self.paths, truth, live=live), 1 if live else _TELLING_SEQUENCES
            )
            self._make_model(head, names)

    @property
    def is_bare(self) -> bool:
        """Whether it is a classifier with no transitions. A saved FrameModel is taken as meant."""
        is_meant = self.has_model and isinstance(self.model, FrameModel)
        return not (is_meant or self.adapter.has_transitions)

    def read(
        self, paths: list[str], truth: bool | None, *, live: bool = False
    ) -> Iterator[FileSequence]:
        npz = self._npz
        if npz and npz.has_emission and paths in ([], [npz.path]):
            paths = [npz.path]
        elif npz and npz.varying:
            raise InputError(f"{npz.path}: transitions that vary by step fit no other data")
        elif not paths and sys.stdin and sys.stdin.isatty():
            raise UsageError("name a DATA file, or pipe the data in")
        sequences = self._read_all(paths or [STANDARD_INPUT], truth, live)
        if npz and not (npz.scores or self._args.scores):
            return _warn_of_probabilities(sequences)
        return sequences

    def _open_model(self, model: Any, names: Sequence[Hashable] | None) -> None:
        args = self._args
        if isinstance(model, Parameters):
            args.method = getattr(args, "method", None) or model.method
            own = Options(**model._keywords()).only(*HOST, *CHAIN, *SEARCH)
            own = own if args.method == model.method else own.without(*superseded(args.method))
            model, self.options = model.model, own.replaced(**self.options.given)
        if isinstance(model, NpzModel):
            self._npz, model = model, model.frame_model(args.scores)
        elif args.scores:
            raise UsageError("--scores is for an .npz model or none; this one knows its input")
        if args.stay:
            raise UsageError("--stay is for data with no model file")
        adapter = read_host(model, self.options).adapter
        if names and (args.states or adapter.states == tuple(range(len(names)))):
            self.options = self.options.replaced(states=names)
            adapter = read_host(model, self.options).adapter
        elif names and isinstance(model, FrameModel) and list(map(str, adapter.states)) != names:
            raise InputError(
                f"the folder's mapping.txt has {preview(names)}, "
                f"but the model's states are {preview(adapter.states)}"
            )
        self.model, self.adapter = model, adapter
        self._reading = replace(
            self._reading,
            attributes=getattr(adapter, "attributes", None),
            scores_states=isinstance(model, FrameModel),
            states=adapter.states,
            feature_names=list(getattr(model, "feature_names_in_", ())),
            batch_axis=adapter.batch_axis,
        )

    def _make_model(self, head: list[FileSequence], names: Sequence[Hashable] | None) -> None:
        sound = list(filter(has_numbers, head))
        if not sound:
            first = next(self.data)
            raise first.error or InputError(
                f"{first.place()}: with no model, each frame must be a score for each state"
            )
        if names is None:
            names = states_of(sound[0])
            if sound[0].columns:
                self._columns = ScoreColumns(sound[0], guessed=not self._args.features)
                for sequence in sound:
                    self._columns.conform(sequence)
            if sound[0].columns and self._args.no_header and not self._args.columns:
                names = range(len(names))  # as for an array
        scores = self._args.scores or kind_of_scores(sound)
        say(f"no model: the data is read as {scores} of the states {preview(names)}")
        self.model = FrameModel(states=names, scores=scores, stay=self._args.stay)
        self.adapter = read_host(self.model, self.options).adapter

    def _read_all(self, paths: list[str], truth: bool | None, live: bool) -> Iterator[FileSequence]:
        args = self._args
        for path in paths:
            apart = args.truth or (DataFolder(path).truths() if os.path.isdir(path) else None)
            files = None
            if apart and truth is not False:
                if apart not in self._truths:
                    self._truths[apart] = TruthFiles(apart, self._reading, args.frame_rate)
                files = self._truths[apart]
            options = replace(self._reading, truth=False if files else truth, live=live)
            # A column that --label names is then looked for in the others.
            has_others = len(paths) > 1 or os.path.isdir(path) or (args.calibrate and not truth)
            options = replace(options, may_lack_truth=bool(has_others))
            if files and args.truth:  # --label may then name a column of the truth's table
                options = replace(options, label=None)
            for sequence in self._read_one(path, options):
                if truth is False and sequence.why_unlabelled and not args.calibrate:
                    warn(f"{sequence.source}: {sequence.why_unlabelled}")
                self._complete(sequence, files)
                if len(paths) > 1:
                    sequence.id = f"{path}:{sequence.id}"
                yield sequence

    def _read_one(self, path: str, options: ReadOptions) -> Iterator[FileSequence]:
        if self._npz and self._npz.has_emission and path == self._npz.path:
            return self._npz.own_sequences(options)
        sequences = read_data(path, options)
        if self.has_model or options.live or os.path.isdir(path):
            return sequences
        return upright(sequences, len(options.states))

    def _complete(self, sequence: FileSequence, files: TruthFiles | None) -> None:
        if self._columns:
            self._columns.conform(sequence)
        names = self._reading.feature_names
        if has_numbers(sequence) and sequence.frames.shape[1] == len(names):
            with contextlib.suppress(ImportError):
                import pandas  # a model that was fitted on a table expects one

                sequence.frames = pandas.DataFrame(sequence.frames, columns=names)
        if pattern := self._args.group_by:
            if found := pattern.search(str(sequence.id)):
                sequence.group = found[bool(pattern.groups)]
            else:
                sequence.fail("--group-by finds nothing in its id")
        try:
            if files and sequence.error is None and sequence.n_frames:
                files.attach(sequence)
        except InputError as error:
            sequence.fail(error.cause)


def _warn_of_probabilities(sequences: Iterator[FileSequence]) -> Iterator[FileSequence]:
    for first in sequences:
        if has_numbers(first) and first.frames.shape[1] > 1 and are_probabilities(first.frames):
            warn(
                f"{first.place()}: the rows look like probabilities, but are read as logits. Pass "
                "--scores probabilities or --scores logits, or save the model with that as scores"
            )
        yield first
        yield from sequences


def _given_states(
    text: str | None, paths: list[str], encoding: str | None
) -> Sequence[Hashable] | None:
    if text is None:
        mappings = (DataFolder(path).mapping() for path in filter(os.path.isdir, paths))
        text = next(filter(None, mappings), None)
        return None if text is None else read_mapping(text, encoding)
    if text.isdecimal():
        if len(text) > len(str(MAX_STATES)) or not 1 < int(text) <= MAX_STATES:
            raise UsageError(f"--states takes names, or a number from 2 to {MAX_STATES:,}")
        return range(int(text))
    if "," not in text or os.path.exists(text):
        return read_mapping(text, encoding)
    return [name.strip() for name in split_list(text)]


def _read_options(args: argparse.Namespace) -> ReadOptions:
    given = {one.name: getattr(args, one.name) for one in fields(ReadOptions) if one.name in args}
    given |= {"truth": False, "states": (), "header": not (args.no_header or args.columns)}
    return ReadOptions(**given)


def _check_paths(args: argparse.Namespace, data: list[str]) -> None:
    inputs = [*(data or [STANDARD_INPUT]), *(args.calibrate or ()), args.lexicon, args.truth]
    if inputs.count(STANDARD_INPUT) > 1:
        raise UsageError("standard input can be read only once")
    others = (*args.files, args.calibration, *args.grammar, getattr(args, "more_orders", None))
    read = [path for path in (*inputs, *others) if path and path != STANDARD_INPUT]
    for path in read:
        os.stat(path)  # A misspelt last file should not be found after an hour's work.
    for folder in map(DataFolder, filter(os.path.isdir, data)):
        read += filter(None, (folder.mapping(), folder.truths(), *folder.files()))
    read += filter(os.path.isfile, [args.states or ""])
    for output in filter(None, (args.output, args.save_calibration)):
        is_stored = os.path.isfile(output) or os.path.isdir(output)
        if is_stored and any(os.path.samefile(output, path) for path in read):
            raise UsageError(f"{output} is one of the inputs; write to another file")
    if args.output and args.output == args.save_calibration:
        raise UsageError("--output and --save-calibration name the same file")
