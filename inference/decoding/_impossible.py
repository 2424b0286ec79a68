"""The errors for what has probability zero. Most often there are too few frames, so they count."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ..chain._durations import least_frames
from ..chain._labelling import IGNORED
from ..errors import ImpossibleSequenceError
from ._model import Model


def impossible_input(model: Model, n_frames: int, unreached: int) -> ImpossibleSequenceError:
    """`unreached` is the first frame that no path reaches, or `n_frames` if none may end."""
    if model.options.grammar is not None and model.topology.start.max() == -np.inf:
        return ImpossibleSequenceError(
            f"the grammar ({model.options.grammar}) allows no order that the model can give. A "
            f"label follows itself only where tags or an ignored label keep the two apart"
        )
    needs = _Needs(model)
    may_be_silent = IGNORED in model.labelling.label_of
    frames = 1 if may_be_silent else needs.of_length(1)
    cause = "no path reaches this frame" if unreached < n_frames else "no path may end here"
    return ImpossibleSequenceError(
        f"the model gives the input probability zero: {cause}"
        + needs.explain("a segment", frames, n_frames),
        frame=min(unreached, n_frames - 1),
    )


def impossible_length(model: Model, n_frames: int, length: int) -> ImpossibleSequenceError:
    needs = _Needs(model)
    return ImpossibleSequenceError(
        f"no sequence of length {length} is possible for this input"
        + needs.explain("that length", needs.of_length(length), n_frames)
    )


def impossible_order(
    model: Model, n_frames: int, order: Sequence[int], repeats_in_vain: bool
) -> ImpossibleSequenceError:
    needs = _Needs(model)
    if repeats_in_vain:
        cause = (
            "; it has a label twice in a row, which takes tags or an ignored label. If it is a "
            "lexicon's word with a doubled letter, pass its Decoding; if it has a label for each "
            "frame, apply runless.compress"
        )
    else:
        cause = needs.explain("it", needs.of_order(order), n_frames, needs.count_gaps(order))
    return ImpossibleSequenceError(f"the sequence to align has probability zero{cause}")


def impossible_words(
    model: Model, n_frames: int, words: Iterable[Sequence[int]], kind: str
) -> ImpossibleSequenceError:
    needs = _Needs(model)
    word = min(words, key=needs.of_order)
    return ImpossibleSequenceError(
        f"every {kind} of the lexicon has probability zero"
        + needs.explain("the shortest word", needs.of_order(word), n_frames, needs.count_gaps(word))
    )


class _Needs:
    """The fewest frames that a model's options leave to an order. Its scores may ask for more."""

    def __init__(self, model: Model) -> None:
        labelling, options = model.labelling, model.options
        self._durations, self._grammar = options.min_duration, options.grammar
        self._n_substates = 1
        if options.calibration is not None and options.calibration.correction is None:
            self._n_substates = options.calibration.n_substates  # a correction's may be skipped
        self._least = least_frames(labelling, options.min_duration)
        # A tag that begins or ends a segment opens a new one even when it follows itself.
        self._restarting = {
            label
            for state, label in enumerate(labelling.label_of.tolist())
            if len(labelling.output(np.array([state, state]))) == 2
        }

    def count_gaps(self, order: Sequence[int]) -> int:
        """How many equal neighbours need a frame of an ignored label between them."""
        return sum(a == b and a not in self._restarting for a, b in pairwise(order))

    def of_order(self, order: Sequence[int]) -> int:
        # The ends of the input may cut the first and the last segment's sub-states short.
        shortfall = sum(max(0, self._n_substates - self._least[label]) for label in order[1:-1])
        return sum(self._least[label] for label in order) + shortfall + self.count_gaps(order)

    def of_length(self, length: int) -> int:
        least = min(self._least, default=1)
        return length * least + max(0, length - 2) * max(0, self._n_substates - least)

    def explain(self, subject: str, needed: int, n_frames: int, n_gaps: int = 0) -> str:
        """The end of a message: the frames needed, if they are too many, and the rules in force."""
        rules = []
        if max(self._least, default=1) > 1:
            rules.append(f"min_duration={self._durations!r}")
        if self._n_substates > 1:
            rules.append(f"the calibration's n_substates={self._n_substates}")
        if self._grammar is not None:
            rules.append(f"the grammar ({self._grammar})")
        if n_gaps:
            rules.append("a blank (an ignored label) between equal neighbours")
        under = f" with {' and '.join(rules)}" if rules else ""
        if needed <= n_frames:
            return under and f",{under}"
        return (
            f"; {subject} needs at least {needed:,} frames{under}, and the input has {n_frames:,}"
        )
