"""Learning which labels a host's states stand for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..chain._truths import Truth
from ..decoding._engine import Engine
from ..decoding._model import ModelCache
from ..errors import InputError
from ..options._matching import Matching, staying
from ..options._options import DEFAULTS, Options
from ..values._potentials import Potentials

_RARE = 1e-4


def learn_matching(
    potentials: Sequence[Potentials], truths: Sequence[Truth], options: Options
) -> Matching:
    """Give each state its commonest label, and each other label a copy of its commonest state."""
    pairs = [(one, t.frames) for one, t in zip(potentials, truths, strict=True) if t.frames]
    labels = [a for a in dict.fromkeys(a for _, frames in pairs for a in frames) if a is not None]
    if not labels:
        raise InputError('labels="learn" needs frame labels')
    states, cache = potentials[0].states, ModelCache()
    index_of = {label: index for index, label in enumerate([*labels, None])}
    counts = np.zeros((len(index_of), len(states)))
    for one, frames in pairs:
        occupancy = Engine(cache.get(one, DEFAULTS), one.emission).occupancy()
        np.add.at(counts, [index_of[label] for label in frames], occupancy)
    counts = counts[:-1].T + _RARE
    main = counts.argmax(axis=1)
    lacking = np.setdiff1d(np.arange(len(labels)), main)
    source = np.append(np.arange(len(states)), counts.argmax(axis=0)[lacking])
    label_of = np.append(main, lacking)
    shares = counts[source, label_of] / counts.sum(axis=1)[source]
    entering = shares / np.bincount(source, shares)[source]
    kept = np.ones((len(source) + 1,) * 2)
    kept[:, :-1] = entering
    kept[:-1, :-1][source[:, None] == source] *= 0.1
    np.fill_diagonal(kept, 1.0)
    is_shared = all(one.transitions.equals(potentials[0].transitions) for one in potentials)
    return Matching(
        states,
        tuple(labels[index] for index in label_of),
        source,
        shares,
        np.zeros(len(source)),
        kept,
        np.full(kept.shape, _RARE),
        staying(potentials[0]) if is_shared else None,
    )
