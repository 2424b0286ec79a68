"""Scorers for scikit-learn's cross-validation and grid search."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from runless.adapters.internal import unwrap
from runless.inference.internal import RUN, Options, one_of, takes, warn

from ._estimator import PARAMETERS, Upgraded, request_metadata


@takes(*PARAMETERS, unlisted=["tolerance", "calibrate"])
def make_scorer(metric: str = "eds", **options: Any) -> Callable[..., float]:
    """A `scoring=` for scikit-learn that measures orders of labels, in percent.

    It scores an upgraded model with that model's own options, also at the end of a pipeline; only
    `errors`, `n_jobs`, `client` and `progress` apply from here. Any other model, such as a CRF
    whose penalty is being tuned, is first upgraded with the options below.

    Args:
        metric: "eds", the edit score, or "exact", the share of orders with no error.
        **options: any other keyword is an error, which names the nearest option.

    Returns:
        A function `scorer(model, X, y)`, where `y` holds orders or frame labels. It also takes
        `lengths`, `mask`, `priors` and `sample_weight`, and asks for them where scikit-learn
        routes metadata.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> runless.make_scorer("exact")(model, [x, x], [["rest", "walk"], ["walk"]])
        50.0
    """
    one_of("metric", metric, ("eds", "exact"))
    # A search would turn any mistake into NaN scores, so all that can be is checked now.
    return _Scorer(_score, metric, Options(**options).check().given)


class _Scorer(partial[float]):
    def get_metadata_routing(self) -> Any:
        return request_metadata(self, score=("sample_weight",))

    def __reduce__(self) -> tuple[Any, ...]:
        metric, options = self.args  # A client cannot be pickled.
        return _Scorer, (self.func, metric, Options(**options).without("client").given)


def _score(
    metric: str,
    options: dict[str, Any],
    estimator: Any,
    X: Any,
    y: Any,
    lengths: Any = None,
    sample_weight: Any = None,
    **of_call: Any,
) -> float:
    transformers, upgraded = unwrap(estimator)
    if isinstance(upgraded, Upgraded):
        for transformer in transformers:
            X = transformer.transform(X)
        of_call = {name: options[name] for name in RUN if name in options} | of_call
        if (given := Options(**options).without(*RUN)) != upgraded._read_options().only(
            *given.given
        ):
            warn(
                f"an upgraded model is scored with its own options, and not with the scorer's "
                f"({', '.join(given.given)}); give these to upgrade"
            )
    else:
        upgraded = Upgraded(estimator, **options)
    score: float = upgraded._measure(metric, X, y, lengths, sample_weight, **of_call)
    return score
