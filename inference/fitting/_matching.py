"""Learning which labels a host's states stand for, and the moves among the resulting states."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from runless.cyx.internal import best_path, gaps

from ..chain._truths import Truth
from ..decoding._engine import Engine
from ..decoding._model import ModelCache
from ..errors import InputError, TooLargeError
from ..options._matching import Matching, move_shares, staying
from ..options._options import DEFAULTS, Options
from ..values._display import preview
from ..values._potentials import Floats, Potentials
from ..values._transitions import Indices
from ._mixtures import UNKNOWN, frame_labels, joint_counts

_MOST_STATES = 1_000  # and labels, since the moves are stored in full
# A state is copied for a label if the pair has this share of the frames of either, and this many
# segments' worth. Lower ones add states, and so time, but no accuracy.
_LEAST_SHARE, _LEAST_SEGMENTS = 0.25, 3.0
_DEEPEST_GAP = 60.0  # in nats
_LAST_RESORT = 1e-30  # the weight of a forbidden move, while the truths are traced
_SAME_LABEL_ODDS = 10.0
_FAINT = 1e-3
_STRENGTHS = np.logspace(0, 6, 13)  # how many counts the host's own moves may be worth


def learn_matching(
    potentials: Sequence[Potentials], truths: Sequence[Truth], options: Options
) -> Matching:
    """Give each state its main label, and copies for its others, so that every label has one."""
    host = potentials[0]
    labels = _labels_in(truths, options.ignore)
    if max(len(host.states), len(labels)) > _MOST_STATES:
        raise TooLargeError(
            f'labels="learn" takes up to {_MOST_STATES:,} states and as many labels, and here '
            f"there are {len(host.states):,} and {len(labels):,}"
        )
    occupancies = _occupancies(potentials)
    frames = frame_labels(occupancies, truths, labels, options)
    counts = joint_counts(occupancies, frames, len(labels))
    source, label_of = _pairs(counts, [one.argmax(axis=1) for one in occupancies], frames)
    odds = np.ones((len(source) + 1,) * 2)
    odds[:, :-1] = counts[source, label_of] + _FAINT
    odds[:-1, :-1][label_of[:, None] == label_of] *= _SAME_LABEL_ODDS
    is_shared = all(one.transitions.equals(host.transitions) for one in potentials)
    lenient = Matching(
        host.states,
        tuple(labels[index] for index in label_of.tolist()),
        source,
        counts[source, label_of] / np.maximum(counts.sum(axis=1), 1.0)[source],
        _among_copies(odds, source),
        np.full(odds.shape, _LAST_RESORT),
        staying(host) if is_shared else None,
    )
    return _with_moves(lenient, _count_moves(lenient, potentials, frames, label_of), host)


def _labels_in(truths: Sequence[Truth], ignored: Sequence[Hashable]) -> list[Hashable]:
    """An order leaves out the ignored labels, so with orders those count as found."""
    found = (ignored if truth.frames is None else truth.frames for truth in truths)
    names = dict.fromkeys(chain(*(truth.order for truth in truths), *found))
    labels = [name for name in names if name is not None]
    if set(labels) <= set(ignored):
        raise InputError('labels="learn" needs true labels that are not ignored, and y has none')
    if unknown := [name for name in ignored if name not in labels]:
        raise InputError(f"cannot ignore {preview(unknown)}: y's labels are {preview(labels)}")
    return labels


def _occupancies(potentials: Sequence[Potentials]) -> list[Floats]:
    """P(state | x) at each frame, with no zeros: the host's may be wrong, and would trap it."""
    states, occupancies, cache = potentials[0].states, [], ModelCache()
    own, ones = np.arange(len(states)), np.ones((len(states) + 1,) * 2)
    lenient = Matching(states, states, own, ones[0, 1:], ones, _FAINT**2 * ones)
    for one in map(lenient.apply, potentials):
        below = gaps(one.emission, _DEEPEST_GAP)
        trace = 1e-9 / (1 + below) ** 4  # which ranks the states that are never reached
        occupancies.append(Engine(cache.get(one, DEFAULTS), -below).occupancy() + trace)
    return occupancies


def _pairs(counts: Floats, paths: list[Indices], frames: list[Indices]) -> tuple[Indices, Indices]:
    """The host's state and the label of each new state. The host's own come first."""
    n_states, n_labels = counts.shape
    known = [one != UNKNOWN for one in frames]

    def n_runs(sequences: list[Indices], size: int) -> Indices:
        parts = (one[kept] for one, kept in zip(sequences, known, strict=True))
        runs = np.concatenate([part[np.diff(part, prepend=UNKNOWN) != 0] for part in parts])
        return np.bincount(runs, minlength=size)

    of_label, of_state = counts / counts.sum(axis=0), counts / counts.sum(axis=1, keepdims=True)
    is_copied = np.zeros(counts.shape, bool)
    for shares, runs in (
        (of_label, n_runs(frames, n_labels)),
        (of_state, n_runs(paths, n_states)[:, None]),
    ):
        is_copied |= (shares >= _LEAST_SHARE) & (shares * runs >= _LEAST_SEGMENTS)
    main = counts.argmax(axis=1)
    is_copied[range(n_states), main] = False
    lacking = np.setdiff1d(np.flatnonzero(~is_copied.any(axis=0)), main)
    is_copied[counts.argmax(axis=0)[lacking], lacking] = True
    source, label_of = is_copied.nonzero()
    return np.append(np.arange(n_states), source), np.append(main, label_of)


def _among_copies(odds: Floats, source: Indices) -> Floats:
    """Each move's share of those from its row to all the copies of one state."""
    source = np.append(source, -1)
    return np.asarray(odds / (odds @ (source[:, None] == source)))


def _count_moves(
    lenient: Matching, potentials: Sequence[Potentials], frames: list[Indices], label_of: Indices
) -> Floats:
    """On the best paths that have the true labels; laid out as `Matching.kept` is."""
    counts, cache, edge = np.zeros(lenient.kept.shape), ModelCache(), [len(label_of)]
    for one, labels in zip(potentials, frames, strict=True):
        if (known := labels != UNKNOWN).any():
            matched = lenient.apply(one)
            scores = -gaps(matched.emission, _DEEPEST_GAP)
            scores[known[:, None] & (labels[:, None] != label_of)] = -np.inf
            path, _ = best_path(cache.get(matched, DEFAULTS).graph(logs=True), scores)
            assert path is not None, "every label has a state, and no move is forbidden"
            # A guessed move is no evidence, but must stay possible.
            weights = np.where(np.r_[True, known] & np.r_[known, True], 1.0, _FAINT)
            np.add.at(counts, (np.r_[edge, path], np.r_[path, edge]), weights)
    return counts


def _with_moves(lenient: Matching, counts: Floats, host: Potentials) -> Matching:
    """The counted moves, with the host's as their prior."""
    source = lenient.source
    kept, added = _among_copies(counts + lenient.kept, source), np.zeros(counts.shape)
    ends = np.append(source, -1)
    prior = kept * move_shares(host)[ends[:, None], ends]
    frequencies = counts / (counts.sum(axis=1, keepdims=True) + 1)
    np.copyto(added, frequencies, where=prior < _FAINT * frequencies)  # as good as forbidden
    # Moves that are not probabilities, as a CRF's, were trained to suit its emissions.
    is_markov = np.allclose(np.logaddexp.reduce(host.transition, axis=-1), 0, atol=_FAINT)
    if is_markov or len(source) > len(lenient.states):
        for rows in (np.s_[:-1, :-1], np.s_[-1:, :-1]):
            strength = _likeliest_strength(counts[rows], prior[rows])
            totals = counts[rows].sum(axis=1, keepdims=True) + strength
            kept[rows] *= strength / totals
            added[rows] = np.maximum(counts[rows] / totals, added[rows])
    return replace(lenient, kept=kept, added=added)


def _likeliest_strength(counts: Floats, prior: Floats) -> float:
    """Of a Dirichlet prior on each row, by the marginal likelihood of the counts."""
    from scipy.special import gammaln

    seen, totals = counts > 0, counts.sum(axis=1)
    strength = _STRENGTHS[:, None]
    expected = strength * np.maximum(prior[seen], _LAST_RESORT)
    of_cells = (gammaln(expected + counts[seen]) - gammaln(expected)).sum(axis=1)
    of_rows = (gammaln(strength + totals) - gammaln(strength)).sum(axis=1)
    # The last term leaves the host as it is, unless the counts say otherwise by a few nats.
    return float(_STRENGTHS[np.argmax(of_cells - of_rows + 0.5 * np.log(_STRENGTHS))])
