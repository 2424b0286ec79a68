"""Scorers for scikit-learn's cross-validation and grid search."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from runless.adapters.internal import skips, unwrap
from runless.inference.internal import one_of, read_tags, whole_number

from ._estimator import Upgraded


def make_scorer(metric: str = "eds", **options: Any) -> Callable[..., float]:
    """A `scoring=` that measures orders of labels, in percent.

    It scores an upgraded model as it is, also at the end of a pipeline. Any other model, such as a
    CRF whose penalty is being tuned, is first upgraded with the options below. The scorer is called
    as `scorer(model, X, y)`, where `y` holds orders or frame labels, and also takes `lengths=`,
    `mask=`, `priors=` and `sample_weight=`.

    Args:
        metric: "eds", the edit score, or "exact", the share of orders with no error.
        method: the decoder: "map", "edit", "positionwise", "viterbi" or "framewise".
        labels: a label for each state, or "bio" to read tags such as B-PER.
        ignore: labels that are dropped after collapsing, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration, grammar: a `Calibration` and a `Grammar`, or their paths.
        lexicon: a `Lexicon` or a list of orders, among which "map" chooses.
        length, budget, samples, seed: the number of labels, if known; the search's allowance of
            prefixes; and the number and the seed of the draws of "edit".
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved.
        n_jobs: how many threads to use.
    """
    one_of("metric", metric, ("eds", "exact"))
    # A search would turn any mistake into NaN scores, so all that can be is checked now.
    unbound = Upgraded(None, **options)
    unbound._decoder()([], unbound.n_jobs)
    skips(unbound.missing)
    if isinstance(unbound.labels, str):
        read_tags(["O"], unbound.labels, ())
    if unbound.min_duration is not None and not isinstance(unbound.min_duration, Mapping):
        whole_number("min_duration", unbound.min_duration, 1)
    return partial(_score, metric, {name: getattr(unbound, name) for name in options})


def _score(
    metric: str,
    options: dict[str, Any],
    estimator: Any,
    X: Any,
    y: Any,
    lengths: Any = None,
    sample_weight: Any = None,
    **host: Any,
) -> float:
    transformers, upgraded = unwrap(estimator)
    if isinstance(upgraded, Upgraded):
        for transformer in transformers:
            X = transformer.transform(X)
    else:
        upgraded = Upgraded(estimator, **options)
    score: float = upgraded._measure(metric, X, y, lengths, sample_weight, host)
    return score
