"""Decoding many sequences: one compiled model for all that share it, on any number of threads."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, TypeVar, overload

from runless.cyx.internal import certified_results

from ..errors import InputError
from ..grammars import read_grammar
from ..values._checks import one_of, sized, whole_number
from ..values._potentials import Emission, Potentials, as_doubles, emissions_alike
from ..values._progress import progress_bar
from ..values._results import Decoding
from ._best import LONG_INPUT, default_budget
from ._decoders import DECODER_OPTIONS, Decoder, make_decoder
from ._engine import Engine
from ._model import MODEL_OPTIONS, Model, read_calibration
from ._shortlist import Shortlist

Reading = Potentials | InputError  # one sequence, or why it could not be read
Outcome = Decoding | InputError
Result = TypeVar("Result")

# A chunk holds about this many frames, or this many scores, and is one thread's turn.
_CHUNK_FRAMES = 50_000
_CHUNK_SCORES = 2**22
_FIRST_BUDGET = default_budget(0)
_DECODING_FIELDS = tuple(field.name for field in fields(Decoding))


class _Compiled(NamedTuple):
    model: Model
    shortlist: Shortlist | None  # where one suits it


class _Chunk(NamedTuple):
    """Consecutive sequences that one model serves; or the error that stands for one sequence."""

    first: int
    compiled: _Compiled | InputError
    emissions: list[Emission]


class BatchDecoder:
    """A method and its options, checked once. It keeps its last compiled model between calls.

    Threads may share one. The options are those of `Posterior` and its `decode`.
    """

    __slots__ = ("_compiled", "_decoder", "_model_options")

    def __init__(self, method: str = "map", **options: Any) -> None:
        self._model_options, self._decoder = read_options(method, options)
        self._compiled: _Compiled | None = None
        if (calibration := self._model_options.get("calibration")) is not None:
            calibration._warn_unless_for(method)

    @sized
    def __call__(
        self,
        readings: Sequence[Reading],
        n_jobs: int | None = None,
        errors: str = "raise",
        progress: bool | None = False,
    ) -> list[Any]:
        """Decode each sequence. With `errors="collect"`, one that fails gives its InputError."""
        if errors != "raise":
            one_of("errors", errors, ("raise", "collect"))
        collect, n_threads = errors == "collect", 1 if n_jobs is None else count_threads(n_jobs)
        if len(readings) == 1 and not progress and isinstance(only := readings[0], Potentials):
            chunk = _Chunk(0, self._compiled_for(only), [only._emission])
            return _decode_chunk(self._decoder, collect, chunk)
        with progress_bar(progress, "decoding", len(readings), "sequence") as advance:

            def decode(chunk: _Chunk) -> list[Outcome]:
                outcomes = _decode_chunk(self._decoder, collect, chunk)
                advance(len(outcomes))
                return outcomes

            parts = map_threads(decode, self._chunks(readings, n_threads), n_threads)
        return list(chain.from_iterable(parts))

    def _compiled_for(self, potentials: Potentials) -> _Compiled:
        compiled = self._compiled
        if compiled is None or not compiled.model.serves(potentials):
            model = Model(potentials, **self._model_options)
            shortlist = Shortlist(model) if Shortlist.suits(model, potentials) else None
            self._compiled = compiled = _Compiled(model, shortlist)
        return compiled

    def _chunks(self, readings: Sequence[Reading], n_threads: int) -> Iterator[_Chunk]:
        most: float = _CHUNK_FRAMES
        if n_threads > 1:  # chunks of equal size, as many for each thread
            share = sum(one.n_frames for one in readings if isinstance(one, Potentials)) / n_threads
            most = share / (share // _CHUNK_FRAMES + 1)
        first = 0
        while first < len(readings):
            one = readings[first]
            if isinstance(one, Potentials):
                compiled = self._compiled_for(one)
                room = min(most, _CHUNK_SCORES / len(one.states))
                chunk = _Chunk(first, compiled, emissions_alike(readings, first, room))
            elif isinstance(one, InputError):
                chunk = _Chunk(first, one, [])
            else:
                raise InputError(f"expected Potentials, not {type(one).__name__}", first)
            yield chunk
            first += len(chunk.emissions) or 1


@overload
def decode_all(
    items: Sequence[Reading], *, errors: Literal["raise"] = ..., **options: Any
) -> list[Decoding]: ...
@overload
def decode_all(items: Sequence[Reading], *, errors: str, **options: Any) -> list[Outcome]: ...
def decode_all(
    items: Sequence[Reading],
    *,
    method: str = "map",
    n_jobs: int | None = None,
    errors: str = "raise",
    progress: bool | None = False,
    **options: Any,
) -> list[Any]:
    """Decode each sequence, in order.

    Args:
        items: `Potentials`, or an `InputError` in place of a sequence that could not be read.
        method: "map", "edit", "positionwise", "viterbi" or "framewise".
        n_jobs: the number of threads; -1 is one a processor.
        errors: with "collect", a sequence that fails gives its `InputError` in place of a result.
        progress: whether to show a bar; with None, only for long work at a terminal.
        **options: labels, ignore, min_duration, calibration and grammar, as in `Posterior`;
            lexicon, length, budget, samples and seed, as in its `decode`.
    """
    return BatchDecoder(method, **options)(items, n_jobs, errors, progress)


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
    if "grammar" in options:
        model_options["grammar"] = read_grammar(options["grammar"])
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


def _decode_chunk(decoder: Decoder, collect: bool, chunk: _Chunk) -> list[Outcome]:
    first, compiled, emissions = chunk
    proofs = (
        [None] if isinstance(compiled, InputError) else _quick_proofs(compiled, emissions, decoder)
    )
    outcomes = certified_results(proofs, Decoding, _DECODING_FIELDS)
    if all(proofs):
        return outcomes
    for place in [place for place, proof in enumerate(proofs) if proof is None]:
        try:
            if isinstance(compiled, InputError):
                raise compiled
            outcomes[place] = _decode_one(compiled.model, emissions[place], decoder)
        except InputError as error:
            outcomes[place] = placed = at_sequence(error, first + place)
            if not collect:
                raise placed from placed.__cause__
    return outcomes


@sized
def _decode_one(model: Model, emission: Emission, decoder: Decoder) -> Decoding:
    return decoder(Engine(model, as_doubles(emission)))


def _quick_proofs(compiled: _Compiled, emissions: list[Emission], decoder: Decoder) -> list[Any]:
    """The best order and its log-probability, where a first try proves them: nearly always."""
    model, shortlist = compiled
    if decoder.method == "map" and decoder.lexicon is None and decoder.length is None:
        budget = decoder.budget or _FIRST_BUDGET
        try:
            if shortlist is not None:
                return [shortlist.prove(one, budget) for one in emissions]
            scores = list(map(as_doubles, emissions))
            if model.calibration is not None:
                scores = list(map(model.scores, scores))
            return model.topology.prove_each(scores, budget, LONG_INPUT, model.labelling.labels)
        except MemoryError:  # it is met again, and reported, when the sequence is decoded alone
            pass
    return [None] * len(emissions)
