"""Plain decoding, against the hosts, a beam search and the machine's own limits."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from runless import cyx, datasets
from runless.adapters import adapter_for
from runless.cyx.internal import Chain, Heuristic, run_multiply_adds
from runless.datasets.internal import Folder
from runless.inference import Decoding, Lexicon, Potentials, decode_all
from runless.inference.internal import Model, Options, map_threads

from ..hosts import Training, fit_host, installed_hosts
from ._case import Call, Case, Pair, all_certified
from ._inputs import StickyGaussians, posterior_chain, ring_and_dense, words_and_inputs

_SIZES = [(n_states, *batch) for n_states in (4, 20, 64) for batch in ((200, 200), (1, 1_000))]
_AGAINST_HMMLEARN = (
    ("map", "predict", 0.5),
    ("positionwise", "predict_proba", 0.5),
    ("edit", "predict_proba", 2.0),
)


def cases(folder: Folder) -> Iterator[Case]:
    for case in (*_peer_cases(folder), *_own_cases()):
        proves = case.ours.startswith("map") and "1,000,000" not in case.name
        yield replace(case, check=all_certified) if proves else case


def _peer_cases(folder: Folder) -> Iterator[Case]:
    hosts = installed_hosts()
    if "hmmlearn" in hosts:
        yield from _hmmlearn_cases()
    if "pomegranate" in hosts:
        for size in _SIZES[::2]:
            prepare = partial(_against_pomegranate, size)
            yield Case(_name(size), "map", "pomegranate predict", 0.5, prepare)
    if "crfsuite" in hosts:
        prepare = partial(_against_crfsuite, folder)
        yield Case("references", "map", "sklearn-crfsuite predict", 1.0, prepare)
    rival, needs = "fast-ctc-decode crf_beam_search, beam 25", ("hmmlearn", "fast_ctc_decode")
    yield Case("robot world, sensor 70%", "map", rival, 0.05, _against_beam_search, needs=needs)


def _hmmlearn_cases() -> Iterator[Case]:
    for method, peer, target in _AGAINST_HMMLEARN:
        for size in _SIZES:
            prepare = partial(_against_hmmlearn, method, peer, size)
            is_batch = size[1] > 1
            goal = 0.3 if method == "map" and is_batch else target
            yield Case(_name(size), method, f"hmmlearn {peer}", goal, prepare, quick=not is_batch)
    for size in _SIZES:
        most = 1.0 if size[0] >= 20 else 1.5 if size[1] > 1 else None
        prepare = partial(_against_viterbi, size)
        yield Case(_name(size), "map from potentials", "hmmlearn's Viterbi kernel", most, prepare)
    for method, peer, target in _AGAINST_HMMLEARN:  # the hardest size, on harder data
        prepare = partial(_against_hmmlearn, method, peer, _SIZES[1], spread=0.5)
        yield Case(f"{_name(_SIZES[1])}, overlapping", method, f"hmmlearn {peer}", target, prepare)
    long = (8, 1, 1_000_000)
    prepare = partial(_against_hmmlearn, "map", "predict", long, dwell=50)
    yield Case(_name(long), "map", "hmmlearn predict", 0.5, prepare)


def _own_cases() -> Iterator[Case]:
    ours = "map from potentials"
    yield Case(_name((8, 1, 1_000_000)), ours, "100,000 frames", 15.0, _ten_times_longer)
    yield Case("1,000 states of 3 arcs", ours, "1,000 dense states", 0.1, _sparse_against_dense)
    yield Case("lexicon of 50,000 words", ours, "500 words", 10.0, _larger_lexicon)
    for size in _SIZES[2::2]:
        yield Case(f"{_name(size)}, 2 threads", ours, "1 thread", 0.6, partial(_two_threads, size))
    yield Case(
        "the machine's own scaling, 2 threads", "multiply-adds", "1 thread", None, _two_cores
    )
    for size in _SIZES[2::2]:
        for path in cyx.vector_paths()[1:]:
            prepare = partial(_against_portable, size, path)
            yield Case(f"{_name(size)}, {path}", ours, "the portable path", None, prepare)
    for n_states in (20, 64):
        for loop in ("backward pass", "bound pass"):
            prepare = partial(_against_peak, n_states, loop)
            yield Case(f"{n_states} states", loop, "its multiply-adds at peak rate", None, prepare)
    yield Case("a new interpreter", "import runless", "import numpy", 2.0, _imports)


def _name(size: tuple[int, int, int]) -> str:
    return "{} states, {} x {:,} frames".format(*size)


def _decode(model: Any, X: Any, lengths: Any = None, **options: Any) -> list[Decoding]:
    return decode_all(adapter_for(model).read(X, lengths), **options)


def _against_hmmlearn(method: str, peer: str, size: tuple[int, int, int], **data: Any) -> Pair:
    sample = StickyGaussians.draw(*size, **data)
    model = sample.hmmlearn()
    return (
        partial(_decode, model, sample.X, sample.lengths, method=method),
        partial(getattr(model, peer), sample.X, sample.lengths),
    )


def _against_viterbi(size: tuple[int, int, int]) -> Pair:
    from hmmlearn._hmmc import viterbi

    sample = StickyGaussians.draw(*size)
    batch, start = sample.potentials(), sample.start
    return (
        partial(decode_all, batch),
        lambda: [viterbi(start, sample.transition, one.emission) for one in batch],
    )


def _against_pomegranate(size: tuple[int, int, int]) -> Pair:
    model, X = StickyGaussians.draw(*size).pomegranate()
    return partial(_decode, model, X), partial(model.predict, X)


def _against_crfsuite(folder: Folder) -> Pair:
    data = datasets.references(folder)
    fitted = fit_host("crfsuite", data, Training(max_iterations=60))
    X = fitted.inputs(data.test)
    return partial(_decode, fitted.model, X), partial(fitted.model.predict, X)


def robot_walks(accuracy: float, n_walks: int) -> tuple[Any, list[Any]]:
    """The robot's true model in hmmlearn, and some test walks."""
    from hmmlearn.hmm import CategoricalHMM

    world = datasets.robot_world(accuracy)
    model = CategoricalHMM(len(world.states), n_features=world.emission.shape[1])
    model.startprob_, model.transmat_ = world.start, world.transition
    model.emissionprob_ = world.emission
    return model, [walk.frames[:, None] for walk in datasets.robot(accuracy).test[:n_walks]]


def beam_search(batch: list[Potentials]) -> Callable[[], list[tuple[int, ...]]]:
    """The rival's search alone. The backward pass that it needs is done here, and not timed."""
    from fast_ctc_decode import crf_beam_search

    chains = list(map(posterior_chain, batch))
    alphabet = "-" + "".join(chr(ord("A") + state) for state in range(len(batch[0].states)))
    return lambda: [
        tuple(alphabet.index(c) - 1 for c in crf_beam_search(*chain, alphabet, 25, 0.0)[0])
        for chain in chains
    ]


def _against_beam_search() -> Pair:
    model, X = robot_walks(0.7, 100)
    return partial(_decode, model, X), beam_search(list(map(adapter_for(model).read_one, X)))


def _ten_times_longer() -> Pair:
    long, short = (StickyGaussians.draw(8, 1, n, dwell=50).potentials() for n in (10**6, 10**5))
    return partial(decode_all, long), partial(decode_all, short)


def _sparse_against_dense() -> Pair:
    ring, dense = ring_and_dense()
    return partial(decode_all, [ring]), partial(decode_all, [dense])


def _larger_lexicon() -> Pair:
    words, batch = words_and_inputs(50_000)
    large, small = (partial(decode_all, batch, lexicon=Lexicon(words[:n])) for n in (50_000, 500))
    large(), small()  # builds the tries
    return large, small


def _two_threads(size: tuple[int, int, int]) -> Pair:
    batch = StickyGaussians.draw(*size).potentials()
    return partial(decode_all, batch, n_jobs=2), partial(decode_all, batch)


def _two_cores() -> Pair:
    """Work with no serial part. It shows how far the two cores are really two."""

    def run(n_threads: int) -> list[int]:
        return map_threads(run_multiply_adds, iter([10_000_000] * 2), n_threads)

    return partial(run, 2), partial(run, 1)


def _against_portable(size: tuple[int, int, int], path: str) -> Pair:
    batch = StickyGaussians.draw(*size).potentials()

    def decode_on(path: str) -> list[Decoding]:
        before = cyx.vector_path()
        cyx.set_vector_path(path)
        try:
            return decode_all(batch)
        finally:
            cyx.set_vector_path(before)

    return partial(decode_on, path), partial(decode_on, "portable")


def _against_peak(n_states: int, loop: str) -> Pair:
    """A pass against the multiply-adds of its M x M recurrence, done in registers alone."""
    (potentials,) = StickyGaussians.draw(n_states, 1, 1_000).potentials()
    graph = Model(potentials, Options()).graph(logs=False)
    chain = Chain(graph, potentials.emission)
    calls: dict[str, tuple[Call, int]] = {
        "backward pass": (partial(Chain, graph, potentials.emission), 1),
        "bound pass": (partial(Heuristic, chain, True), 3),  # a product, a sum and a maximum
    }
    call, per_move = calls[loop]
    rounds = per_move * n_states**2 * chain.n_frames // run_multiply_adds(1)
    return call, partial(run_multiply_adds, rounds)


def _imports() -> Pair:
    def importing(module: str) -> Call:
        return partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True)

    return importing("runless"), importing("numpy")
