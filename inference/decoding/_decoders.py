"""The decoding methods, and the options that choose among them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import draw

from ..errors import InputError
from ..options._lexicon import Lexicon, LexiconSpec, as_lexicon
from ..values._checks import one_of, real_number, whole_number
from ..values._potentials import Floats
from ..values._results import Decoding
from ._best import best_sequences
from ._engine import Engine
from ._impossible import impossible_length
from ._least_edit import DEFAULT_SAMPLES, least_edit
from ._positions import likeliest_positions
from ._ranking import nothing_possible, rank

METHODS = ("map", "edit", "positionwise", "viterbi", "framewise")
DECODER_OPTIONS = ("lexicon", "length", "budget", "samples", "seed")

Seed: TypeAlias = "int | np.random.Generator | None"  # quoted: numpy imports its generators on use

_METHODS_TAKING = {
    "lexicon": ("map",),
    "length": ("map", "positionwise"),
    "budget": ("map", "edit"),
    "samples": ("edit",),
}


@dataclass(frozen=True, slots=True)
class Decoder:
    """A method with its options, checked once for any number of sequences."""

    method: str
    lexicon: Lexicon | None
    length: int | None
    budget: float | None
    samples: int
    seed: int

    def __call__(self, engine: Engine) -> Decoding:
        if self.method == "map":
            return self._most_probable(engine)
        if self.method == "edit":
            draws = draw(engine.chain, self.samples, self.seed)
            return least_edit(engine, draws, self._most_probable(engine))
        labelling = engine.model.labelling
        if self.method == "positionwise":
            labels = likeliest_positions(engine, self.length)
        elif self.method == "viterbi":
            labels = labelling.output(engine.best_path()[0])
        else:
            labels = labelling.output(_likeliest_states(engine))
        return Decoding(labelling.names(labels), engine.log_prob(labels))

    def _most_probable(self, engine: Engine) -> Decoding:
        if self.lexicon is not None:
            if found := rank(engine, self.lexicon, 1, self.budget):
                return found[0]
            raise nothing_possible(engine, self.lexicon)
        if self.length is None:
            return best_sequences(engine, 1, self.budget)[0]
        if self.length <= len(engine.scores) and (
            found := best_sequences(engine, 1, self.budget, self.length)
        ):
            return found[0]
        raise impossible_length(engine.model, engine.chain.n_frames, self.length)


def make_decoder(
    method: str = "map",
    lexicon: LexiconSpec | None = None,
    length: int | None = None,
    budget: float | None = None,
    samples: int | None = None,
    seed: Seed = 0,
) -> Decoder:
    one_of("method", method, METHODS)
    given = {"lexicon": lexicon, "length": length, "budget": budget, "samples": samples}
    for name, value in given.items():
        if value is not None and method not in _METHODS_TAKING[name]:
            takers = " or ".join(map(repr, _METHODS_TAKING[name]))
            raise InputError(f"{name}= goes with method {takers}, not with {method!r}")
    words = None if lexicon is None else as_lexicon(lexicon)
    if words is not None and length is not None:
        raise InputError("lexicon= says which orders are allowed, so it takes no length=")
    return Decoder(
        method,
        words,
        None if length is None else whole_number("length", length),
        read_budget(budget, words),
        DEFAULT_SAMPLES if samples is None else whole_number("samples", samples, 1),
        read_seed(seed),
    )


def read_budget(budget: float | None, lexicon: Lexicon | None = None) -> float | None:
    if budget is not None and lexicon is not None and lexicon.delimiter is None:
        raise InputError(
            "lexicon= with no delimiter searches all of its words; it takes no budget="
        )
    return None if budget is None else real_number("budget", budget, 0, math.inf)


def read_seed(seed: Seed) -> int:
    """The 64 bits that start the kernel's generator."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))
    whole_number("seed", seed)
    return int(seed) % 2**64


def _likeliest_states(engine: Engine) -> NDArray[np.intp]:
    """At each frame, the likeliest state of the likeliest label: tags still mark boundaries."""
    model = engine.model
    occupancy, class_of = engine.occupancy(), model.labelling.class_of
    if model.topology.origin is not None:
        occupancy = sum_columns(occupancy, model.topology.origin, len(class_of))
    likeliest = sum_columns(occupancy, class_of, int(class_of.max()) + 1).argmax(axis=1)
    return np.asarray(np.where(class_of == likeliest[:, None], occupancy, -1.0).argmax(axis=1))


def sum_columns(table: Floats, group_of: NDArray[np.integer[Any]], n_groups: int) -> Floats:
    """Add up the columns of each group. Those of group -1 are left out."""
    by_group = np.argsort(group_of, kind="stable")
    by_group = by_group[group_of[by_group] >= 0]
    groups, firsts = np.unique(group_of[by_group], return_index=True)
    sums = table.take(by_group, axis=1)
    if len(groups) < len(by_group):
        sums = np.add.reduceat(sums, firsts, axis=1)
    if len(groups) == n_groups:
        return sums
    every_group = np.zeros((len(table), n_groups))
    every_group[:, groups] = sums
    return every_group
