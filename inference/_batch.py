"""Decoding many sequences: one compiled model for all that share it, on any number of threads."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, TypeVar, overload

from ..cyx._kernel import prove_each
from ._best import LONG_INPUT, default_budget
from ._checks import one_of, sized, whole_number
from ._decoders import DECODER_OPTIONS, Decoder, make_decoder
from ._engine import Engine
from ._model import MODEL_OPTIONS, Model, read_calibration
from ._potentials import Potentials
from ._results import Decoding
from .errors import InputError

Item = Potentials | InputError
Outcome = Decoding | InputError
Result = TypeVar("Result")

# A chunk holds the scores of about this many frames at once, and is one thread's turn.
_CHUNK_FRAMES = 50_000


@overload
def decode_all(
    items: Sequence[Item], *, errors: Literal["raise"] = ..., **options: Any
) -> list[Decoding]: ...
@overload
def decode_all(items: Sequence[Item], *, errors: str, **options: Any) -> list[Outcome]: ...
@sized
def decode_all(
    items: Sequence[Item],
    *,
    method: str = "map",
    n_jobs: int | None = None,
    errors: str = "raise",
    **options: Any,
) -> list[Any]:
    """Decode each item, in order. The options are those of `Posterior` and its `decode`.

    With `errors="collect"`, a sequence that fails gives its InputError in place of a result.
    """
    one_of("errors", errors, ("raise", "collect"))
    model_options, decoder = read_options(method, options)

    def decode_chunk(chunk: tuple[Model | None, range]) -> list[Outcome]:
        model, indices = chunk
        outcomes = _decode(model, [items[index] for index in indices], decoder)
        for place, outcome in enumerate(outcomes):
            if isinstance(outcome, InputError):
                outcomes[place] = outcome = at_sequence(outcome, indices[place])
                if errors == "raise":
                    raise outcome
        return outcomes

    n_threads = count_threads(n_jobs)
    chunks = _chunks(items, model_options, n_threads)
    return [outcome for part in map_threads(decode_chunk, chunks, n_threads) for outcome in part]


def read_options(method: str, options: dict[str, Any]) -> tuple[dict[str, Any], Decoder]:
    """The keywords for `Model`, and the decoder."""
    known = (*MODEL_OPTIONS, *DECODER_OPTIONS, "tolerance")  # no decoder depends on the tolerance
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"unknown option {unknown[0]!r}; those for decoding are {', '.join(known)}")
    model_options = {name: options[name] for name in MODEL_OPTIONS if name in options}
    for name, value in model_options.items():
        if isinstance(value, Iterator):  # it is read once for each distinct model
            model_options[name] = tuple(value)
    if "calibration" in options:
        model_options["calibration"] = read_calibration(options["calibration"])
    decoder_options = {name: options[name] for name in DECODER_OPTIONS if name in options}
    return model_options, make_decoder(method, **decoder_options)


def at_sequence(error: InputError, index: int) -> InputError:
    """A copy of the error that names the sequence."""
    placed = copy.copy(error)
    placed.sequence, placed.__cause__ = index, error.__cause__
    return placed


def count_threads(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1, -1 is one a processor, -2 all but one."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, int) and n_jobs < 0:
        affinity = getattr(os, "sched_getaffinity", None)
        return max(1, (len(affinity(0)) if affinity else os.cpu_count() or 1) + 1 + n_jobs)
    return whole_number("n_jobs, unless negative,", n_jobs, 1)


def map_threads(
    function: Callable[[Any], Result], tasks: Iterator[Any], n_threads: int
) -> list[Result]:
    if n_threads == 1:
        return [function(task) for task in tasks]
    listed = list(tasks)
    if len(listed) == 1:  # on the main thread, Ctrl-C reaches the kernel
        return [function(listed[0])]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(function, listed))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _chunks(
    items: Sequence[Item], model_options: dict[str, Any], n_threads: int
) -> Iterator[tuple[Model | None, range]]:
    """Runs of consecutive items that one model serves."""
    sizes = [len(item.emission) if isinstance(item, Potentials) else 0 for item in items]
    total = sum(sizes)
    n_chunks = n_threads * (total // (n_threads * _CHUNK_FRAMES) + 1)
    model, first, n_frames = None, 0, 0
    for index, item in enumerate(items):
        if isinstance(item, InputError):
            continue
        if not isinstance(item, Potentials):
            raise InputError(f"expected Potentials, not {type(item).__name__}", index)
        is_new = model is None or not model.serves(item)
        if index > first and (is_new or n_frames * n_chunks >= total):
            yield model, range(first, index)
            first, n_frames = index, 0
        if is_new:
            model = Model(item, **model_options)
            model.graph(logs=False)  # before threads race to build it
        n_frames += sizes[index]
    yield model, range(first, len(items))


def _decode(model: Model | None, items: list[Item], decoder: Decoder) -> list[Outcome]:
    outcomes: list[Any] = list(items)
    places = [place for place, item in enumerate(items) if isinstance(item, Potentials)]
    if model is None:
        return outcomes
    emissions = [outcomes[place].emission for place in places]
    for place, emission, decoding in zip(
        places, emissions, _quick_proofs(model, emissions, decoder), strict=True
    ):
        try:
            outcomes[place] = decoding or _decode_one(model, emission, decoder)
        except InputError as error:
            outcomes[place] = error
    return outcomes


@sized
def _decode_one(model: Model, emission: Any, decoder: Decoder) -> Decoding:
    return decoder(Engine(model, emission))


def _quick_proofs(model: Model, emissions: list[Any], decoder: Decoder) -> list[Decoding | None]:
    """What the search proves at its first try, which is nearly everything, in one kernel call."""
    nothing: list[Decoding | None] = [None] * len(emissions)
    if decoder.method != "map" or decoder.lexicon is not None or decoder.length is not None:
        return nothing
    if any(len(emission) > LONG_INPUT for emission in emissions):
        return nothing
    budgets = [decoder.budget or default_budget(len(emission)) for emission in emissions]
    try:
        proofs = prove_each(model.graph(logs=False), list(map(model.scores, emissions)), budgets)
    except MemoryError:
        return nothing  # to be found again, and reported, for the one sequence that is too large
    names = model.labelling.names
    return [proof and Decoding(names(proof[0]), min(proof[1], 0.0), True) for proof in proofs]
