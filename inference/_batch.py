"""Decoding many sequences: one compiled model for all that share it, on any number of threads."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, TypeVar, overload

from ..cyx._kernel import prove_each
from ._best import LONG_INPUT, default_budget
from ._checks import one_of, sized, whole_number
from ._decoders import DECODER_OPTIONS, Decoder, make_decoder
from ._engine import Engine
from ._model import MODEL_OPTIONS, Model, read_calibration
from ._potentials import Floats, Potentials
from ._results import Decoding
from .errors import InputError

Item = Potentials | InputError
Outcome = Decoding | InputError
Result = TypeVar("Result")

# A chunk holds the scores of about this many frames at once, and is one thread's turn.
_CHUNK_FRAMES = 50_000


class _Chunk(NamedTuple):
    """Consecutive sequences that one model serves; or the error that stands for one sequence."""

    first: int
    model: Model | InputError
    emissions: list[Floats]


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
    n_threads = count_threads(n_jobs)
    parts = map_threads(
        partial(_decode_chunk, decoder, errors == "collect"),
        _chunks(items, model_options, n_threads),
        n_threads,
    )
    return list(chain.from_iterable(parts))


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
    first = list(islice(tasks, 2 if n_threads > 1 else 0))
    if len(first) < 2:  # on the main thread, Ctrl-C reaches the kernel
        return [function(task) for task in chain(first, tasks)]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(function, chain(first, tasks)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _chunks(
    items: Sequence[Item], model_options: dict[str, Any], n_threads: int
) -> Iterator[_Chunk]:
    most: float = _CHUNK_FRAMES
    if n_threads > 1:  # chunks of equal size, as many for each thread
        share = sum(map(_n_frames, items)) / n_threads
        most = share / (share // _CHUNK_FRAMES + 1)
    model: Model | None = None
    first, n_frames = 0, 0
    emissions: list[Floats] = []
    for index, item in enumerate(items):
        is_served = model is not None and isinstance(item, Potentials) and model.serves(item)
        if model is not None and emissions and (not is_served or n_frames >= most):
            yield _Chunk(first, model, emissions)
            emissions = []
        if isinstance(item, InputError):
            yield _Chunk(index, item, [])
            continue
        if not isinstance(item, Potentials):
            raise InputError(f"expected Potentials, not {type(item).__name__}", index)
        if not is_served:
            model = Model(item, **model_options)
            model.graph(logs=False)  # before threads race to build it
        if not emissions:
            first, n_frames = index, 0
        emissions.append(item.emission)
        n_frames += len(emissions[-1])
    if model is not None and emissions:
        yield _Chunk(first, model, emissions)


def _n_frames(item: Item) -> int:
    return len(item.emission) if isinstance(item, Potentials) else 0


def _decode_chunk(decoder: Decoder, collect: bool, chunk: _Chunk) -> list[Outcome]:
    outcomes: list[Outcome] = []
    first, model, emissions = chunk
    proofs = [None] if isinstance(model, InputError) else _quick_proofs(model, emissions, decoder)
    for place, proof in enumerate(proofs):
        try:
            if isinstance(model, InputError):
                raise model
            outcomes.append(
                Decoding(*proof, True) if proof else _decode_one(model, emissions[place], decoder)
            )
        except InputError as error:
            placed = at_sequence(error, first + place)
            if not collect:
                raise placed from placed.__cause__
            outcomes.append(placed)
    return outcomes


@sized
def _decode_one(model: Model, emission: Floats, decoder: Decoder) -> Decoding:
    return decoder(Engine(model, emission))


def _quick_proofs(
    model: Model, emissions: list[Floats], decoder: Decoder
) -> Sequence[tuple[tuple[Hashable, ...], float] | None]:
    """What the search proves at its first try, which is nearly everything, in one kernel call."""
    is_plain_map = decoder.method == "map" and decoder.lexicon is None and decoder.length is None
    if is_plain_map and max(map(len, emissions)) <= LONG_INPUT:
        budget = decoder.budget or default_budget(0)
        # A sequence that is too large is found again, and reported, when it is decoded alone.
        with suppress(MemoryError):
            scores = list(map(model.scores, emissions))
            return prove_each(model.graph(logs=False), scores, budget, model.labelling.labels)
    return [None] * len(emissions)
