"""Noticing that the truths' labels mean something other than the model's."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from runless.cyx.internal import best_path

from ..chain._labelling import make_labelling, read_ignored
from ..chain._truths import Truth
from ..options._labels_in_force import labels_in_force
from ..options._options import Options
from ..values._checks import warn
from ..values._edit_distance import edit_error
from ..values._orders import Order, compress
from ..values._potentials import Potentials
from ._model import ModelCache

# The check reads sequences until it has this many frames times states, or true segments.
_MOST_CELLS, _MOST_SEGMENTS = 500_000, 500
_MOST_SHOWN = 12
# Another matching must gain this share of the frames or of EDS, and this many standard errors.
_LEAST_GAIN, _LEAST_EVIDENCE = 0.2, 3.0
# A greater share of the frames needs only this many true segments for each label that it renames.
_HUGE_GAIN, _SEGMENTS_A_LABEL = 0.5, 10
_SEGMENTS_AT_AN_END = 3

Renaming = dict[Hashable, Hashable]  # from the model's labels to the truths'
Votes = dict[tuple[Hashable, Hashable], Any]  # for each such pair
Finding = tuple[Renaming, str]  # and what it gains, in words


class MismatchWarning(UserWarning):
    """The truths fit other `labels` far better. They are None if no `labels=` could say so."""

    labels: Renaming | None = None


def warn_if_mismatched(
    potentials: Sequence[Any], truths: Sequence[Truth | None], options: Options
) -> None:
    """Warn if Viterbi's answers would be far better with their labels exchanged.

    A sequence that is no `Potentials`, or has no truth, is passed over.
    """
    labels = labels_in_force(options).spec
    pairs = [
        (one, truth)
        for one, truth in zip(potentials, truths, strict=True)
        if isinstance(one, Potentials) and truth is not None and not truth.is_blank
    ]
    if isinstance(labels, str) or not pairs:  # tags and learnt labels mean what they say
        return
    if framed := [(one, truth) for one, truth in pairs if truth.frames is not None]:
        found = _by_frames(_best_paths(framed, options))
    else:
        found = _by_orders(_best_paths(pairs, options), read_ignored(options.ignore))
    if found is not None:
        states = pairs[0][0].states
        labelling = make_labelling(states, labels)
        label_of = dict(zip(states, labelling.names(labelling.label_of.tolist()), strict=True))
        written = {name: label for _, truth in pairs for name, label in truth.written.items()}
        warn(_warning(*found, label_of, written))


def _best_paths(
    pairs: list[tuple[Potentials, Truth]], options: Options
) -> list[tuple[Order, Truth]]:
    """The host's label at each frame, for enough sequences from all over the sample."""
    paths, cache, options = [], ModelCache(), options.only("labels")
    n_cells = n_segments = 0
    for index in np.random.default_rng(0).permutation(len(pairs)).tolist():
        one, truth = pairs[index]
        model = cache.get(one, options)
        path, _ = best_path(model.graph(logs=True), one.emission)
        if path is not None:
            paths.append((model.labelling.names(model.labelling.label_of[path].tolist()), truth))
        n_cells, n_segments = n_cells + one.emission.size, n_segments + len(truth.order)
        if n_cells > _MOST_CELLS or n_segments > _MOST_SEGMENTS:
            break
    return paths


def _by_frames(paths: list[tuple[Order, Truth]]) -> Finding | None:
    """Neighbouring frames err together, so the evidence is counted in true segments.

    The renamed labels must be right at least twice as often as they were.
    """
    frames: Counter[tuple[Hashable, Hashable]] = Counter()
    segments: list[Votes] = []
    for path, truth in paths:
        pairs: Iterable[tuple[Hashable, Hashable]] = zip(path, truth.frames or (), strict=True)
        if truth.known is not None:
            pairs = itertools.compress(pairs, truth.known.tolist())
        for _, run in itertools.groupby(pairs, itemgetter(1)):
            segments.append(Counter(run))
            frames.update(segments[-1])
    renaming, n_frames = _best_renaming(frames), sum(frames.values())
    before, after = _agreement(frames, {}), _agreement(frames, renaming)
    given_up = sum(frames[label, label] for label in renaming)
    if after - before <= max(_LEAST_GAIN * n_frames, given_up):
        return None
    # The root keeps a few long segments from being all the evidence.
    gains = np.array(
        [(_agreement(s, renaming) - _agreement(s, {})) / sum(s.values()) ** 0.5 for s in segments]
    )
    # Each label that is free to change gains a little by chance.
    is_clear = gains.sum() > math.sqrt((_LEAST_EVIDENCE**2 + len(renaming)) * (gains @ gains))
    is_huge = after - before > _HUGE_GAIN * n_frames
    if not (is_clear or (is_huge and len(segments) >= _SEGMENTS_A_LABEL * len(renaming))):
        return None
    shares = f"{after / n_frames:.0%} of the frames are then right, and now {before / n_frames:.0%}"
    return renaming, shares


def _by_orders(paths: list[tuple[Order, Truth]], ignored: list[Hashable]) -> Finding | None:
    """Only near the ends of two orders is it known which of their labels go together."""
    votes: Votes = Counter()
    pairs = [([a for a in compress(path) if a not in ignored], t.order) for path, t in paths]
    for answer, order in pairs:
        for step in (1, -1):
            for pair in zip(answer[::step][:_SEGMENTS_AT_AN_END], order[::step], strict=False):
                votes[pair] += 1 / (1 + abs(len(answer) - len(order)))
    if len(pairs) <= len(renaming := _best_renaming(votes)) or not renaming:
        return None
    before, after = (
        np.array([1 - edit_error(order, [names.get(a, a) for a in one]) for one, order in pairs])
        for names in (Renaming(), renaming)
    )
    gains = after - before
    if gains.mean() >= _LEAST_GAIN + _LEAST_EVIDENCE * gains.std() / math.sqrt(len(gains) - 1):
        scores = f"{100 * after.mean():.0f}, and now {100 * before.mean():.0f}"
        return renaming, f"Viterbi's EDS is then {scores}"
    return None


def _best_renaming(votes: Votes) -> Renaming:
    """The one-to-one renaming with the most votes, less the labels that it keeps."""
    names = list(dict.fromkeys(name for pair in votes for name in pair))
    if _agreement(votes, {}) >= (1 - _LEAST_GAIN) * sum(votes.values()):
        return {}  # too little is wrong, so the slow import is spared
    from scipy.optimize import linear_sum_assignment

    index_of = {name: index for index, name in enumerate(names)}
    table = 1e-6 * np.eye(len(names))  # a tie keeps the name
    for (ours, theirs), count in votes.items():
        table[index_of[ours], index_of[theirs]] += count
    rows, columns = linear_sum_assignment(table, maximize=True)
    return {names[a]: names[b] for a, b in zip(rows, columns, strict=True) if a != b}


def _agreement(votes: Votes, renaming: Renaming) -> float:
    return sum(n for (ours, theirs), n in votes.items() if renaming.get(ours, ours) == theirs)


def _warning(
    renaming: Renaming, gain: str, label_of: Renaming, written: Renaming
) -> MismatchWarning:
    """`written` has the label that each name in y was read as, which may be a state's number."""
    name_of = {label: name for name, label in written.items()}
    known = set(label_of.values())
    changes = [
        f"the model's {ours!r} is the truths' {name_of.get(theirs, theirs)!r}"
        for ours, theirs in renaming.items()
        if ours in known
    ]
    shown = ", ".join(changes[:_MOST_SHOWN]) + ", and so on" * (len(changes) > _MOST_SHOWN)
    renamed = {state: renaming.get(label, label) for state, label in label_of.items()}
    labels = None
    if len(name_of) == len(written):
        labels = {state: name_of.get(label, label) for state, label in renamed.items()}
    advice = f"labels={labels!r} or " if labels and len(labels) <= _MOST_SHOWN else ""
    warning = MismatchWarning(
        f"the truths fit far better if {shown}: {gain}. Pass {advice}" + 'labels="learn"'
    )
    warning.labels = labels
    return warning
