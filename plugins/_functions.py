"""From a model and its input to potentials, a posterior or decodings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, overload

from .adapters import HOST_OPTIONS, adapter_for
from .inference import Decoding, InputError, Posterior, Potentials, decode_all


def potentials(model: Any, x: Any, **host_options: Any) -> Potentials:
    """The log-potentials that a model gives one sequence, in the form that its host takes it."""
    return adapter_for(model, **host_options).read_one(x)


def posterior(model: Any, x: Any = None, **options: Any) -> Posterior:
    """The distribution over orders for one sequence, with the options of `Posterior` and hosts."""
    host_options, options = split_options(options)
    if isinstance(model, Potentials) and x is None and not host_options:
        return Posterior(model, **options)
    return Posterior(potentials(model, x, **host_options), **options)


@overload
def decode(
    model: Any, X: Any = ..., lengths: Any = ..., *, errors: Literal["raise"] = ..., **options: Any
) -> list[Decoding]: ...
@overload
def decode(
    model: Any, X: Any = ..., lengths: Any = ..., *, errors: str, **options: Any
) -> list[Decoding | InputError]: ...
def decode(
    model: Any,
    X: Any = None,
    lengths: Any = None,
    *,
    method: str = "map",
    n_jobs: int | None = None,
    errors: str = "raise",
    client: Any = None,
    **options: Any,
) -> list[Any]:
    """The order of states in each sequence: always one result a sequence, in order.

    Args:
        model: a fitted model of a supported host. Or `Potentials`, or a list of them, with no X.
        X, lengths: the input as the host's own `predict` takes it, or a list of sequences.
        method: "map", "edit", "positionwise", "viterbi" or "framewise"; see `Posterior.decode`.
        n_jobs: how many threads to use; -1 for one a processor.
        errors: "collect" puts a bad sequence's `InputError` in its place, and decodes the rest.
        client: a `distributed.Client`, to decode on its cluster.
        options: those of `Posterior`, of `Posterior.decode`, and of the host, such as `missing`.
    """
    host_options, options = split_options(options)
    options.update(method=method, n_jobs=n_jobs)
    if client is not None:
        from ._cluster import decode_on_cluster

        return decode_on_cluster(client, model, X, lengths, errors, host_options, options)
    items = read_batch(model, X, lengths, errors, host_options)
    return decode_all(items, errors=errors, **options)


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those for the adapter, and the rest."""
    host_options = {name: value for name, value in options.items() if name in HOST_OPTIONS}
    return host_options, {name: options[name] for name in options if name not in host_options}


def is_potentials(model: Any) -> bool:
    """Whether this is `Potentials`, or a list of them, in place of a model."""
    if isinstance(model, list | tuple):
        return not model or isinstance(model[0], Potentials)
    return isinstance(model, Potentials)


def read_batch(
    model: Any, X: Any, lengths: Any, errors: str, host_options: dict[str, Any]
) -> Sequence[Potentials | InputError]:
    if not is_potentials(model):
        return adapter_for(model, **host_options).read(X, lengths, errors=errors)
    if X is not None or lengths is not None or host_options:
        raise InputError("Potentials already hold their input, so they take no X or host options")
    return [model] if isinstance(model, Potentials) else model
