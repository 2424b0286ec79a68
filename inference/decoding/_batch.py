"""Decoding many sequences: one compiled model for all that share it, on any number of threads."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from itertools import chain, islice
from typing import Any, Literal, TypeVar, overload

from runless.cyx.internal import certified_results

from ..errors import InputError
from ..options._entry_points import takes
from ..options._options import CHAIN, SEARCH, Options
from ..values._checks import sized
from ..values._potentials import Emission, Potentials, as_doubles, emissions_alike, with_emission
from ..values._progress import progress_bar
from ..values._results import Decoding
from ._best import LONG_INPUT, default_budget
from ._decoders import decode_one
from ._engine import Engine
from ._model import Model, ModelCache
from ._posterior import Posterior, posterior_of
from ._shortlist import shortlist_for

Reading = Potentials | InputError  # one sequence, or why it could not be read
Outcome = Decoding | InputError
# What to ask of each sequence, in place of its decoding.
Query = Callable[[Posterior], Any]
Result = TypeVar("Result")
# Consecutive sequences that one model serves, after the index of the first; or one's error.
_Chunk = tuple[int, Model | InputError, list[Emission]]

# A chunk holds about this many frames, or this many scores, and is one thread's turn.
_CHUNK_FRAMES = 50_000
_CHUNK_SCORES = 2**22
_FIRST_BUDGET = default_budget(0)
_DECODING_FIELDS = tuple(field.name for field in fields(Decoding))


@overload
def decode_all(
    items: Sequence[Reading], *, errors: Literal["raise"] = ..., **options: Any
) -> list[Decoding]: ...
@overload
def decode_all(items: Sequence[Reading], *, errors: str, **options: Any) -> list[Outcome]: ...
@takes(*CHAIN, *SEARCH, "errors", "n_jobs", "progress", unlisted=["tolerance"])
def decode_all(
    items: Sequence[Reading], *, progress: bool | None = False, **options: Any
) -> list[Any]:
    """Decode potentials. `runless.decode` does the same for a model and its input.

    Args:
        items: `Potentials`, or an `InputError` in place of a sequence that could not be read.
        **options: any other keyword is an error, which names the nearest option.

    Returns:
        A `Decoding` for each item, in order.
    """
    return answer_each(items, Options.of(locals()), ModelCache())


def answer_each(
    readings: Sequence[Reading], options: Options, cache: ModelCache, query: Query | None = None
) -> list[Any]:
    """Each sequence's decoding, or its answer to the query, or its collected error."""
    if query is None:
        options = options.check().resolved()
    if len(readings) == 1 and not options.progress and isinstance(only := readings[0], Potentials):
        return _answer_chunk(options, query, (0, cache.get(only, options), [only._emission]))
    n_threads = count_threads(options.n_jobs)
    with progress_bar(options.progress, "decoding", len(readings), "sequence") as advance:

        def answer(chunk: _Chunk) -> list[Any]:
            outcomes = _answer_chunk(options, query, chunk)
            advance(len(outcomes))
            return outcomes

        # A query takes far longer than a chunk's overhead, and so is a thread's turn by itself.
        most_frames = 1 if query else _chunk_frames(readings, n_threads)
        parts = map_threads(answer, _chunks(readings, options, cache, most_frames), n_threads)
    return list(chain.from_iterable(parts))


def _chunk_frames(readings: Sequence[Reading], n_threads: int) -> float:
    """For chunks of equal size, as many for each thread."""
    if n_threads == 1:
        return _CHUNK_FRAMES
    share = sum(one.n_frames for one in readings if isinstance(one, Potentials)) / n_threads
    return share / (share // _CHUNK_FRAMES + 1)


def _chunks(
    readings: Sequence[Reading], options: Options, cache: ModelCache, most_frames: float
) -> Iterator[_Chunk]:
    first = 0
    while first < len(readings):
        one = readings[first]
        if isinstance(one, Potentials):
            room = min(most_frames, _CHUNK_SCORES / len(one.states))
            emissions = emissions_alike(readings, first, room)
            yield first, cache.get(one, options), emissions
            first += len(emissions)
        elif isinstance(one, InputError):
            yield first, one, []
            first += 1
        else:
            raise InputError(f"expected Potentials, not {type(one).__name__}", first)


def at_sequence(error: InputError, index: int) -> InputError:
    """A copy of the error that names the sequence."""
    placed = copy.copy(error)
    placed.sequence, placed.__cause__ = index, error.__cause__
    return placed


def count_threads(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1, -1 means one for each processor, -2 all but one."""
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    affinity = getattr(os, "sched_getaffinity", None)
    return max(1, (len(affinity(0)) if affinity else os.cpu_count() or 1) + 1 + n_jobs)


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


def _answer_chunk(options: Options, query: Query | None, chunk: _Chunk) -> list[Any]:
    first, model, emissions = chunk
    if query is None and isinstance(model, Model):
        proofs = _quick_proofs(model, emissions, options)
    else:
        proofs = [None] * (len(emissions) or 1)
    outcomes: list[Any] = certified_results(proofs, Decoding, _DECODING_FIELDS)
    if all(proofs):
        return outcomes
    for place in [place for place, proof in enumerate(proofs) if proof is None]:
        try:
            if isinstance(model, InputError):
                raise model
            outcomes[place] = _answer_one(model, emissions[place], options, query)
        except InputError as error:
            outcomes[place] = placed = at_sequence(error, first + place)
            if options.errors == "raise":
                raise placed from placed.__cause__
    return outcomes


@sized
def _answer_one(model: Model, emission: Emission, options: Options, query: Query | None) -> Any:
    if query is None:
        return decode_one(Engine(model, as_doubles(emission)), options)
    return query(posterior_of(with_emission(model.template, emission), options, model))


def _quick_proofs(model: Model, emissions: list[Emission], options: Options) -> list[Any]:
    """The best order and its log-probability, where a first try proves them: nearly always."""
    if options.sets_only(SEARCH, "budget", "seed"):
        budget = options.budget or _FIRST_BUDGET
        try:
            if (shortlist := shortlist_for(model)) is not None:
                return [shortlist.prove(one, budget) for one in emissions]
            scores = list(map(as_doubles, emissions))
            if model.rescore is not None:
                scores = list(map(model.rescore, scores))
            return model.topology.prove_each(scores, budget, LONG_INPUT, model.labelling.labels)
        except MemoryError:  # it is met again, and reported, when the sequence is decoded alone
            pass
    return [None] * len(emissions)
