"""scikit-learn: a pipeline or a search around a host, and any classifier of single frames."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from runless.inference import InputError, Potentials
from runless.inference.internal import Array, Options, as_numbers, by_name, is_instance

from ..reading._base import Path, WrappingAdapter, only_sequence
from ..reading._registry import read_host
from ..reading._splitting import Piece, as_list, cut, depth, holds_sequences, padded_shape, unpad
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
        self._steps = [step.transform for step in transformers]
        self._names = getattr([*transformers, host][0], "feature_names_in_", None)
        if _is_classifier(host):
            self._steps.append(host.predict_proba)
            host = FrameModel(states=_classes(host))
        super().__init__(read_host(host, Options(**options)).adapter)
        self._keeps_frames_apart = all(map(_keeps_frames_apart, transformers))
        self.scores_frames_alone &= self._keeps_frames_apart
        self.scores_are_reproducible &= not self._steps

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        if isinstance(X, Transformed):
            return [X]
        if isinstance(X, list | tuple) and all(isinstance(item, Transformed) for item in X):
            return list(X)
        sequences = self._transform(X, lengths) if self._steps else self._inner.split(X, lengths)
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

    def _transform(self, X: Any, lengths: Any) -> list[Any]:
        """The steps see X as the model's own `predict` would: all of it, at once.

        Only a batch, which the `predict` of a host of rows does not take, goes through by sequence.
        """
        if not self.takes_rows:
            return self._inner.split(self._apply(X if lengths is None else cut(X, lengths)))
        if padded_shape(X, self.batch_axis):
            return self._transform_each(unpad(X, lengths, self.batch_axis))
        is_listed = isinstance(X, list | tuple) or (hasattr(X, "shape") and holds_sequences(X))
        may_be_batch = is_listed and lengths is None and all(map(depth, X))
        if may_be_batch and any(depth(item) >= 2 for item in X):
            return self._transform_each(as_list(X))
        try:
            return self._inner.split(self._apply(X), lengths)
        except InputError:
            if lengths is not None and self._keeps_frames_apart and hasattr(X, "shape"):
                return self._transform_each(cut(X, lengths))  # to tell which sequence is at fault
            if may_be_batch:  # lists of frames that are no rows, such as dicts or texts
                sequences = self._transform_each(as_list(X))
                if not all(isinstance(one, Piece) and one.fault for one in sequences):
                    return sequences
            raise

    def _transform_each(self, sequences: list[Any]) -> list[Any]:
        def transform(sequence: Any) -> Any:
            try:
                return only_sequence(self._inner.split(self._apply(sequence)))
            except InputError as fault:
                return Piece(fault=fault)

        return list(map(transform, sequences))

    def _apply(self, X: Any) -> Any:
        if self._names is not None:
            X = by_name(X, self._names.tolist(), (1,))
        try:
            return self._through_steps(X)
        except InputError:
            if not (self.takes_rows and self._keeps_frames_apart and (gaps := _gaps(X)).any()):
                raise
        # Frames of NaN go round the steps, for the host to skip, mask or refuse by their place.
        rows = X[~gaps] if hasattr(X, "shape") else list(compress(X, ~gaps))
        observed = as_numbers(self._through_steps(rows), "X")
        whole = np.full((len(gaps), *observed.shape[1:]), np.nan)
        whole[~gaps] = observed
        return whole

    def _through_steps(self, X: Any) -> Any:
        step: Callable[[Any], Any]
        for step in self._steps:
            try:
                X = step(X)
            except MemoryError:
                raise
            except Exception as error:
                name = type(getattr(step, "__self__", step)).__name__
                raise InputError(f"the model's {name} cannot take it: {error}") from error
        return X.toarray() if hasattr(X, "toarray") else X


def _gaps(X: Any) -> Array:
    """Which rows are all NaN; just False if X is not a table of numbers."""
    try:
        rows = as_numbers(X, "X")
    except InputError:
        rows = np.empty(0)
    return np.asarray(np.isnan(rows).all(axis=1) if rows.ndim == 2 else False)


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
    return (
        is_instance(model, "sklearn.pipeline", "Pipeline")
        or is_instance(model, "sklearn.frozen", "FrozenEstimator")
        or (hasattr(model, "estimator") and hasattr(model, "refit"))  # a search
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
