"""From a model and its input to potentials, a posterior or decodings."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, Literal, overload

from runless.adapters import adapter_for
from runless.adapters.internal import read_batch, settled
from runless.inference import Decoding, InputError, Posterior, Potentials
from runless.inference.internal import (
    CalibrationSpec,
    GrammarSpec,
    LabelSpec,
    LexiconSpec,
    MinDuration,
    Seed,
)

from ._advice import warn_of_bare_classifier
from ._kept import decoder_for


def potentials(
    model: Any,
    x: Any,
    *,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    mask: Any = None,
    priors: Any = None,
    **host_options: Any,
) -> Potentials:
    """The log-potentials that a model gives one sequence.

    Args:
        model: a fitted model of a supported host.
        x: one sequence, in the form that the host takes it.
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        mask: 1 for each frame to keep and 0 for each to leave out.
        priors: (frames, states) probabilities, by which the scores are weighed.
        host_options: any that another package's adapter takes.
    """
    host_options.update(states=states, missing=missing, mask=settled(mask), priors=settled(priors))
    return adapter_for(model, **host_options).read_one(settled(x))


def posterior(
    model: Any,
    x: Any = None,
    *,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    grammar: GrammarSpec = None,
    tolerance: float = 1e-9,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    mask: Any = None,
    priors: Any = None,
    **options: Any,
) -> Posterior:
    """The distribution over orders of labels for one sequence.

    Args:
        model: a fitted model of a supported host. Or `Potentials`, with no x.
        x: one sequence, in the form that the host takes it.
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads tags such as B-PER. Default: the state names.
        ignore: labels that are dropped after collapsing, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration`, or the path of a saved one.
        grammar: a `Grammar` that weighs whole orders, or the path of a saved one.
        tolerance: the most mass that `length_distribution` may leave out.
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        mask: 1 for each frame to keep and 0 for each to leave out.
        priors: (frames, states) probabilities, by which the scores are weighed.
    """
    options.update(labels=settled(labels), ignore=settled(ignore), min_duration=min_duration)
    options.update(calibration=calibration, grammar=grammar, tolerance=tolerance)
    adapter = adapter_for(
        model, states=states, missing=missing, mask=settled(mask), priors=settled(priors)
    )
    found = Posterior(adapter.read_one(settled(x)), **options)
    if not adapter.has_transitions:
        warn_of_bare_classifier(model, options, stacklevel=2)
    return found


@overload
def decode(
    model: Any, X: Any = ..., lengths: Any = ..., *, errors: Literal["raise"] = ..., **options: Any
) -> list[Decoding]: ...
@overload
def decode(
    model: Any, X: Any = ..., lengths: Any = ..., *, errors: str, **options: Any
) -> list[Decoding | InputError]: ...
def decode(
    model: Any,
    X: Any = None,
    lengths: Any = None,
    *,
    method: str = "map",
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    grammar: GrammarSpec = None,
    lexicon: LexiconSpec | None = None,
    length: int | None = None,
    budget: float | None = None,
    samples: int | None = None,
    seed: Seed = 0,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    mask: Any = None,
    priors: Any = None,
    errors: str = "raise",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Any]:
    """The order of states in each sequence: always one result a sequence, in order.

    Args:
        model: a fitted model of a supported host. Or `Potentials`, or a list of them, with no X.
        X: the input as the host's own `predict` takes it, or a list of sequences.
        lengths: each sequence's number of frames, if X holds them end to end or padded.
        method: "map" for the most probable order, "edit" for the least expected edit distance,
            "positionwise" for the likeliest label at each position, or the collapsed path of
            "viterbi" or "framewise".
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads tags such as B-PER. Default: the state names.
        ignore: labels that are dropped after collapsing, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration`, or the path of a saved one.
        grammar: a `Grammar` that weighs whole orders, or the path of a saved one.
        lexicon: a `Lexicon` or a list of orders, among which "map" chooses.
        length: the number of labels, if it is known, for "map" and "positionwise".
        budget: how many prefixes the search may try before it answers without a proof.
        samples: how many orders "edit" draws.
        seed: for those draws.
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        mask: laid out like X: 1 for each frame to keep and 0 for each to leave out.
        priors: laid out like X: each frame's probabilities of the states, which weigh its scores.
        errors: "collect" puts a bad sequence's `InputError` in its place, and decodes the rest.
        n_jobs: how many threads to use; -1 for one a processor.
        client: a `distributed.Client`, to decode on its cluster.
        progress: whether to show a bar. By default only for long work at a terminal or notebook.
    """
    options.update(method=method, labels=settled(labels), ignore=settled(ignore))
    options.update(min_duration=min_duration, calibration=calibration, grammar=grammar)
    options.update(lexicon=settled(lexicon), length=length, budget=budget)
    options.update(samples=samples, seed=seed)
    batch = read_batch(model, X, lengths, states=states, missing=missing, mask=mask, priors=priors)
    if client is None:
        decodings = batch.decode_with(decoder_for(batch.adapter, options), errors, n_jobs, progress)
    else:
        from ._cluster import decode_on_cluster

        decodings = decode_on_cluster(client, batch, errors, n_jobs, progress, options)
    if not batch.adapter.has_transitions:
        warn_of_bare_classifier(model, options, stacklevel=2)
    return decodings
