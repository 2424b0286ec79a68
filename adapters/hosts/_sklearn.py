"""scikit-learn: a pipeline or a search around a host, and any classifier of single frames."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from runless.inference import InputError, Potentials
from runless.inference.internal import Options, is_instance

from ..reading._base import Path, WrappingAdapter
from ..reading._registry import read_host
from ..reading._splitting import Piece, depth, only_sequence
from ..reading._steps import StepReader
from ._frame_model import FrameModel


@dataclass(frozen=True, eq=False)
class Transformed(Piece):
    """A sequence that has been through the steps before the host."""


class SklearnAdapter(WrappingAdapter):
    supports = "a scikit-learn Pipeline or search around one of these; a classifier of frames"
    options = frozenset({"missing", "states"})

    @classmethod
    def accepts(cls, model: object) -> bool:
        return _is_wrapper(model) or _is_classifier(model)

    def __init__(self, model: Any, **options: Any) -> None:
        transformers, host = unwrap(model)
        steps = [step.transform for step in transformers]
        names = list(getattr([*transformers, host][0], "feature_names_in_", ()))
        if _is_classifier(host):
            steps.append(host.predict_proba)
            host = FrameModel(states=_classes(host))
        super().__init__(read_host(host, Options(**options)).adapter)
        self._steps: StepReader | None = None
        if steps:
            are_apart = all(map(_keeps_frames_apart, transformers))
            skips = options.get("missing") == "skip"
            self._steps = StepReader(steps, names, self._inner, are_apart=are_apart, skips=skips)
            self._rows, self.scores_are_reproducible = self._steps, False
            self.scores_frames_alone &= are_apart

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        if isinstance(X, Transformed):
            return [X]
        if isinstance(X, list | tuple) and all(isinstance(item, Transformed) for item in X):
            return list(X)
        sequences = (self._steps or self._inner).split(X, lengths)
        return [
            Transformed(one, one.fault if isinstance(one, Piece) else None) for one in sequences
        ]

    def read_one(self, x: Any) -> Potentials:
        is_split = self.takes_rows or isinstance(x, Transformed)
        return self._inner.read_one(only_sequence(self._scorable(x if is_split else [x], None)))

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        return self._inner.read(self._scorable(X, lengths), errors=errors)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        return self._inner.host_paths(self._scorable(X, lengths))

    def _scorable(self, X: Any, lengths: Any) -> list[Any]:
        return [one.frames for one in self.split(X, lengths)]

    def _unscored(self, x: Any, n_frames: int) -> Any:
        return self._steps.unscored(x) if self._steps else self._inner._unscored(x, n_frames)


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """The transformers that `model.predict` applies, and the estimator that it then asks."""
    transformers: list[Any] = []
    while _is_wrapper(model):
        if is_instance(model, "sklearn.pipeline", "Pipeline"):
            *before, model = (step for _, step in model.steps)
            transformers += [step for step in before if step is not None and step != "passthrough"]
        elif is_instance(model, "sklearn.frozen", "FrozenEstimator"):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            raise InputError(f"this {type(model).__name__} is not fitted, or has refit=False")
    return transformers, model


def _is_wrapper(model: object) -> bool:
    """A classifier that tunes itself has `refit` as a search does, but answers for itself."""
    is_search = hasattr(model, "estimator") and hasattr(model, "refit")
    return (
        is_instance(model, "sklearn.pipeline", "Pipeline")
        or is_instance(model, "sklearn.frozen", "FrozenEstimator")
        or (is_search and not is_instance(model, "sklearn.base", "ClassifierMixin"))
    )


def _is_classifier(model: object) -> bool:
    if isinstance(model, type) or not hasattr(model, "predict_proba"):
        return False
    return hasattr(model, "classes_") or is_instance(model, "sklearn.base", "ClassifierMixin")


def _classes(classifier: Any) -> Any:
    classes = getattr(classifier, "classes_", None)
    if classes is None:
        raise InputError(f"this {type(classifier).__name__} is not fitted: it has no classes_")
    if any(map(depth, classes)):
        raise InputError(f"this {type(classifier).__name__} has several outputs; it needs one")
    return classes


def _keeps_frames_apart(step: Any) -> bool:
    """Whether it is one of scikit-learn's own, with no function of the user's inside it."""
    parts = [step, *step.get_params(deep=True).values()] if hasattr(step, "get_params") else [step]
    return all(
        type(part).__module__.startswith("sklearn.")
        and not is_instance(part, "sklearn.preprocessing", "FunctionTransformer")
        for part in parts
        if hasattr(part, "transform")
    )
