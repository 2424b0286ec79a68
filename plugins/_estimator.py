"""A scikit-learn-style estimator around a host model, without depending on scikit-learn."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, cast

from .adapters import adapter_for
from .inference import (
    Calibration,
    Decoding,
    InputError,
    Posterior,
    Potentials,
    calibrate,
    decode_all,
)
from .inference._batch import at_sequence, count_threads, map_threads, read_options
from .inference._decoders import DECODER_OPTIONS, Seed
from .inference._durations import MinDuration
from .inference._labelling import LabelSpec
from .inference._lexicon import LexiconSpec, as_lexicon
from .inference._model import MODEL_OPTIONS, CalibrationSpec
from .inference._orders import Order, true_orders

_PICKLE_VERSION = 1


def upgrade(model: Any, **options: Any) -> Upgraded:
    """Wrap a fitted model, so that `predict` gives the order of its states. See `Upgraded`."""
    upgraded = Upgraded(model, **options)
    upgraded._check()
    return upgraded


@dataclass(eq=False, repr=False)
class Upgraded:
    """Decodes with a fitted host model, which it never changes or retrains.

    It is ready to predict at once; `fit` adds a calibration. The parameters are the options of
    `runless.decode`, and `calibrate=False`, which makes `fit` do nothing. Every method takes the
    input as `decode` does, and the host's `priors=` or `mask=` for that input.

    Attributes:
        calibration_: what `fit` chose. It takes the place of `calibration`.
    """

    model: Any
    _: KW_ONLY
    method: str = "map"
    labels: LabelSpec = None
    ignore: Iterable[Hashable] = ()
    min_duration: MinDuration = None
    calibration: CalibrationSpec = None
    calibrate: bool = True
    lexicon: LexiconSpec | None = None
    length: int | None = None
    budget: float | None = None
    samples: int | None = None
    seed: Seed = 0
    tolerance: float = 1e-9
    missing: str = "raise"
    states: Iterable[Hashable] | None = None
    n_jobs: int | None = None

    def fit(self, X: Any, y: Any, lengths: Any = None, **host: Any) -> Upgraded:
        """Calibrate on held-out sequences. `y` has each one's order of labels, or frame labels."""
        if self.calibrate:
            options: dict[str, Any] = {**self._options(), "calibration": None}
            self.calibration_: Calibration = calibrate(self._read(X, lengths, host), y, **options)
        return self

    def predict(self, X: Any, lengths: Any = None, **host: Any) -> list[Order]:
        """The order of labels in each sequence."""
        return [decoding.sequence for decoding in self.decode(X, lengths, **host)]

    def decode(self, X: Any, lengths: Any = None, **host: Any) -> list[Decoding]:
        """The same, with probabilities."""
        return self._decode(self._read(X, lengths, host))

    def top_k(self, X: Any, k: int, lengths: Any = None, **host: Any) -> list[list[Decoding]]:
        """The k most probable orders of each sequence; the k best words if there is a lexicon."""
        if self.length is not None:
            raise InputError("top_k takes no length=")
        lexicon = None if self.lexicon is None else as_lexicon(self.lexicon)
        options = read_options(self.method, self._options_among(MODEL_OPTIONS))[0]

        def best(task: tuple[int, Potentials]) -> list[Decoding]:
            try:
                post = Posterior(task[1], **options)
            except InputError as error:
                raise at_sequence(error, task[0]) from None
            return post.top_k(k, budget=self.budget) if lexicon is None else post.rank(lexicon, k)

        return map_threads(
            best, enumerate(self._read(X, lengths, host)), count_threads(self.n_jobs)
        )

    def posterior(self, x: Any, **host: Any) -> Posterior:
        """The distribution over orders for one sequence."""
        potentials = adapter_for(self.model, **self._host_options(host)).read_one(x)
        return Posterior(potentials, tolerance=self.tolerance, **self._options_among(MODEL_OPTIONS))

    def score(self, X: Any, y: Any, lengths: Any = None, **host: Any) -> float:
        """EDS, in percent. `y` is as for `fit`."""
        from .evaluation import edit_score

        return edit_score(*self._truths_and_predictions(X, y, lengths, host))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. The host's own are left out, since it is never refitted."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Upgraded:
        known = self.get_params()
        if unknown := [name for name in params if name not in known]:
            raise InputError(f"{unknown[0]!r} is not a parameter; they are {', '.join(known)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = [
            f", {field.name}={reprlib.repr(value)}"
            for field in fields(self)[1:]
            if type(value := getattr(self, field.name)) is not type(field.default)
            or value != field.default
        ]
        return f"Upgraded({type(self.model).__name__}{''.join(changed)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_version")) != _PICKLE_VERSION:
            raise InputError(
                f"this estimator was pickled in format {version}; this release reads "
                f"{_PICKLE_VERSION}"
            )
        vars(self).update(state)

    def __sklearn_clone__(self) -> Upgraded:
        """Forget what `fit` found, and keep the fitted host, which plain cloning would reset."""
        return replace(self)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=True), requires_fit=False)

    def _check(self) -> None:
        """Fail now on what would fail for every input."""
        adapter_for(self.model, **self._host_options({}))
        decode_all([], n_jobs=self.n_jobs, **self._options())

    def _host_options(self, host: dict[str, Any]) -> dict[str, Any]:
        return {"missing": self.missing, "states": self.states} | host

    def _read(self, X: Any, lengths: Any, host: dict[str, Any]) -> list[Potentials]:
        adapter = adapter_for(self.model, **self._host_options(host))
        return cast("list[Potentials]", adapter.read(X, lengths))

    def _decode(self, potentials: list[Potentials]) -> list[Decoding]:
        return decode_all(potentials, n_jobs=self.n_jobs, **self._options())

    def _truths_and_predictions(
        self, X: Any, y: Any, lengths: Any, host: dict[str, Any]
    ) -> tuple[list[Order], list[Decoding]]:
        potentials = self._read(X, lengths, host)
        return true_orders(potentials, y, self.labels, self.ignore), self._decode(potentials)

    def _options(self) -> dict[str, Any]:
        return self._options_among(("method", *MODEL_OPTIONS, *DECODER_OPTIONS))

    def _options_among(self, names: tuple[str, ...]) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in names}
        return options | {"calibration": getattr(self, "calibration_", self.calibration)}
