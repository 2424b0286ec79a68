"""What can be learnt from the input alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..options._calibration import Calibration
from ..options._options import OF_WHOLE_ORDERS, Options
from ..values._potentials import Potentials
from ._excerpts import cut_out
from ._sample import thinned
from ._segment_counts import PLAIN, SegmentCounts
from ._sharpening import fit_sharpening
from ._stickiness import fit_stickiness
from ._tempering import fit_tempering

# Two numbers need no more of the input than this.
_MOST_FRAMES, _MOST_CELLS = 50_000, 2_000_000
_LONGEST_EXCERPT = 5_000  # frames
_LEAST_VITERBI_SHARE = 0.9  # of map's segments; below it, the user is told
_LEAST_SHARE_LEFT = 2 / 3  # of the host's segments; likewise


def fit_unlabelled(
    potentials: Sequence[Potentials], options: Options, likelihoods: bool
) -> Calibration:
    """The calibration for `options.method`. Its last note counts the segments before and after."""
    counts = SegmentCounts(_excerpts(potentials), options)
    if not counts.potentials:
        return Calibration(notes=("The model gives every sequence that was tried probability 0.",))
    if _has_no_transitions(counts):
        found = fit_stickiness(counts)
    else:
        found = fit_tempering(counts) if likelihoods else fit_sharpening(counts)
    n_frames = sum(one.n_frames for one in potentials)
    return replace(found, notes=(*found.notes, *_count_notes(counts, found, options, n_frames)))


def _has_no_transitions(counts: SegmentCounts) -> bool:
    return all(one.transitions.is_absent for one in counts.potentials)


def _excerpts(potentials: Sequence[Potentials]) -> list[Potentials]:
    """Evenly spaced sequences, or stretches of long ones, with about the most frames allowed."""
    most_frames = max(min(_MOST_FRAMES, _MOST_CELLS // len(potentials[0].states)), 2)
    n_frames = sum(one.n_frames for one in potentials)
    if n_frames <= most_frames:
        return list(potentials)
    spans = []
    for one in potentials:
        n = -(-one.n_frames // min(_LONGEST_EXCERPT, most_frames))
        spans += [(one, one.n_frames * i // n, one.n_frames * (i + 1) // n) for i in range(n)]
    return [
        cut_out(one, first, stop, (first > 0, stop < one.n_frames))
        for one, first, stop in thinned(spans, most_frames / n_frames)
    ]


def _count_notes(
    counts: SegmentCounts, found: Calibration, options: Options, n_frames: int
) -> Iterator[str]:
    def segments(calibration: Calibration, method: str) -> str:
        if not (count := counts.found(calibration, method)):
            return f"{method} finds no segment"
        duration = max(counts.n_frames_in_segments(calibration) / count, 1)
        plural = "s" * (count != 1)
        return f"{method} finds {count:,.0f} segment{plural}, of {duration:,.1f} frames on average"

    if counts.method == "map" and found.emission_scale < 1 and not _has_no_transitions(counts):
        n_best = counts.found(found, "viterbi")
        if n_best < _LEAST_VITERBI_SHARE * counts.found(found):
            yield f"Under this scale, viterbi finds only {n_best:,.0f} segments."
            yield "It suits map and edit. To use viterbi, fit for that method."
    if counts.n_frames < n_frames:
        yield f"The counts are for {counts.n_frames:,} of the {n_frames:,} frames."
    shaping = options.without("labels", "ignore").chain.given.keys()
    if unused := [*shaping, *options.only(*OF_WHOLE_ORDERS).given]:
        yield f"The fit and its counts take no account of {' or '.join(f'{n}=' for n in unused)}."
    n_before, n_after = counts.found(PLAIN, "viterbi"), counts.found(found)
    if found != PLAIN and n_after < _LEAST_SHARE_LEFT * n_before:
        yield f"The fit takes {1 - n_after / n_before:.0%} of the segments for noise."
        yield "If true segments are briefer than the last line says, fit with labels instead."
    yield f"Before the fit, {segments(PLAIN, 'viterbi')}."
    yield f"After it, {segments(found, counts.method)}."
