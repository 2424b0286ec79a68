"""Finds the adapter for a model among those that installed packages declare."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from runless.inference import InputError, UnsupportedModelError
from runless.inference.internal import read_names

from ._base import Adapter
from ._per_frame import PER_FRAME_OPTIONS, PerFrameAdapter
from ._ready import PotentialsAdapter

GROUP = "runless.adapters"
HOST_OPTIONS = frozenset({"mask", "missing", "priors", "states"})
_LASTING_OPTIONS = frozenset({"missing", "states"})  # the others hold for one input alone


class HostReading(NamedTuple):
    """An adapter, with what tells whether it still stands for a model."""

    adapter: Adapter
    model_type: type
    options: dict[str, Any]
    fingerprint: object


# The last reading of each model that is still alive.
_READINGS: WeakKeyDictionary[Any, HostReading] = WeakKeyDictionary()


def adapter_for(model: Any, **host_options: Any) -> Adapter:
    """The adapter that scores sequences with `model` as it is now.

    Args:
        model: a model of any supported host.
        states: a name for each state, in the host's order.
        missing: "skip" treats NaN and masked values as unobserved. By default they are refused.
        mask: 1 for each frame of X to keep and 0 for each to leave out.
        priors: for each frame of X, probabilities of the states, by which its scores are weighed.

    Raises:
        UnsupportedModelError: no adapter accepts the model.
        InputError: the model is unfitted or damaged, or an option does not apply to it.
    """
    given = given_options(host_options)
    if given.keys().isdisjoint(PER_FRAME_OPTIONS):
        return read_host(model, given).adapter
    # An adapter that takes one of these itself gets it. For the others it is done here.
    kind = _find(model)
    own = PER_FRAME_OPTIONS if kind is PotentialsAdapter else kind.options
    ours = {name: given.pop(name) for name in PER_FRAME_OPTIONS if name in given.keys() - own}
    adapter = read_host(model, given).adapter
    return PerFrameAdapter(adapter, **ours) if ours else adapter


def given_options(host_options: dict[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults."""
    given = {name: value for name, value in host_options.items() if value is not None}
    if given.get("missing") == "raise":
        del given["missing"]
    if "states" in given:
        given["states"] = read_names("states", given["states"])
    return given


def read_host(model: Any, options: dict[str, Any], known: HostReading | None = None) -> HostReading:
    """An earlier reading if the model has not changed since, and otherwise a new one."""
    if known is None:
        with suppress(TypeError):  # Not every model can be a weak key.
            known = _READINGS.get(model)
    if (
        known is not None
        and known.fingerprint is not None
        and known.model_type is type(model)
        and known.options == options
        and known.fingerprint == known.adapter.fingerprint(model)
    ):
        return known
    kind: Any = _find(model)
    # Before the model is read, so that a change in between is seen the next time.
    fingerprint = kind.fingerprint(model) if options.keys() <= _LASTING_OPTIONS else None
    if unknown := options.keys() - kind.options:
        taken = kind.options if kind is PotentialsAdapter else {*kind.options, *PER_FRAME_OPTIONS}
        raise InputError(
            f"{min(unknown)}= does not apply to {_describe(kind)}; "
            f"its host options are: {', '.join(sorted(taken)) or 'none'}"
        )
    reading = HostReading(kind(model, **options), type(model), options, fingerprint)
    if fingerprint is not None:
        with suppress(TypeError):
            _READINGS[model] = reading
    return reading


def _find(model: object) -> type[Adapter]:
    adapters, failures = _installed()
    for adapter in adapters:
        try:
            if adapter.accepts(model):
                return adapter
        except Exception as error:  # Another package's fault must not stop the search.
            failures += (f"{adapter.__name__}.accepts raised {error!r}",)
    if PotentialsAdapter.accepts(model):
        return PotentialsAdapter
    raise UnsupportedModelError(_refusal(model, adapters, failures))


@cache
def _installed() -> tuple[tuple[type[Adapter], ...], tuple[str, ...]]:
    """The adapters that load, and why the others do not.

    Those of other packages come first, so that one can take over a subclass of a known host.
    """
    from importlib.metadata import entry_points

    def rank(entry: Any) -> tuple[bool, str]:
        return entry.value.startswith(f"{GROUP}."), entry.name

    adapters, failures = [], []
    for entry in sorted(entry_points(group=GROUP), key=rank):
        try:
            adapter = entry.load()
            if not (isinstance(adapter, type) and issubclass(adapter, Adapter)):
                raise TypeError("it is not a subclass of runless.adapters.Adapter")
        except Exception as error:
            failures.append(f"{entry.name} = {entry.value} failed to load: {error!r}")
        else:
            adapters.append(adapter)
    return tuple(adapters), tuple(failures)


def _describe(adapter: type[Adapter]) -> str:
    return adapter.supports or f"the models of {adapter.__name__}"


def _refusal(model: object, adapters: Sequence[type[Adapter]], failures: Sequence[str]) -> str:
    if hasattr(model, "top_k") and hasattr(model, "calibrate"):  # Upgraded lies above this package
        return (
            "this model is already upgraded. Call its own methods; or pass its .model here, "
            "with its options and calibration= its .calibration_"
        )
    if isinstance(model, type):
        given = f"the class {model.__name__} in place of a model"
    else:
        given = f"a model of type {type(model).__module__}.{type(model).__qualname__}"
    if hasattr(model, "__array__"):
        given += ". The model must come first; for a classifier's output it is a runless.FrameModel"
    supported = "; ".join(map(_describe, adapters)) or "nothing, as runless is not installed"
    broken = f". Broken adapters: {'; '.join(failures)}" if failures else ""
    return f"cannot read {given}. Supported: {supported}{broken}"
