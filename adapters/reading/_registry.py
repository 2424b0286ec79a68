"""Finds the adapter for a model among those that installed packages declare."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from runless.inference import InputError, UnsupportedModelError
from runless.inference.internal import FRAMES, HOST, ModelCache, Options, Parameters, same, takes

from ._base import Adapter
from ._per_frame import PerFrameAdapter
from ._ready import PotentialsAdapter

GROUP = "runless.adapters"
HOST_OPTIONS = frozenset({*HOST, *FRAMES})


class HostReading(NamedTuple):
    """An adapter, what tells whether it still stands for a model, and its compiled chain."""

    adapter: Adapter
    model_type: type
    options: dict[str, Any]
    fingerprint: object
    cache: ModelCache


# The last reading of each model that is still alive.
_READINGS: WeakKeyDictionary[Any, HostReading] = WeakKeyDictionary()


def adapter_options() -> set[str]:
    """The options that any installed adapter takes."""
    return {name for adapter in _installed()[0] for name in adapter.options}


@takes(*HOST, *FRAMES, of_adapters=adapter_options)
def adapter_for(model: Any, **options: Any) -> Adapter:
    """The adapter that scores sequences with `model` as it is now.

    Args:
        model: a model of any supported host.
        **options: any that another package's adapter takes.

    Returns:
        An adapter, whose `read` turns the model's input into `Potentials`.

    Raises:
        UnsupportedModelError: no adapter accepts the model.
        InputError: the model is unfitted or damaged, or an option does not apply to it.
    """
    given = Options(**options)
    return for_frames(model, read_host(model, given), given)


def for_frames(model: Any, reading: HostReading, options: Options) -> Adapter:
    """The adapter with this call's mask and priors. One that takes either itself is given it."""
    if options.mask is None and options.priors is None:
        return reading.adapter
    adapter, ours = reading.adapter, dict(options.only(*FRAMES).given)
    own = FRAMES if isinstance(adapter, PotentialsAdapter) else adapter.options
    if theirs := {name: ours.pop(name) for name in list(ours) if name in own}:
        adapter = _make(type(adapter), model, reading.options | theirs)
    return PerFrameAdapter(adapter, **ours) if ours else adapter


def read_host(model: Any, options: Options, known: HostReading | None = None) -> HostReading:
    """An earlier reading if the model has not changed since, and otherwise a new one."""
    given = {} if options.sets_only(HOST) else dict(options.only(*HOST).given)
    if options.of_adapter:
        given |= {name: value for name, value in options.of_adapter.items() if value is not None}
    if known is None:
        with suppress(TypeError):  # Not every model can be a weak key.
            known = _READINGS.get(model)
    if (
        known is not None
        and known.fingerprint is not None
        and known.model_type is type(model)
        and known.options == given
        and (not given or same(known.options, given))
        and known.fingerprint == known.adapter.fingerprint(model)
    ):
        return known
    kind = _find(model)
    # Before the model is read, so that a change in between is seen the next time.
    fingerprint = kind.fingerprint(model) if not options.of_adapter else None
    reading = HostReading(_make(kind, model, given), type(model), given, fingerprint, ModelCache())
    if fingerprint is not None:
        with suppress(TypeError):
            _READINGS[model] = reading
    return reading


def _make(kind: Any, model: Any, options: dict[str, Any]) -> Adapter:
    if unknown := options.keys() - kind.options:
        taken = kind.options if kind is PotentialsAdapter else {*kind.options, *FRAMES}
        raise InputError(
            f"{min(unknown)}= does not apply to {_describe(kind)}; "
            f"its host options are: {', '.join(sorted(taken)) or 'none'}"
        )
    adapter: Adapter = kind(model, **options)
    return adapter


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
    if isinstance(model, Parameters):
        return (
            "an Upgraded inside a pipeline, or set as a parameter, would lose its options. Pass it "
            "by itself as the model, or upgrade a pipeline that ends with the host"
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
