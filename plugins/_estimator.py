"""A scikit-learn-style estimator around a host model, without depending on scikit-learn."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from runless.adapters.internal import (
    NO_SEGMENTS,
    Batch,
    adapter_options,
    read_batch,
    read_host,
    renumbered,
    settled,
    warn_of_failures,
)
from runless.inference import Calibration, Decoding, InputError, Posterior, Potentials
from runless.inference.internal import (
    CHAIN,
    FRAMES,
    HOST,
    LEARN,
    OPTIONS,
    POSTERIOR,
    RUN,
    SEARCH,
    ModelCache,
    Options,
    Order,
    Parameters,
    Query,
    as_numbers,
    is_learnt,
    n_best,
    read_list,
    superseded,
    takes,
    unknown_option,
    warn_if_mismatched,
    with_texts,
)

from ._advice import warn_of_bare_classifier
from ._predictions import Predictions

PARAMETERS = (*HOST, *CHAIN, *SEARCH, "tolerance", "calibrate", *RUN)

_PICKLE_VERSION = 3
_PLAIN = frozenset({type(None), bool, int, float, str})
_KEPT = ("_options", "_host", "_cache")
# A method takes any option for that call alone.
_overrides = takes(unlisted=[*PARAMETERS, *FRAMES], of_adapters=adapter_options)
_fit_options = takes(
    "n_jobs",
    "progress",
    unlisted=[*HOST, *FRAMES, "budget", "samples", "seed", "errors"],
    of_adapters=adapter_options,
)


@dataclass(eq=False, repr=False)
class Upgraded(Parameters):
    """Decodes with a fitted host model, which it never changes or retrains.

    It is ready to predict at once; `fit` adds a calibration. It keeps what it has read of the host
    between calls, and reads again when the host has changed. Threads may share one. Its methods
    also take options, which then hold for that call alone. A pickle holds all but the `client`.

    Args:
        model: a fitted model of a supported host. Or another `Upgraded`, whose options and
            calibration apply unless they are given here. Or a list of `Potentials`: X is then None
            for these, or other potentials.
        calibration: a `Calibration` or the path of a saved one, used until `fit` finds another.

    Attributes:
        calibration_: all that `fit` learnt. It takes the place of `calibration`.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> x = [[0.9, 0.1], [0.8, 0.2], [0.3, 0.7], [0.1, 0.9]]  # a probability for each state
        >>> decoder = runless.Upgraded(model)
        >>> decoder.predict([x])
        [('rest', 'walk')]
        >>> decoder.predict([x], min_duration=3)
        [('rest',)]
        >>> decoder.score([x], [["rest", "walk"]])
        100.0
    """

    __doc__ = with_texts(__doc__, PARAMETERS)

    @_fit_options
    def fit(
        self,
        X: Any,
        y: Any = None,
        lengths: Any = None,
        *,
        groups: Iterable[Hashable] | None = None,
        more_orders: Iterable[Iterable[Hashable]] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Upgraded:
        """Learn a correction to the host's scores, and keep it as `calibration_`.

        Args:
            X: the input as the host's own `predict` takes it, or a list of sequences. Without
                labels they may be the very ones to be decoded.
            y: each one's order of labels, or its label at every frame, laid out like X. None marks
                a frame or a sequence with no label. Without y, an HMM is tempered and a bare
                classifier gets transitions.
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            groups: a recording or writer for each sequence, or with `lengths` for each frame. A
                group stays in one fold.
            more_orders: true orders that have no frames, for the model of orders to learn from.
            n_jobs: how many threads to use. Default: the estimator's own.
            progress: whether to show a bar. Default: the estimator's own.
            **options: `mask` and `priors`; and for this call `missing`, `budget`, `samples`, `seed`
                and `errors`. Give any other to `set_params`, since predicting must use it too.

        Returns:
            The estimator itself.
        """
        options |= Options(n_jobs=n_jobs, progress=progress).given
        self._fit(X, y, lengths, groups, more_orders, options)
        return self

    @_fit_options
    def fit_predict(
        self,
        X: Any,
        y: Any = None,
        lengths: Any = None,
        *,
        groups: Iterable[Hashable] | None = None,
        more_orders: Iterable[Iterable[Hashable]] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> list[Order]:
        """`fit` and then `predict` on the same input, which the host scores only once.

        Args:
            X: the input, as for `fit`.
            y: the truths, as for `fit`; or None.
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            groups: as for `fit`.
            more_orders: as for `fit`.
            n_jobs: how many threads to use. Default: the estimator's own.
            progress: whether to show a bar. Default: the estimator's own.
            **options: as for `fit`. They hold for both steps.

        Returns:
            A tuple of labels for each sequence: a list, even for one sequence.
        """
        options |= Options(n_jobs=n_jobs, progress=progress).given
        if (fitted := self._fit(X, y, lengths, groups, more_orders, options)) is None:
            return _orders(self._answer(self._batch(X, lengths, options)))
        batch, readings = fitted
        batch.options = batch.options.replaced(calibration=self.calibration_)
        return _orders(self._answer(batch, readings=readings))

    def describe(self) -> str:
        """What `fit` found, or what the calibration that was given does.

        Returns:
            A few lines of text.
        """
        if (calibration := self._read_options().calibration) is None:
            return "The host's scores are used as they are. fit(X) or fit(X, y) may improve them."
        return calibration.describe()

    @_overrides
    def predict(self, X: Any = None, lengths: Any = None, **options: Any) -> list[Order]:
        """The order of labels in each sequence.

        Args:
            X: the input as the host's own `predict` takes it, or a list of sequences. A sequence
                of numbers has the shape (frames, features).
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            **options: `mask` and `priors`, and any of the estimator's options for this call.

        Returns:
            A tuple of labels for each sequence: a list, even for one sequence.
        """
        return _orders(self._answer(self._batch(X, lengths, options)))

    @_overrides
    def decode(self, X: Any = None, lengths: Any = None, **options: Any) -> list[Decoding]:
        """As `predict`, with each order's probability and whether it is proved the best.

        Args:
            X: the input, as for `predict`.
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            **options: `mask` and `priors`, and any of the estimator's options for this call.

        Returns:
            A `Decoding` for each sequence.
        """
        return self._answer(self._batch(X, lengths, options))

    @takes(
        unlisted=[*HOST, *FRAMES, *CHAIN, "lexicon", "length", "budget", *RUN],
        of_adapters=adapter_options,
    )
    def top_k(self, X: Any, k: int, lengths: Any = None, **options: Any) -> list[list[Decoding]]:
        """The k most probable orders of each sequence; the k best words if there is a lexicon.

        Args:
            X: the input, as for `predict`.
            k: how many.
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            **options: `mask` and `priors`, and options such as `budget` for this call.

        Returns:
            For each sequence, up to k decodings, best first.
        """
        batch = self._batch(X, lengths, options)
        return self._answer(batch, n_best(k, batch.options))

    @takes(unlisted=[*HOST, *FRAMES, *POSTERIOR], of_adapters=adapter_options)
    def posterior(self, x: Any, **options: Any) -> Posterior:
        """The distribution over orders for one sequence.

        Args:
            x: one sequence, in the form that the host takes it, such as (frames, features).
            **options: `mask` and `priors`, and any other option of `runless.posterior`.

        Returns:
            A `Posterior` under the estimator's options and calibration.
        """
        batch = self._batch(x, None, options)
        found = batch.posterior()
        warn_of_bare_classifier(self.model, batch.adapter, batch.options)
        return found

    @_overrides
    def score(
        self, X: Any, y: Any, lengths: Any = None, *, sample_weight: Any = None, **options: Any
    ) -> float:
        """How near the predicted orders are to the true ones.

        Args:
            X: the input, as for `predict`.
            y: each sequence's order of labels, or its label at every frame, laid out like X.
                Frames and sequences that have None for a label are not scored.
            lengths: each sequence's number of frames, if X holds them end to end or padded.
            sample_weight: a weight for each sequence.
            **options: `mask` and `priors`, and any of the estimator's options for this call.

        Returns:
            EDS, in percent: 100 less the mean edit distance, as a share of the longer order.
        """
        return self._measure("eds", X, y, lengths, sample_weight, **options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, as scikit-learn asks for them.

        Args:
            deep: has no effect. The host's own parameters are left out, since it is never refitted.

        Returns:
            The model and each option, by name.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Upgraded:
        """Change parameters. They are checked at the next call.

        Args:
            **params: the model or any options.

        Returns:
            The estimator itself.
        """
        known = self.get_params()
        for name in sorted(params.keys() - known):
            raise unknown_option(name, known, "Upgraded")
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn's pipelines and searches for what the methods take beside X and y.

        Returns:
            scikit-learn's `MetadataRequest`.
        """
        return request_metadata(
            self, fit=("groups", "more_orders"), predict=(), score=("sample_weight",)
        )

    def __repr__(self) -> str:
        changed = [
            f", {field.name}={reprlib.repr(value)}"
            for field in fields(self)[1:]
            if type(value := getattr(self, field.name)) is not type(field.default)
            or value != field.default
        ]
        return f"Upgraded({type(self.model).__name__}{''.join(changed)})"

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self).update({name: settled(value), "_options": None})

    def __delattr__(self, name: str) -> None:
        super().__delattr__(name)
        vars(self)["_options"] = None

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value for name, value in vars(self).items() if name not in (*_KEPT, "client")
        }
        return state | {"_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_version")) not in range(1, _PICKLE_VERSION + 1):
            raise InputError(
                f"this estimator was pickled in format {version}; this release reads up to "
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

        return Tags(estimator_type=None, target_tags=TargetTags(required=False), requires_fit=False)

    def _keywords(self) -> dict[str, Any]:
        fitted = vars(self).get("calibration_")
        return super()._keywords() | ({} if fitted is None else {"calibration": fitted})

    def _read_options(self) -> Options:
        """The options as they are now. Only those that can change unseen are read at each call."""
        kept: tuple[Options, dict[str, Any]] | None = vars(self).get("_options")
        if kept is None:
            keywords = self._keywords()
            options = Options(**keywords)
            unfixed = {
                name: one for name, one in keywords.items() if _may_change(name, one, options)
            }
            vars(self)["_options"] = options, unfixed
            return options
        options, unfixed = kept
        return options.replaced(**unfixed) if unfixed else options

    def _batch(self, X: Any, lengths: Any, overrides: dict[str, Any]) -> Batch:
        kept, options = vars(self), self._read_options()
        if overrides:
            options = options.without(*superseded(overrides.get("method"))).replaced(**overrides)
        kept["_host"] = host = read_host(self.model, options, kept.get("_host"))
        cache = kept.get("_cache") or kept.setdefault("_cache", ModelCache())
        return read_batch(self.model, X, lengths, options, host, cache)

    def _fit(
        self, X: Any, y: Any, lengths: Any, groups: Any, more_orders: Any, overrides: dict[str, Any]
    ) -> tuple[Batch, list[Any]] | None:
        """Returns the input and its scores, unless it is set not to calibrate."""
        if not self.calibrate:
            if hasattr(self, "calibration_"):
                del self.calibration_
            return None
        given = Options(**super()._keywords())
        if given.labels is None and given.calibration and given.calibration.matching:
            overrides = overrides | {"labels": LEARN}
        if y is None and is_learnt(overrides.get("labels", given.labels)):
            raise InputError(
                "to learn labels, call fit(X, y). A fit replaces the whole calibration, so fit(X) "
                "would lose any that are learnt already; to use those, predict with no fit"
            )
        # An earlier calibration has no say, not even in which labels the truths may hold.
        batch = self._batch(X, lengths, overrides | {"calibration": None})
        readings = batch.read()
        self.calibration_: Calibration = _calibrate(
            batch, readings, settled(y), groups, more_orders
        )
        return batch, readings

    def _answer(
        self, batch: Batch, query: Query | None = None, readings: list[Any] | None = None
    ) -> list[Any]:
        found = batch.answer(query, NO_SEGMENTS if query is None else [NO_SEGMENTS], readings)
        if not batch.adapter.has_transitions:
            warn_of_bare_classifier(self.model, batch.adapter, batch.options)
        return found

    @_overrides
    def _measure(
        self, metric: str, X: Any, y: Any, lengths: Any, weights: Any, **options: Any
    ) -> float:
        from runless.evaluation.internal import Decoded, as_seen, have_labels, score_each

        batch = self._batch(X, lengths, options)
        readings = batch.read()
        truths = batch.truths(y, readings)
        wanted = have_labels(truths)
        weights = _read_weights(weights, wanted)
        warn_if_mismatched(readings, truths, batch.options)
        readings = [one if wanted[at] else None for at, one in enumerate(readings)]
        found = self._answer(batch, readings=readings)
        warn_of_failures(found, "score 0")
        scores = np.zeros(len(found))
        if sound := [at for at, one in enumerate(found) if isinstance(one, Decoding)]:
            readings, found, truths = (
                [all_[at] for at in sound] for all_ in (readings, found, truths)
            )
            answers, _ = as_seen(Decoded(batch.options, found), readings, truths)
            scores[sound] = score_each([one.order for one in truths], answers.orders)[metric]
        return float(np.average(scores[wanted], weights=weights))


Upgraded.__init__ = takes(*PARAMETERS)(Upgraded.__init__)  # type: ignore[method-assign]


def request_metadata(owner: object, **extras: tuple[str, ...]) -> Any:
    """For each of these methods, ask scikit-learn for what describes X, and for the extras."""
    from sklearn.utils.metadata_routing import MetadataRequest

    request = MetadataRequest(owner=type(owner).__name__)
    for method, names in extras.items():
        for name in ("lengths", *FRAMES, *names):
            getattr(request, method).add_request(param=name, alias=True)
    return request


def _orders(found: list[Any]) -> Predictions:
    return Predictions([one.sequence if type(one) is Decoding else one for one in found])


def _may_change(name: str, value: Any, options: Options) -> bool:
    """Whether it can read otherwise with no assignment, as a list or a file can."""
    if type(value) is tuple:
        return not _PLAIN.issuperset(map(type, value))
    if type(value) in _PLAIN:
        return type(value) is OPTIONS[name].volatile
    return getattr(options, name) is not value


def _refuse_lengths_as_truths(y: Any, readings: list[Any]) -> None:
    """The second argument of hmmlearn's `fit` is `lengths`, and scikit-learn's is `y`."""
    if isinstance(y, str | None) or len(readings) != 1 or not isinstance(readings[0], Potentials):
        return
    listed = read_list("truths", y)
    is_counts = all(isinstance(one, Integral) and int(one) > 0 for one in listed)
    if is_counts and len(listed) < sum(listed) == readings[0].n_frames:
        raise InputError("y holds the lengths of the sequences; write fit(X, lengths=lengths)")


def _calibrate(
    batch: Batch, readings: list[Any], y: Any, groups: Any, more_orders: Any
) -> Calibration:
    """Fit to the sequences that are not empty, and did not fail."""
    from runless.inference import calibrate

    _refuse_lengths_as_truths(y, readings)
    truths = None if y is None else batch.truths(y, readings)
    groups = batch.groups(groups)
    warn_of_failures(readings, "are left out")
    places = [at for at, reading in enumerate(readings) if isinstance(reading, Potentials)]

    def kept(values: Any) -> Any:
        return None if values is None else [values[at] for at in places]

    with renumbered(places):
        return calibrate(
            kept(readings),
            kept(truths),
            likelihoods=batch.adapter.scores_are_likelihoods,
            groups=kept(groups),
            more_orders=more_orders,
            **batch.options.only(*CHAIN, *SEARCH, "n_jobs", "progress").given,
        )


def _read_weights(weights: Any, wanted: list[bool]) -> Any:
    """Those of the sequences that are scored."""
    if weights is None:
        return None
    values = as_numbers(weights, "sample_weight")
    if values.shape != (len(wanted),) or not (values.min() >= 0 and 0 < values.sum() < np.inf):
        raise InputError(
            f"sample_weight must hold a weight of 0 or more for each of {len(wanted)} sequences"
        )
    if not values[wanted].any():
        raise InputError("sample_weight is 0 for every sequence that has a label")
    return values[wanted]
