"""Finds the adapter for a model among those that installed packages declare."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

from ..inference import InputError, UnsupportedModelError
from ._base import Adapter

GROUP = "runless.adapters"
HOST_OPTIONS = frozenset({"mask", "missing", "priors", "states"})


def adapter_for(model: Any, **host_options: Any) -> Adapter:
    """Read `model` as it is now, and return the adapter that scores sequences with it.

    Args:
        model: a model of any supported host.
        host_options: those of `missing`, `states`, `priors` and `mask` that apply to the host.

    Raises:
        UnsupportedModelError: no adapter accepts the model.
        InputError: the model is unfitted or damaged, or an option does not apply to it.
    """
    kind: Any = _find(model)
    given = {name: value for name, value in host_options.items() if value is not None}
    if given.get("missing") == "raise":
        del given["missing"]
    if unknown := given.keys() - kind.options:
        raise InputError(
            f"{min(unknown)}= does not apply to {_describe(kind)}; "
            f"its host options are: {', '.join(sorted(kind.options)) or 'none'}"
        )
    adapter: Adapter = kind(model, **given)
    return adapter


def _find(model: object) -> type[Adapter]:
    adapters, failures = _installed()
    for adapter in adapters:
        try:
            if adapter.accepts(model):
                return adapter
        except Exception as error:  # Another package's fault must not stop the search.
            failures += (f"{adapter.__name__}.accepts raised {error!r}",)
    raise UnsupportedModelError(_refusal(model, adapters, failures))


@cache
def _installed() -> tuple[tuple[type[Adapter], ...], tuple[str, ...]]:
    """The adapters that load, and why the others do not.

    Those of other packages come first, so that one can take over a subclass of a known host.
    """
    from importlib.metadata import entry_points

    def rank(entry: Any) -> tuple[bool, str]:
        return entry.value.startswith(f"{__package__}."), entry.name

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
    if isinstance(model, type):
        given = f"the class {model.__name__} in place of a model"
    else:
        given = f"a model of type {type(model).__module__}.{type(model).__qualname__}"
    supported = "; ".join(map(_describe, adapters)) or "nothing, as runless is not installed"
    broken = f". Broken adapters: {'; '.join(failures)}" if failures else ""
    return f"cannot read {given}. Supported: {supported}{broken}"
