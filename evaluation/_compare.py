"""Every decoder on a user's own model and data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from runless.adapters.internal import Batch, read_batch, settled
from runless.inference import METHODS, InputError
from runless.inference.internal import (
    CalibrationSpec,
    GrammarSpec,
    LabelSpec,
    LexiconSpec,
    MinDuration,
    as_lexicon,
    one_of,
    progress_bar,
    read_calibration,
    read_grammar,
    read_ignored,
    whole_number,
)

from ._answers import Reference, ask, ask_host
from ._evaluator import Comparison, Evaluator, list_decoders
from ._intervals import number_groups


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
    lexicon: LexiconSpec | None = None,
    grammar: GrammarSpec = None,
    seed: int = 0,
    progress: bool | None = None,
    **host_options: Any,
) -> Comparison:
    """Score each decoder, and the host's own, on sequences that the model was not fitted to.

    Args:
        model: a fitted model of a supported host, or a list of `Potentials`. An `Upgraded` stands
            for its model, and its options and calibration for those that are not given here.
        X: the sequences, as the host's `predict` takes them or as a list. None for `Potentials`.
        truths: each sequence's order of labels, or its label at every frame, which may be laid
            out like X. Frame labels add segmental F1 to the table.
        lengths: each sequence's number of frames, if X holds them end to end or padded.
        methods: the decoders to run, of "map", "edit", "positionwise", "viterbi" and "framewise".
        groups: a recording or writer for each sequence, where sequences are not independent.
            The intervals then resample whole groups. With `lengths` there may be one a frame.
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads tags such as B-PER. Default: the state names.
        ignore: labels that are dropped from answers and truths, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration` or its path, fitted on other sequences.
        lexicon: a `Lexicon` or a list of orders. It adds a row for "map" within it.
        grammar: a `Grammar` or its path. If this, `calibration` or `min_duration` is given, each
            method gets a second row that uses them all.
        seed: for the bootstrap and for the draws of "edit".
        progress: whether to show a bar. By default only for long work at a terminal or notebook.
        host_options: `states`, a name for each state; `missing="skip"`, to treat NaN as
            unobserved; and `mask` and `priors`, laid out like X.
    """
    chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for method in chosen:
        one_of("a method", method, METHODS)
    given: dict[str, Any] = {"labels": labels, "ignore": read_ignored(ignore) or None}
    given |= {"lexicon": lexicon, "grammar": grammar}
    given |= {"calibration": calibration, "min_duration": min_duration}
    own = _options_of(model)
    options = own | {name: value for name, value in given.items() if value is not None}
    host_options = {name: own.get(name) for name in ("states", "missing")} | host_options
    batch = read_batch(own.get("model", model), X, lengths, **host_options)

    shared = {
        "labels": settled(options.get("labels")),
        "ignore": read_ignored(options.get("ignore")),
    }
    reference = _read_reference(batch, truths, groups, shared)
    answers = {"host": ask_host(batch, **shared)} if batch.has_host else {}
    decoders = list_decoders(
        chosen,
        shared := shared | {"seed": whole_number("seed", seed)},
        {
            "calibration": read_calibration(options.get("calibration")),
            "min_duration": options.get("min_duration"),
            "grammar": read_grammar(options.get("grammar")),
        },
        None if options.get("lexicon") is None else as_lexicon(options["lexicon"]),
    )
    if not batch.has_host:
        decoders = {"viterbi": {"method": "viterbi", **shared}} | decoders
    with progress_bar(progress, "comparing", len(decoders), " decoders") as advance:
        for name, decoder in decoders.items():
            if decoder["method"] == own.get("method"):
                decoder |= {option: own[option] for option in ("length", "budget", "samples")}
            answers[name] = ask(batch, align=bool(reference.spans), **decoder)
            advance(1)
    evaluator = Evaluator(seed)
    evaluator.add(reference, answers)
    return evaluator.comparison()


def _options_of(model: Any) -> dict[str, Any]:
    """Those of an `Upgraded`, whose class lies above this package. A host has none."""
    if not hasattr(model, "top_k") or not hasattr(model, "get_params"):
        return {}
    fitted = getattr(model, "calibration_", model.calibration)
    return {**model.get_params(), "calibration": fitted}


def _read_reference(
    batch: Batch, truths: Any, groups: Iterable[Hashable] | None, labelling: dict[str, Any]
) -> Reference:
    if len(batch) < 2:
        raise InputError(f"a comparison needs at least two sequences, not {len(batch)}")
    read = batch.truths(truths, **labelling)
    spans = [one.spans for one in read if one.spans is not None]
    return Reference(
        [one.order for one in read],
        None if groups is None else number_groups(batch.groups(groups), len(read)),
        spans if len(spans) == len(read) else (),
    )
