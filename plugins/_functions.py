"""From a model and its input to potentials, a posterior or decodings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, overload

from .adapters import HOST_OPTIONS, adapter_for
from .inference import Decoding, InputError, Posterior, Potentials, decode_all
from .inference._decoders import read_seed
from .inference._lexicon import as_lexicon
from .inference._model import read_calibration


def potentials(model: Any, x: Any, **host_options: Any) -> Potentials:
    """The log-potentials that a model gives one sequence, in the form that its host takes it."""
    return adapter_for(model, **host_options).read_one(x)


def posterior(model: Any, x: Any = None, **options: Any) -> Posterior:
    """The distribution over orders for one sequence, with the options of `Posterior` and hosts."""
    host_options, options = _split_options(options)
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
    host_options, options = _split_options(options)
    options.update(method=method, n_jobs=n_jobs)
    if client is not None:
        return _decode_on_cluster(client, model, X, lengths, errors, host_options, options)
    return decode_all(_read(model, X, lengths, errors, host_options), errors=errors, **options)


def _split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those for the adapter, and the rest."""
    host_options = {name: value for name, value in options.items() if name in HOST_OPTIONS}
    return host_options, {name: options[name] for name in options if name not in host_options}


def _is_potentials(model: Any) -> bool:
    if isinstance(model, list | tuple):
        return not model or isinstance(model[0], Potentials)
    return isinstance(model, Potentials)


def _read(
    model: Any, X: Any, lengths: Any, errors: str, host_options: dict[str, Any]
) -> Sequence[Potentials | InputError]:
    if not _is_potentials(model):
        return adapter_for(model, **host_options).read(X, lengths, errors=errors)
    if X is not None or lengths is not None or host_options:
        raise InputError("Potentials already hold their input, so they take no X or host options")
    return [model] if isinstance(model, Potentials) else model


def _decode_on_cluster(
    client: Any,
    model: Any,
    X: Any,
    lengths: Any,
    errors: str,
    host_options: dict[str, Any],
    options: dict[str, Any],
) -> list[Decoding | InputError]:
    from ._cluster import can_travel, decode_on_cluster

    # Mistakes are found here, and files are read here, since workers may not see them.
    decode_all([], errors=errors, **options)
    options["calibration"] = read_calibration(options.get("calibration"))
    if options.get("lexicon") is not None:
        options["lexicon"] = as_lexicon(options["lexicon"])
    options["seed"] = read_seed(options.get("seed", 0))
    if not _is_potentials(model):
        sequences = adapter_for(model, **host_options).split(X, lengths)
        # Each sequence now carries its share of the options that go frame by frame.
        adapter = adapter_for(model, **host_options | {"priors": None, "mask": None})
        if can_travel(adapter):
            return decode_on_cluster(client, adapter, sequences, errors, options)
    potentials = _read(model, X, lengths, errors, host_options)
    return decode_on_cluster(client, None, potentials, errors, options)
