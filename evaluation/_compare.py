"""Every decoder on a user's own model and data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from ..adapters import adapter_for
from ..inference import METHODS, InputError, Potentials
from ..inference._checks import one_of, whole_number
from ..inference._durations import MinDuration
from ..inference._labelling import LabelSpec, as_labels, make_labelling, preview, read_ignored
from ..inference._lexicon import LexiconSpec, as_lexicon
from ..inference._model import CalibrationSpec, read_calibration
from ..inference._orders import true_orders, truth_of_each
from ._answers import Batch, Truth
from ._evaluator import Comparison, Evaluator, list_decoders
from ._intervals import number_groups
from ._segments import Span, path_spans, runs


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
    seed: int = 0,
    **host_options: Any,
) -> Comparison:
    """Score each decoder, and the host's own, on sequences that the model was not fitted to.

    Args:
        model, X, lengths: as for `runless.decode`. For a list of `Potentials`, X is None.
        truths: each sequence's order of labels, or its label at every frame. Frame labels add
            segmental F1 to the table.
        groups: a recording or writer for each sequence, where sequences are not independent.
        labels, ignore: as for `Posterior`.
        min_duration, calibration: add a row for each method that uses them.
        lexicon: adds a row for "map" within it.
        seed: for the bootstrap and for "edit".
    """
    chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for method in chosen:
        one_of("a method", method, METHODS)
    batch = _read_batch(model, X, lengths, host_options)
    ignored = read_ignored(ignore)
    truth = _read_truth(batch.read(), truths, groups, labels, ignored, whole_number("seed", seed))
    decoders = list_decoders(
        chosen,
        shared := {"labels": labels, "ignore": ignored, "seed": seed},
        {"calibration": read_calibration(calibration), "min_duration": min_duration},
        None if lexicon is None else as_lexicon(lexicon),
    )
    if batch.adapter is None:
        answers, decoders = {}, {"viterbi": {"method": "viterbi", **shared}} | decoders
    else:
        answers = {"host": batch.ask_host(labels, ignored)}
    for name, options in decoders.items():
        answers[name] = batch.ask(align=bool(truth.spans), **options)
    evaluator = Evaluator(seed)
    evaluator.add(truth, answers)
    return evaluator.comparison()


def _read_batch(model: Any, X: Any, lengths: Any, host_options: dict[str, Any]) -> Batch:
    if isinstance(model, list | tuple) and all(isinstance(one, Potentials) for one in model):
        if X is not None or lengths is not None or host_options:
            raise InputError("Potentials already hold their input, so X must be None")
        return Batch(None, model)
    sequences = adapter_for(model, **host_options).split(X, lengths)
    # Each sequence now carries its share of the options that go frame by frame.
    return Batch(adapter_for(model, **host_options | {"priors": None, "mask": None}), sequences)


def _read_truth(
    potentials: list[Potentials],
    truths: Any,
    groups: Iterable[Hashable] | None,
    labels: LabelSpec,
    ignored: Sequence[Hashable],
    seed: int,
) -> Truth:
    if len(potentials) < 2:
        raise InputError(f"a comparison needs at least two sequences, not {len(potentials)}")
    listed = truth_of_each(potentials, truths)
    listed = [as_labels("a truth", one) if isinstance(one, Iterable) else one for one in listed]
    orders = true_orders(potentials, listed, labels, ignored)

    known = make_labelling(potentials[0].states, labels).labels
    if any(orders) and not any(label in known for order in orders for label in order):
        true = list(dict.fromkeys(label for order in orders for label in order))
        raise InputError(
            f"the truths hold {preview(true)}, but the model's labels are {preview(known)}; "
            f"name its states with labels="
        )
    spans = []
    if list(map(len, listed)) == [len(one.emission) for one in potentials]:
        spans = [
            [span for span in _true_spans(frames, one, labels) if span[0] not in ignored]
            for frames, one in zip(listed, potentials, strict=True)
        ]
    return Truth(orders, None if groups is None else number_groups(groups, len(orders)), spans)


def _true_spans(frames: list[Hashable], potentials: Potentials, labels: LabelSpec) -> list[Span]:
    """Frames may be named by label, by tag or by state, as for `true_orders`."""
    rule, names = make_labelling(potentials.states, labels), list(dict.fromkeys(frames))
    if not set(names) <= set(rule.labels):
        if isinstance(labels, str):
            return path_spans(frames, names, make_labelling(names, labels))
        if set(names) <= set(potentials.states):
            return path_spans(frames, potentials.states, rule)
    return runs(frames)
