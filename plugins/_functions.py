"""The functions that users start from. Their options are written out here, for editors."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from runless.adapters.internal import STREAM, Stream, adapter_options, read_batch
from runless.inference import Decoding, Posterior, Potentials
from runless.inference.internal import (
    CHAIN,
    FRAMES,
    HOST,
    OF_WHOLE_ORDERS,
    POSTERIOR,
    RUN,
    SEARCH,
    CalibrationSpec,
    GrammarSpec,
    LabelSpec,
    LexiconSpec,
    MinDuration,
    Options,
    Seed,
    takes,
)

from ._advice import warn_of_bare_classifier
from ._estimator import PARAMETERS, Upgraded


@takes(*PARAMETERS)
def upgrade(
    model: Any,
    *,
    calibrate: bool = True,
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
    tolerance: float = 1e-9,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    errors: str = "raise",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Upgraded:
    """Wrap a fitted model, so that `predict` gives the order of its states.

    Unlike `Upgraded(...)`, this checks the model and the options at once.

    Args:
        model: a fitted model of a supported host. Or an `Upgraded`, whose options and calibration
            apply unless they are given here. Or a list of `Potentials`.
        **options: any other keyword is an error, which names the nearest option.

    Returns:
        An estimator that is ready to predict. Its `fit` may improve it, with labels or without.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> runless.upgrade(model).predict([x, x[:2]])
        [('rest', 'walk'), ('rest',)]
    """
    named = {name: value for name, value in locals().items() if name != "options"}
    upgraded = Upgraded(**named, **options)
    upgraded._batch(None, None, {}).options.check()
    return upgraded


@takes(*HOST, *FRAMES, *CHAIN, *SEARCH, *RUN, unlisted=["tolerance"], of_adapters=adapter_options)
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
) -> list[Decoding]:
    """The order of states in each sequence.

    Args:
        model: a fitted model of a supported host. Or an `Upgraded`, whose options and calibration
            apply unless they are given here. Or `Potentials`, or a list of them, with no X.
        X: the input as the host's own `predict` takes it, or a list of sequences. A sequence of
            numbers has the shape (frames, features).
        lengths: each sequence's number of frames, if X holds them end to end or padded.
        **options: any that another package's adapter takes.

    Returns:
        A `Decoding` for each sequence, in order: a list, even for one sequence.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> (found,) = runless.decode(model, x)
        >>> found.sequence, round(found.probability, 3), found.certified
        (('rest', 'walk'), 0.808, True)
    """
    batch = read_batch(model, X, lengths, Options.of(locals()))
    decodings = batch.answer()
    warn_of_bare_classifier(model, batch.adapter, batch.options)
    return decodings


@takes(*HOST, *FRAMES, *POSTERIOR, of_adapters=adapter_options)
def posterior(
    model: Any,
    x: Any = None,
    *,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    grammar: GrammarSpec = None,
    budget: float | None = None,
    tolerance: float = 1e-9,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    mask: Any = None,
    priors: Any = None,
    **options: Any,
) -> Posterior:
    """The distribution over orders of labels for one sequence.

    Args:
        model: a fitted model of a supported host. Or an `Upgraded`, whose options and calibration
            apply unless they are given here. Or `Potentials`, with no x.
        x: one sequence, in the form that the host takes it, such as (frames, features).
        budget: the default for the posterior's searches: how many prefixes one may try before it
            answers without a proof.
        **options: any that another package's adapter takes.

    Returns:
        A `Posterior`, which gives probabilities, n-best lists, alignments and samples.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> print(*runless.posterior(model, x).top_k(2), sep="\\n")
        rest walk  (p = 0.808, certified)
        rest  (p = 0.0917, certified)
    """
    batch = read_batch(model, x, None, Options.of(locals()))
    found = batch.posterior()
    warn_of_bare_classifier(model, batch.adapter, batch.options)
    return found


@takes(*HOST, *FRAMES, of_adapters=adapter_options)
def potentials(
    model: Any,
    x: Any,
    *,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    mask: Any = None,
    priors: Any = None,
    **options: Any,
) -> Potentials:
    """The log-potentials that a model gives one sequence.

    Args:
        model: a fitted model of a supported host. Of an `Upgraded`, only the model, `states` and
            `missing` apply: these are the host's scores, before any calibration.
        x: one sequence, in the form that the host takes it, such as (frames, features).
        **options: any that another package's adapter takes.

    Returns:
        The (frames, states) emission scores, with the transition, start and end scores.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> runless.potentials(model, x).emission.shape
        (4, 2)
    """
    batch = read_batch(model, x, None, Options.of(locals()))
    return batch.adapter.read_one(batch.X)


@takes(*STREAM, unlisted=[*OF_WHOLE_ORDERS, "tolerance"])
def stream(
    model: Any,
    lag: int,
    *,
    method: str | None = None,
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    grammar: GrammarSpec = None,
    budget: float | None = None,
    samples: int | None = None,
    seed: Seed = 0,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    **options: Any,
) -> Stream:
    """Open a stream: one sequence, decoded while its frames arrive.

    Args:
        model: a fitted model of a host that scores frames one by one. Or an `Upgraded`, whose
            options and calibration apply unless they are given here.
        lag: a segment is final at most this many frames after it ends. Three times the mean
            duration of a segment loses next to nothing against decoding the whole. It must be at
            least `min_duration`.
        method: "map", "edit", "viterbi" or "auto". Default: what the calibration was fitted for,
            or "map".
        budget: how many prefixes the search may try in each window of `lag + 1` frames.
        **options: any other keyword is an error, which names the nearest option.

    Returns:
        A `Stream`, to which frames are pushed.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> live = runless.stream(model, lag=10)
        >>> segments = live.push(x) + live.close()
        >>> [(one.label, one.start, one.stop) for one in segments]
        [('rest', 0, 2), ('walk', 2, 4)]
    """
    named = {name: value for name, value in locals().items() if name != "options"}
    live = Stream(**named, **options)
    warn_of_bare_classifier(model, live._adapter, live._options)
    return live
