"""From the files and options of a subcommand to batches that are ready to decode."""

from __future__ import annotations

import argparse
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from runless._formats import FileSequence, TextTruths, labels_in, peek, read_orders
from runless.adapters.internal import NO_SEGMENTS, Batch
from runless.inference import Calibration, InputError, Potentials, calibrate
from runless.inference.internal import (
    CHAIN,
    LEARN,
    SEARCH,
    ModelCache,
    Options,
    Query,
    Truth,
    answer_each,
    is_learnt,
    labels_in_force,
    make_labelling,
    progress_bar,
)

from ._errors import UsageError, blame, placed_in_files, with_flags
from ._inputs import Inputs
from ._labels import read_label_options, read_lexicon_options
from ._options import check_needs
from ._terminal import say

SOME_SKIPPED = 3

# Large enough to score in bulk, small enough that memory stays low and results keep coming.
_BATCH_SEQUENCES = 256
_BATCH_FRAMES = 2**16
_BATCH_SECONDS = 0.5
# The data that is being decoded is fitted on no more than the first so many.
_MOST_TO_FIT_ON = 500


@dataclass
class ScoredSequence:
    """A sequence that is ready to decode, unless `source.error` is set.

    Otherwise it lacks potentials only if it is empty and the host accepts that.
    """

    source: FileSequence
    potentials: Potentials | None = None
    truth: Truth | None = None


class Pipeline:
    """`options` are those of the flags. `truth` and `live` are as for `ReadOptions`.

    `only_fits` says that the data is for `fit` to learn from, and will not be decoded.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        *,
        truth: bool | None,
        live: bool = False,
        only_fits: bool = False,
    ) -> None:
        check_needs(args)
        self.args, self._n_skipped = args, 0
        self.inputs = Inputs(args, truth=truth, live=live)
        self._to_fit_on: Iterable[FileSequence] = self.inputs.data if only_fits else ()
        if args.calibrate:
            self._to_fit_on = self.inputs.read(args.calibrate, True)
        options = _kept_options(args, self.inputs.options, only_fits or args.calibrate or args.fit)
        states = self.inputs.adapter.states
        names = self._learnt_labels(options) if is_learnt(options.labels) else states
        options = read_label_options(args, names, options)
        self._labelling = names, options.labels, options.ignore
        spec = None if is_learnt(options.labels) else options.labels
        self._labels = make_labelling(names, spec, options.ignore).labels
        if args.lexicon:
            options = options.replaced(
                lexicon=read_lexicon_options(args, self._labels, self._reject)
            )
        self.options = options.replaced(n_jobs=args.threads, errors="collect", progress=False)
        # --fit is implied for a classifier that gets its transitions in no other way.
        is_calibrated = options.calibration or args.calibrate
        self.fits_to_data = bool(args.fit or (self.inputs.is_bare and not is_calibrated))

    @property
    def status(self) -> int:
        return SOME_SKIPPED if self._n_skipped else 0

    def choose_method(self, among: Sequence[str]) -> None:
        """That of --method or of a saved `Upgraded`; else the calibration's, if it suits."""
        options = self.options
        if (method := self.args.method) is None:
            fitted_for = options.calibration.method if options.calibration else None
            suited = [one for one in among if not options.unsuited(one)]
            method = fitted_for if fitted_for in suited else "map"
        self.options = options.replaced(method=method)
        try:
            self.options.without("calibration").check()
        except InputError as error:
            raise UsageError(error.cause) from None

    def calibrate(self, method: str) -> None:
        """Carry out --calibrate or --fit."""
        calibration = self.options.calibration
        if self.args.calibrate:
            calibration = self.fit(method)
        elif self.fits_to_data:
            calibration = self.fit_to_data(method)
        self.options = self.options.replaced(calibration=calibration)
        if calibration and self.args.save_calibration:
            calibration.save(self.args.save_calibration)

    def fit_to_data(self, method: str, *, quiet: bool = False) -> Calibration:
        """From the start of the data, which is then read again, and never from its truth.

        Labels that are learnt already are kept, and the fit is to the states that they make.
        """
        n_states = len(self.inputs.adapter.states)
        head, self.inputs.data = peek(self.inputs.data, _MOST_TO_FIT_ON, n_states)
        sound = [one for one in self._score(head, None) if one.potentials is not None]
        matching = self.options.calibration.matching if self.options.calibration else None
        labels = {"labels": matching.labels} if matching else {}
        for one in sound:
            if matching and one.potentials:
                one.potentials = matching.apply(one.potentials)
        calibration = self._fit(sound, None, method, **labels) if sound else Calibration()
        if sound and not quiet:
            _tell(len(sound), "without", calibration.notes)
        return replace(calibration, matching=matching)

    def fit(self, method: str) -> Calibration:
        """From the data of `fit` or --calibrate, and from its true labels if it has them."""
        truths = self.truth_reader("it is not learnt from")
        batches = (self._score(batch, truths) for batch in _batched(self._to_fit_on))
        sound = [one for batch in batches for one in batch if self.accept(one.source)]
        sound = [one for one in sound if one.potentials is not None]
        is_labelled = any(one.source.has_truth or one.source.why_unlabelled for one in sound)
        if is_labelled and (count := truths.conclude()):
            say(f"{count}. The others are learnt from")
        groups = [one.source.group for one in sound]
        more = getattr(self.args, "more_orders", None)
        calibration = self._fit(
            sound,
            [one.truth for one in sound] if is_labelled else None,
            method,
            groups=groups if any(groups) else None,
            more_orders=more and read_orders(more, self._labels, self.args.encoding),
        )
        if is_labelled:
            _tell(len(sound), "with", calibration.describe().splitlines())
        else:
            _tell(len(sound), "without", calibration.notes)
        return calibration

    def truth_reader(self, consequence: str) -> TextTruths:
        return TextTruths(*self._labelling, consequence)

    def batches(self, truths: TextTruths | None = None) -> Iterator[list[ScoredSequence]]:
        """The data, counted on standard error as it is dealt with."""
        with progress_bar(self.args.progress, "", None, " sequences") as advance:
            for batch in _batched(self.inputs.data):
                yield self._score(batch, truths)
                advance(len(batch))

    def answer(
        self,
        batch: list[ScoredSequence],
        options: Options,
        query: Query | None = None,
        empty: Any = NO_SEGMENTS,
    ) -> list[Any]:
        """Each one's decoding or its answer to the query; or None, with its error set."""
        ready = {at: one.potentials for at, one in enumerate(batch) if one.potentials is not None}
        results = answer_each(list(ready.values()), options, ModelCache(), query)
        found = [None if one.source.error else empty for one in batch]
        for at, result in zip(ready, results, strict=True):
            if isinstance(result, InputError):
                blame(batch[at].source, result)
                found[at] = None
            else:
                found[at] = result
        return found

    def accept(self, sequence: FileSequence) -> bool:
        """Whether the sequence is sound. A bad one ends the run, or is reported and skipped."""
        if sequence.error is not None:
            sequence.error = InputError(with_flags(sequence.error))
            self._reject(sequence.error)
        return sequence.error is None

    def _learnt_labels(self, options: Options) -> Sequence[Hashable]:
        """Those of a calibration, or of the truths that one will be fitted on."""
        if learnt := labels_in_force(options).learnt:
            return learnt
        self._to_fit_on = sequences = list(filter(self.accept, self._to_fit_on))
        if labels := labels_in(sequences, self.args.ignore):
            return labels
        if sequences:
            why = sequences[0].why_unlabelled or "no frame has a true label"
            raise InputError(f"{sequences[0].place()}: {why}, and --labels learn needs some")
        raise UsageError(
            "--labels learn needs true labels: pass them with --calibrate, or pass the "
            "--calibration that `runless fit --labels learn` made of them"
        )

    def _reject(self, error: InputError) -> None:
        if not self.args.keep_going:
            raise error
        self._n_skipped += 1
        say(f"skipped: {with_flags(error)}")

    def _fit(
        self, sound: list[ScoredSequence], truths: Any, method: str, **more: Any
    ) -> Calibration:
        options = self.options.for_method(method).only(*CHAIN, *SEARCH, "n_jobs")
        with placed_in_files([one.source for one in sound]):
            return calibrate(
                [one.potentials for one in sound if one.potentials is not None],
                truths,
                likelihoods=self.inputs.adapter.scores_are_likelihoods,
                progress=self.args.progress,
                **dict(options.without("calibration").given, **more),
            )

    def _score(
        self, sequences: list[FileSequence], truths: TextTruths | None
    ) -> list[ScoredSequence]:
        batch = list(map(ScoredSequence, sequences))
        sound = [one for one in batch if one.source.error is None]
        results = [one.source.frames for one in sound]
        if sound and not isinstance(results[0], Potentials):
            results = Batch.of(self.inputs.adapter, results).read("collect")
        for one, result in zip(sound, results, strict=True):
            if isinstance(result, InputError):
                blame(one.source, result, columns=result.frame is None)
                continue
            try:
                one.truth = truths.read(one.source) if truths else None
                one.potentials = result
            except InputError as error:
                blame(one.source, error)
        return batch


def _kept_options(args: argparse.Namespace, saved: Options, will_fit: bool) -> Options:
    """A saved estimator's, with the calibration in force and whether labels are learnt."""
    options = saved.replaced(calibration=args.calibration or saved.calibration)
    has_matching = options.calibration is not None and options.calibration.matching is not None
    if args.labels == [LEARN] or (has_matching and not args.labels):
        if args.fit:
            raise UsageError(
                "--fit replaces the whole calibration, learnt labels included, and reads no true "
                "labels to learn them from. Use --calibrate; or if they are learnt, leave out --fit"
            )
        options = options.replaced(labels=LEARN)
    elif has_matching and not will_fit:
        raise UsageError("the calibration has learnt its labels, so it takes no other --labels")
    elif args.labels:
        options = options.without("labels")
    return options.without("calibration") if will_fit else options


def _tell(n_sequences: int, with_or_without: str, lines: Iterable[str]) -> None:
    say(f"fitted {with_or_without} labels, on {n_sequences:,} sequence{'s' * (n_sequences > 1)}:")
    for line in lines:
        say(f"  {with_flags(line)}")


def _batched(sequences: Iterable[FileSequence]) -> Iterator[list[FileSequence]]:
    batch: list[FileSequence] = []
    n_frames, started = 0, time.monotonic()
    try:
        for sequence in sequences:
            batch.append(sequence)
            n_frames += sequence.n_frames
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
