"""What can be learnt from the input alone."""

from __future__ import annotations

from collections.abc import Sequence

from ..chain._labelling import Labelling
from ..options._calibration import Calibration
from ..values._potentials import Potentials
from ._sample import thinned
from ._stickiness import fit_stickiness
from ._tempering import fit_tempering

# Two numbers need no more of the input than this.
_MOST_FRAMES, _MOST_CELLS = 50_000, 2_000_000


def fit_unlabelled(
    potentials: Sequence[Potentials], labelling: Labelling, likelihoods: bool
) -> Calibration:
    most_frames = min(_MOST_FRAMES, _MOST_CELLS / len(potentials[0].states))
    some = thinned(potentials, most_frames / sum(one.n_frames for one in potentials))
    if all(one.transitions.is_absent for one in some):
        return fit_stickiness(some, labelling)
    if likelihoods:
        return fit_tempering(some, labelling)
    return Calibration(
        notes=(
            "It has transitions, and its scores are not likelihoods: only labels can improve it.",
        )
    )
