"""Thousands of classes or states, whose transitions are absent, sticky or sparse."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.adapters import FrameModel, adapter_for, sticky_transition
from runless.adapters.internal import read_batch
from runless.datasets.internal import Folder, find_file
from runless.inference import Decoding, Posterior, Potentials, decode_all
from runless.inference.internal import Options

from ._case import Call, Case, Pair, all_certified, peak_memory
from ._inputs import noisy_scores

Rows = NDArray[np.float32]  # probabilities, (frames, classes), with the blank first
Order = tuple[int, ...]
Sizes = tuple[int, ...]

_RIVAL = "fast-ctc-decode, beam 25, cut 1e-4"
_WORDS = "OCR words, 6,625 classes, one a call"
_WIDE = "50,000 classes x 200 frames"
# The rival takes far longer over a word than we do, so only every so many is used.
_EVERY = 10


def cases(folder: Folder) -> Iterator[Case]:
    for name, read, target in (
        (_WORDS, partial(_words, folder), 0.1),
        ("CTC lines, one a call", partial(_lines, folder), 0.25),
    ):
        prepare, check = partial(_against_beam_search, read), partial(_is_never_worse, read)
        yield Case(name, "map", _RIVAL, target, prepare, needs=("fast_ctc_decode",), check=check)
    for name, read in ((_WORDS, partial(_words, folder)), (_WIDE, partial(_spiky_input, 50_000))):
        prepare = partial(_against_argmax, read)
        yield Case(name, "map", "numpy argmax", 10.0, prepare, check=all_certified)
    yield Case(f"{_WIDE}, peak memory", "map", "numpy argmax", 3.0, _memories, unit="bytes")
    for name, ours, make, large, small in (
        ("50 OCR words end to end", "map", partial(_joined_words, folder), (50,), (5,)),
        ("5,000 sticky states", "map from potentials", _sticky, (5_000, 200), (500, 200)),
        ("5,000 sticky frames", "map from potentials", _sticky, (500, 5_000), (500, 500)),
        ("50,000 sparse states", "map from potentials", _sparse, (50_000, 50), (5_000, 50)),
        ("50,000 classes", "map", _best_order, (50_000, 200), (5_000, 200)),
        ("2,000 CTC frames, ever new classes", "map", _best_order, (5_000, 2_000), (5_000, 200)),
        ("50,000 classes", "a posterior and top_k(5)", _best_orders, (50_000, 50), (5_000, 50)),
    ):
        prepare = partial(_at_two_sizes, make, large, small)
        yield Case(name, ours, "a tenth as many", 15.0, prepare, check=all_certified)


def _is_never_worse(read: Callable[[], list[Rows]], ours: list[Decoding], theirs: Any) -> bool:
    def is_no_worse(rows: Rows, found: Decoding, order: Order) -> bool:
        if order == found.sequence:
            return True
        posterior = Posterior(adapter_for(FrameModel()).read_one(rows), ignore=[0])
        return posterior.log_prob(order) <= found.log_prob + 1e-9

    return all_certified(ours) and all(map(is_no_worse, read(), ours, theirs))


def _decoding(inputs: list[Rows]) -> Call:
    """A call for each input, with a model that is kept between them."""
    models, options = {rows.shape[1]: FrameModel() for rows in inputs}, Options(ignore=[0])

    def decode(rows: Rows) -> Any:
        return read_batch(models[rows.shape[1]], rows, None, options).answer()[0]

    return lambda: list(map(decode, inputs))


def _against_beam_search(read: Callable[[], list[Rows]]) -> Pair:
    from fast_ctc_decode import beam_search

    inputs, first = read(), 0x4E00  # any run of distinct characters serves
    alphabets = [[chr(first + column) for column in range(rows.shape[1])] for rows in inputs]

    def search() -> list[Order]:
        return [
            tuple(ord(letter) - first for letter in beam_search(rows, alphabet, 25, 1e-4)[0])
            for rows, alphabet in zip(inputs, alphabets, strict=True)
        ]

    return _decoding(inputs), search


def _against_argmax(read: Callable[[], list[Rows]]) -> Pair:
    inputs = read()
    return _decoding(inputs), lambda: [x.argmax(axis=1) for x in inputs]


def _memories() -> Pair:
    """Each is the peak above that of an idle process, so it includes the array."""
    idle = peak_memory(partial(_make_and_decode, 100, False))
    ours, theirs = (partial(_make_and_decode, 50_000, is_ours) for is_ours in (True, False))
    return lambda: peak_memory(ours) - idle, lambda: peak_memory(theirs) - idle


def _make_and_decode(n_classes: int, is_ours: bool) -> Any:
    rows = _spikes(n_classes, 200)
    return _decoding([rows])() if is_ours else rows.argmax(axis=1)


def _at_two_sizes(make: Callable[..., Call], large: Sizes, small: Sizes) -> Pair:
    return make(*large), make(*small)


def _best_order(n_classes: int, n_frames: int) -> Call:
    return _decoding([_spikes(n_classes, n_frames)])


def _joined_words(folder: Folder, n_words: int) -> Call:
    return _decoding([np.concatenate(_words(folder)[:n_words])])


def _best_orders(n_classes: int, n_frames: int) -> Call:
    potentials = Potentials(np.log(_spikes(n_classes, n_frames)))
    return lambda: Posterior(potentials, ignore=[0]).top_k(5)


def _sticky(n_states: int, n_frames: int) -> Call:
    rng = np.random.default_rng(0)
    jumps = (rng.random(n_frames) < 0.05) * rng.integers(1, n_states, n_frames)
    emission = noisy_scores(np.cumsum(jumps) % n_states, n_states, rng, 4)
    return partial(decode_all, [Potentials(emission, sticky_transition(n_states, 0.95))])


def _sparse(n_states: int, n_frames: int) -> Call:
    """A ring, in which a state stays or moves to one of the next two."""
    from scipy.sparse import coo_array

    rng, steps, chances = np.random.default_rng(0), np.arange(3), [0.9, 0.05, 0.05]
    source = np.repeat(np.arange(n_states), 3)
    target = (source + np.tile(steps, n_states)) % n_states
    ring = coo_array((np.tile(np.log(chances), n_states), (source, target)))
    path = np.cumsum(rng.choice(steps, n_frames, p=chances))
    return partial(decode_all, [Potentials(noisy_scores(path, n_states, rng, 4), ring)])


def _spiky_input(n_classes: int) -> list[Rows]:
    return [_spikes(n_classes, 200)]


def _spikes(n_classes: int, n_frames: int) -> Rows:
    """As CTC gives them: the blank, and at every fifth frame a class with two rivals.

    They are made a row at a time, so that making them takes no more memory than holding them.
    """
    rng, rows = np.random.default_rng(0), np.empty((n_frames, n_classes), np.float32)
    for t, row in enumerate(rows):
        logits = rng.standard_normal(n_classes, np.float32) - np.log(n_classes)
        logits[0] = rng.normal(6, 1)
        if t % 5 == 2:
            logits[rng.integers(1, n_classes, 3)] = rng.normal([11, 8, 7], 1.5)
        np.exp(logits, out=row)
        row /= row.sum()
    return rows


def _words(folder: Folder) -> list[Rows]:
    """The file has each frame's 24 likeliest classes. The rest is spread evenly."""
    with np.load(find_file(folder, "ctc_outputs", "words_top24.npz")) as words:
        cuts, n_classes = np.cumsum(words["lengths"])[:-1], len(words["states"])
        parts = [np.split(words[name], cuts)[::_EVERY] for name in ("index", "probability")]
    inputs = []
    for index, listed in zip(*parts, strict=True):
        rest = np.maximum(1 - listed.sum(axis=1, keepdims=True), 0) / (n_classes - index.shape[1])
        inputs.append(np.repeat(rest, n_classes, axis=1))
        np.put_along_axis(inputs[-1], index, listed, axis=1)
    return inputs


def _lines(folder: Folder) -> list[Rows]:
    from scipy.special import softmax

    with np.load(find_file(folder, "ctc_outputs", "lines.npz")) as lines:
        logits = [lines[name] for name in lines if name.endswith("_logits")]
    return [np.roll(softmax(one, axis=1), 1, axis=1) for one in logits]  # the blank was last
