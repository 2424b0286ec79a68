"""The decoding methods."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import draw

from ..options._options import Options
from ..values._potentials import Floats
from ..values._results import Decoding
from ._best import best_sequences
from ._engine import Engine
from ._impossible import impossible_length
from ._least_edit import DEFAULT_SAMPLES, least_edit
from ._positions import likeliest_positions
from ._ranking import nothing_possible, rank


def decode_one(engine: Engine, options: Options) -> Decoding:
    """The answer of `options.method`. The options have passed their `check`."""
    if options.method == "map":
        return _most_probable(engine, options)
    if options.method == "edit":
        draws = draw(engine.chain, options.samples or DEFAULT_SAMPLES, options.seed)
        return least_edit(engine, draws, _most_probable(engine, options))
    labelling = engine.model.labelling
    if options.method == "positionwise":
        labels = likeliest_positions(engine, options.length)
    elif options.method == "viterbi":
        labels = labelling.output(engine.best_path()[0])
    else:
        labels = labelling.output(_likeliest_states(engine))
    return Decoding(labelling.names(labels), engine.log_prob(labels))


def _most_probable(engine: Engine, options: Options) -> Decoding:
    lexicon, length = options.lexicon, options.length
    if lexicon is not None:
        if found := rank(engine, lexicon, 1, options.budget):
            return found[0]
        raise nothing_possible(engine, lexicon)
    if length is None:
        return best_sequences(engine, 1, options.budget)[0]
    if length <= len(engine.scores) and (
        found := best_sequences(engine, 1, options.budget, length)
    ):
        return found[0]
    raise impossible_length(engine.model, engine.chain.n_frames, length)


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
