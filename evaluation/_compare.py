"""Every decoder on a user's own model and data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

from runless.adapters.internal import adapter_options, read_batch, renumbered, warn_of_failures
from runless.inference import METHODS, InputError
from runless.inference.internal import (
    AUTO,
    CHAIN,
    FRAMES,
    HOST,
    RUN,
    SEARCH,
    CalibrationSpec,
    GrammarSpec,
    LabelSpec,
    LexiconSpec,
    MinDuration,
    Options,
    labels_in_force,
    one_of,
    progress_bar,
    takes,
    warn_if_mismatched,
)

from ._answers import Answers, ask_host, have_labels, timed
from ._evaluator import Comparison, Decoded, Evaluator, list_decoders
from ._intervals import number_groups
from ._stretches import are_few_and_long


@takes(
    *(name for name in (*HOST, *FRAMES, *CHAIN, *SEARCH, *RUN) if name != "method"),
    of_adapters=adapter_options,
    none_overrides=False,
)
def compare(
    model: Any,
    X: Any,
    truths: Any,
    lengths: Any = None,
    *,
    methods: Iterable[str] = METHODS,
    groups: Iterable[Hashable] | None = None,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    grammar: GrammarSpec = None,
    lexicon: LexiconSpec | None = None,
    budget: float | None = None,
    seed: int = 0,
    errors: str = "raise",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Score each decoder, and the host's own, on sequences that the model was not fitted to.

    With `calibration`, `min_duration` or `grammar`, each method gets a second row that uses them
    all. Other options apply to the rows of the methods that take them. One long recording is
    enough: with up to four and no `groups`, the intervals of EDS also resample stretches of them.

    Args:
        model: a fitted model of a supported host, or a list of `Potentials`. Or an `Upgraded`,
            whose options and calibration apply unless others are given here.
        X: the sequences, as the host's `predict` takes them or as a list. None for `Potentials`.
        truths: each sequence's order of labels, or its label at every frame, which may be laid
            out like X. Frame labels add segmental F1 to the table. Only labelled frames are scored.
        lengths: each sequence's number of frames, if X holds them end to end or padded.
        methods: the decoders to run, of "map", "edit", "positionwise", "viterbi" and "framewise".
            "auto" is whichever the calibration was fitted for.
        groups: a recording or writer for each sequence, where sequences are not independent.
            The intervals then resample whole groups. With `lengths` there may be one a frame.
        lexicon: a `Lexicon` or a list of orders. It adds a row for "map" within it.
        **options: any that another package's adapter takes.

    Returns:
        A `Comparison`, which prints as a table of scores, and of gains with 95% intervals.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> from runless.evaluation import compare
        >>> result = compare(model, [x, x[:2]], [["rest", "walk"], ["rest"]], methods=["map"])
        >>> [(row["decoder"], row["eds"]) for row in result.rows]
        [('host', 100.0), ('map', 100.0)]
    """
    batch = read_batch(model, X, lengths, given := Options.of(locals()))
    chosen = [methods] if isinstance(methods, str) else list(methods)
    decoders = list_decoders([one_of("a method", one, (*METHODS, AUTO)) for one in chosen], given)
    if not batch.has_host:
        decoders = {"viterbi": list_decoders(["viterbi"], given)["viterbi"]} | decoders
    readings = batch.read()
    read, groups = batch.truths(truths, readings), batch.groups(groups)
    places = list(compress(range(len(read)), have_labels(read)))
    warn_if_mismatched(readings, read, given)
    scored = batch if len(places) == len(read) else batch.take(places)
    found = {}
    with progress_bar(given.progress, "comparing", len(decoders), " decoders") as advance:
        for name, decoder in decoders.items():
            with renumbered(places):
                found[name] = timed(replace(scored, options=decoder.replaced(progress=False)))
            advance(1)

    # A sequence that fails under one decoder is left out for all, so that they stay paired.
    failures: list[InputError | None] = [None] * len(read)
    for at, *row in zip(places, *(decodings for decodings, _ in found.values()), strict=True):
        if met := [one for one in (readings[at], *row) if isinstance(one, InputError)]:
            failures[at], met[0].sequence = met[0], at
    warn_of_failures(failures, "are left out")
    kept = [failures[at] is None for at in places]
    if not any(kept):
        raise InputError("no sequence could be scored")
    places = list(compress(places, kept))
    scored = scored if all(kept) else batch.take(places)
    readings, read = [readings[at] for at in places], [read[at] for at in places]
    numbers = None
    if groups is not None:
        is_one_enough = len(read) == 1 or are_few_and_long(read)
        numbers = number_groups([groups[at] for at in places], len(read), may_be_one=is_one_enough)

    answers: dict[str, Answers | Decoded] = {}
    if batch.has_host:
        answers["host"] = ask_host(scored, labels_in_force(given).of_states, given.ignore)
    for name, (decodings, seconds) in found.items():
        answers[name] = Decoded(decoders[name], list(compress(decodings, kept)), seconds)
    evaluator = Evaluator(given)
    evaluator.add(readings, read, answers, numbers, f1=all(one.spans is not None for one in read))
    return evaluator.comparison()
