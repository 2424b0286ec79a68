"""A scikit-learn-style estimator around a host model, without depending on scikit-learn."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from runless.adapters import HOST_OPTIONS, Adapter, adapter_for
from runless.adapters.internal import (
    NO_SEGMENTS,
    Batch,
    HostReading,
    around_empty,
    given_options,
    read_batch,
    read_host,
    settled,
)
from runless.inference import Calibration, Decoding, InputError, Posterior, Potentials
from runless.inference.internal import (
    DECODER_OPTIONS,
    MODEL_OPTIONS,
    BatchDecoder,
    CalibrationSpec,
    GrammarSpec,
    LabelSpec,
    LexiconSpec,
    MinDuration,
    Order,
    Seed,
    as_lexicon,
    as_numbers,
    at_sequence,
    count_threads,
    map_threads,
    read_calibration,
    read_list,
    read_options,
)

from ._advice import warn_of_bare_classifier
from ._kept import KeptDecoder, refreshed
from ._predictions import Predictions

_PICKLE_VERSION = 2
_ROUTED = ("lengths", "mask", "priors")


def upgrade(
    model: Any,
    *,
    method: str = "map",
    labels: LabelSpec = None,
    ignore: Iterable[Hashable] = (),
    min_duration: MinDuration = None,
    calibration: CalibrationSpec = None,
    calibrate: bool = True,
    grammar: GrammarSpec = None,
    lexicon: LexiconSpec | None = None,
    states: Iterable[Hashable] | None = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    **options: Any,
) -> Upgraded:
    """Wrap a fitted model, so that `predict` gives the order of its states.

    The result is ready to predict, and `fit` improves it, with labels or without. Unlike
    `Upgraded(...)`, this checks the model and the options at once.

    Args:
        model: a fitted model of a supported host, or a list of `Potentials`.
        method: the decoder: "map" for the most probable order, "edit" for the least expected edit
            distance, "positionwise", "viterbi" or "framewise".
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads tags such as B-PER. Default: the state names.
        ignore: labels that are dropped after collapsing, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration` or its path, used until `fit` finds another.
        calibrate: False makes `fit` do nothing.
        grammar: a `Grammar` that weighs whole orders, or its path.
        lexicon: a `Lexicon` or a list of orders, among which "map" chooses.
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        n_jobs: how many threads to use; -1 for one a processor.
        options: `length`, the number of labels if it is known; `budget`, the prefixes that a search
            may try; `samples` and `seed`, for the draws of "edit"; `tolerance`, the mass that a
            distribution of lengths may leave out; and `progress`, whether to show a bar.
    """
    options.update(method=method, labels=labels, ignore=ignore, min_duration=min_duration)
    options.update(calibration=calibration, calibrate=calibrate, grammar=grammar, lexicon=lexicon)
    upgraded = Upgraded(model, states=states, missing=missing, n_jobs=n_jobs, **options)
    upgraded._adapter()
    upgraded._decoder()([], n_jobs)
    return upgraded


@dataclass(eq=False, repr=False)
class Upgraded:
    """Decodes with a fitted host model, which it never changes or retrains.

    It is ready to predict at once; `fit` adds a calibration. It keeps what it has read of the host
    between calls, and reads again when the host has changed. Threads may share one.

    Its methods take `X` as the host's own `predict` does, or as a list of sequences; `lengths`,
    each sequence's number of frames, if X holds them end to end or padded; and `mask=` (1 for a
    frame to keep) and `priors=` (each frame's probabilities of the states), laid out like X.

    Args:
        model: a fitted model of a supported host. Or a list of `Potentials`: X is then None for
            these, or other potentials.
        method: the decoder: "map" for the most probable order, "edit" for the least expected edit
            distance, "positionwise", "viterbi" or "framewise".
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads tags such as B-PER. Default: the state names.
        ignore: labels that are dropped after collapsing, such as O or CTC's blank.
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration` or its path, used until `fit` finds another.
        calibrate: False makes `fit` do nothing.
        grammar: a `Grammar` that weighs whole orders, or its path.
        lexicon: a `Lexicon` or a list of orders, among which "map" chooses.
        length: the number of labels, if it is known, for "map" and "positionwise".
        budget: how many prefixes the search may try before it answers without a proof.
        samples: how many orders "edit" draws.
        seed: for those draws, and for the folds of `fit`.
        tolerance: the most mass that a posterior's `length_distribution` may leave out.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        states: a name for each state, in the host's order.
        n_jobs: how many threads to use; -1 for one a processor.
        progress: whether to show a bar. By default only for long work at a terminal or notebook.

    Attributes:
        calibration_: all that `fit` learnt. It takes the place of `calibration`.
    """

    model: Any
    _: KW_ONLY
    method: str = "map"
    labels: LabelSpec = None
    ignore: Iterable[Hashable] = ()
    min_duration: MinDuration = None
    calibration: CalibrationSpec = None
    calibrate: bool = True
    grammar: GrammarSpec = None
    lexicon: LexiconSpec | None = None
    length: int | None = None
    budget: float | None = None
    samples: int | None = None
    seed: Seed = 0
    tolerance: float = 1e-9
    missing: str = "raise"
    states: Iterable[Hashable] | None = None
    n_jobs: int | None = None
    progress: bool | None = None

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
        **host: Any,
    ) -> Upgraded:
        """Learn a correction to the host's scores, and keep it as `calibration_`.

        Args:
            X, lengths: the sequences. Without labels they may be the very ones to be decoded.
            y: each one's order of labels, or its label at every frame, laid out like X. Without it,
                an HMM is tempered and a bare classifier gets transitions.
            groups: a recording or writer for each sequence, or with `lengths` for each frame. A
                group stays in one fold.
            more_orders: true orders that have no frames, for the model of orders to learn from.
            n_jobs, progress: for this call, in place of the estimator's own.
            host: `mask` and `priors`.
        """
        if self.calibrate:
            batch = self._batch(X, lengths, host)
            readings = batch.read()
            _refuse_lengths_as_truths(y := settled(y), readings)
            truths = None if y is None else batch.truths(y, self.labels, self.ignore, readings)
            options = self._options() | {"calibration": None, "more_orders": more_orders}
            options["n_jobs"] = self.n_jobs if n_jobs is None else n_jobs
            options["progress"] = self.progress if progress is None else progress
            options["likelihoods"] = batch.adapter.scores_are_likelihoods
            groups = batch.groups(groups)
            self.calibration_: Calibration = _calibrate(readings, truths, groups, options)
        elif hasattr(self, "calibration_"):
            del self.calibration_
        return self

    def describe(self) -> str:
        """What `fit` found, or what the calibration that was given does, in a few lines."""
        calibration = read_calibration(self._options(())["calibration"])
        if calibration is None:
            return "The host's scores are used as they are. fit(X) or fit(X, y) may improve them."
        return calibration.describe()

    def predict(self, X: Any = None, lengths: Any = None, **host: Any) -> list[Order]:
        """The order of labels in each sequence. It also takes `mask`, `priors` and `progress`."""
        return Predictions([decoding.sequence for decoding in self._decode(X, lengths, host)])

    def decode(self, X: Any = None, lengths: Any = None, **host: Any) -> list[Decoding]:
        """As `predict`, with each order's probability and whether it is proved the best."""
        return self._decode(X, lengths, host)

    def top_k(self, X: Any, k: int, lengths: Any = None, **host: Any) -> list[list[Decoding]]:
        """The k most probable orders of each sequence; the k best words if there is a lexicon."""
        if self.length is not None:
            raise InputError("top_k takes no length=")
        lexicon = None if self.lexicon is None else as_lexicon(self.lexicon)
        options = read_options(self.method, self._options(MODEL_OPTIONS))[0]

        def best(task: tuple[int, Potentials | None]) -> list[Decoding]:
            index, potentials = task
            if potentials is None:
                return [NO_SEGMENTS]
            try:
                post = Posterior(potentials, **options)
            except InputError as error:
                raise at_sequence(error, index) from None
            return post.top_k(k, budget=self.budget) if lexicon is None else post.rank(lexicon, k)

        batch = self._batch(X, lengths, host)
        found = map_threads(best, enumerate(batch.read()), count_threads(self.n_jobs))
        self._advise(batch.adapter, stacklevel=2)
        return found

    def posterior(self, x: Any, **host: Any) -> Posterior:
        """The distribution over orders for one sequence. It also takes `mask` and `priors`."""
        adapter = adapter_for(self.model, **self._host_options(host)) if host else self._adapter()
        options = self._options(MODEL_OPTIONS)
        found = Posterior(adapter.read_one(settled(x)), tolerance=self.tolerance, **options)
        self._advise(adapter, stacklevel=2)
        return found

    def score(
        self, X: Any, y: Any, lengths: Any = None, *, sample_weight: Any = None, **host: Any
    ) -> float:
        """EDS, in percent: 100 less the mean edit distance, as a share of the longer order.

        `y` holds each sequence's order of labels, or its label at every frame, laid out like X.
        `sample_weight` has a weight for each sequence.
        """
        return self._measure("eds", X, y, lengths, sample_weight, host)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. The host's own are left out, since it is never refitted."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Upgraded:
        known = self.get_params()
        if unknown := [name for name in params if name not in known]:
            raise InputError(f"{unknown[0]!r} is not a parameter; they are {', '.join(known)}")
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn's pipelines and searches for what the methods take beside X and y."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        extras = {"fit": ("groups", "more_orders"), "predict": (), "score": ("sample_weight",)}
        for method, names in extras.items():
            for name in (*_ROUTED, *names):
                getattr(request, method).add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        changed = [
            f", {field.name}={reprlib.repr(value)}"
            for field in fields(self)[1:]
            if type(value := getattr(self, field.name)) is not type(field.default)
            or value != field.default
        ]
        return f"Upgraded({type(self.model).__name__}{''.join(changed)})"

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self).update({name: settled(value), "_compiled": None})

    def __delattr__(self, name: str) -> None:
        super().__delattr__(name)
        vars(self)["_compiled"] = None

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value
            for name, value in vars(self).items()
            if name not in ("_compiled", "_reading")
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

    def _adapter(self) -> Adapter:
        """The host as it is now, which is most often as it was."""
        kept = vars(self)
        known: HostReading | None = kept.get("_reading")
        is_plain = self.states is None and self.missing == "raise"
        options = {} if is_plain else given_options(self._host_options({}))
        kept["_reading"] = reading = read_host(self.model, options, known)
        return reading.adapter

    def _decoder(self) -> BatchDecoder:
        """The options as they are now, with the compiled model of the last call."""
        known: KeptDecoder | None = vars(self).get("_compiled")
        if known is None or not known.is_fixed:
            vars(self)["_compiled"] = known = refreshed(known, self._options())
        return known.decoder

    def _batch(self, X: Any, lengths: Any, host: dict[str, Any]) -> Batch:
        if host:
            return read_batch(self.model, X, lengths, **self._host_options(host))
        return Batch.of(self._adapter(), X, lengths)

    def _decode(self, X: Any, lengths: Any, host: dict[str, Any]) -> list[Decoding]:
        progress = host.pop("progress", self.progress)
        batch = self._batch(X, lengths, host)
        decodings = batch.decode_with(self._decoder(), "raise", self.n_jobs, progress)
        if not batch.adapter.has_transitions:
            self._advise(batch.adapter, stacklevel=3)
        return decodings

    def _advise(self, adapter: Adapter, stacklevel: int) -> None:
        if not adapter.has_transitions:
            warn_of_bare_classifier(self.model, self._options(), stacklevel + 1)

    def _measure(
        self, metric: str, X: Any, y: Any, lengths: Any, weights: Any, host: dict[str, Any]
    ) -> float:
        from runless.evaluation.internal import score_each

        batch = self._batch(X, lengths, host)
        readings = batch.read()
        truths = batch.truths(y, self.labels, self.ignore, readings)
        decoder = self._decoder()
        decodings = around_empty(
            readings, lambda some: decoder(some, self.n_jobs, "raise", self.progress)
        )
        self._advise(batch.adapter, stacklevel=3)
        scores = score_each([truth.order for truth in truths], decodings)[metric]
        return float(np.average(scores, weights=_read_weights(weights, len(scores))))

    def _host_options(self, host: dict[str, Any]) -> dict[str, Any]:
        if host and (own := (host.keys() - HOST_OPTIONS) & self.get_params().keys()):
            raise InputError(
                f"{min(own)}= is not an option of this call; give it to upgrade or set_params"
            )
        return {"missing": self.missing, "states": self.states} | host

    def _options(
        self, names: tuple[str, ...] = ("method", *MODEL_OPTIONS, *DECODER_OPTIONS)
    ) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in names}
        return options | {"calibration": getattr(self, "calibration_", self.calibration)}


def _refuse_lengths_as_truths(y: Any, readings: list[Potentials | None]) -> None:
    """The second argument of hmmlearn's `fit` is `lengths`, and scikit-learn's is `y`."""
    if y is None or len(readings) != 1 or readings[0] is None:
        return
    listed = read_list("truths", y)
    is_counts = all(isinstance(one, Integral) and int(one) > 0 for one in listed)
    if is_counts and len(listed) < sum(listed) == readings[0].n_frames:
        raise InputError("y holds the lengths of the sequences; write fit(X, lengths=lengths)")


def _calibrate(
    readings: list[Potentials | None], truths: Any, groups: Any, options: dict[str, Any]
) -> Calibration:
    """Fit to the sequences that are not empty."""
    from runless.inference import calibrate

    places = [index for index, reading in enumerate(readings) if reading is not None]

    def kept(values: Any) -> Any:
        return None if values is None else [values[index] for index in places]

    return calibrate(kept(readings), kept(truths), groups=kept(groups), **options)


def _read_weights(weights: Any, n_sequences: int) -> Any:
    if weights is None:
        return None
    values = as_numbers(weights, "sample_weight")
    if values.shape != (n_sequences,) or not (values.min() >= 0 and 0 < values.sum() < np.inf):
        raise InputError(
            f"sample_weight must hold a weight of 0 or more for each of {n_sequences} sequences"
        )
    return values
