"""Scorers for scikit-learn's cross-validation and grid search."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ._estimator import Upgraded
from .inference._checks import one_of


def make_scorer(metric: str = "eds", **options: Any) -> Callable[[Any, Any, Any], float]:
    """A `scoring=` that gives "eds" or "exact", in percent, against orders or frame labels.

    It scores an upgraded model as it is. A bare host, such as a CRF whose penalty is being tuned,
    is first upgraded with `options`.
    """
    one_of("metric", metric, ("eds", "exact"))
    Upgraded(None, **options)  # a search would turn a misspelt option into NaN scores
    return partial(_score, metric, options)


def _score(metric: str, options: dict[str, Any], estimator: Any, X: Any, y: Any) -> float:
    from .evaluation import edit_score, exact_score

    upgraded = estimator if isinstance(estimator, Upgraded) else Upgraded(estimator, **options)
    measure = edit_score if metric == "eds" else exact_score
    return measure(*upgraded._truths_and_predictions(X, y, None, {}))
