"""Pictures of a posterior. They need matplotlib: `pip install runless[plot]`.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .inference import Decoding, InputError, Posterior, Segment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frames", "lengths", "positions"]

_MOST_POINTS = 4000
_MOST_LABELS = 20
_MOST_NAMED_SEGMENTS = 60
_MOST_NUMBERED_POSITIONS = 16
# A label or a length below this share of the highest probability cannot be seen.
_VISIBLE = 0.005
_BAND = (1.06, 1.2)
_WHISKERS = (1.25, 1.29)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def frames(
    posterior: Posterior,
    sequence: Decoding | Iterable[Hashable] | None = None,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Each label's probability at each frame, under the segments of a sequence.

    Args:
        sequence: what to align. Default: the most probable sequence.
        level: the coverage of the credible interval drawn at the start of each segment.
    """
    sequence = posterior.decode() if sequence is None else sequence
    segments = posterior.align(sequence, level=level)
    edges, marginals = _thinned(posterior.frame_marginals())
    decoded = {segment.label for segment in segments}
    shown = _worth_showing(marginals, [label in decoded for label in posterior.labels])
    colours = _colours(posterior.labels, shown)
    ax = _axes(ax, (7.5, 3.0))
    handles: list[Any] = []
    for index in shown:
        colour = colours[posterior.labels[index]]
        heights = np.append(marginals[:, index], marginals[-1, index])
        ax.fill_between(edges, heights, step="post", facecolor=colour, alpha=0.15)
        handles += ax.plot(edges, heights, drawstyle="steps-post", color=colour, linewidth=1.5)
    _draw_segments(ax, segments, colours, posterior.n_frames)
    names = [_as_text(posterior.labels[index]) for index in shown]
    if whiskers := _draw_intervals(ax, segments):
        handles.append(whiskers)
        names.append(f"{100 * level:g}% interval\nof a start")
    _legend(ax, handles, names)
    ax.set(xlabel="frame", ylabel="P(label)", xlim=(0, posterior.n_frames), ylim=(0, 1.34))
    ax.set_yticks([0, 0.5, 1])
    ax.locator_params(axis="x", integer=True)
    ax.spines["left"].set_bounds(0, 1)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def lengths(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """The probability of each number of segments."""
    probabilities = posterior.length_distribution()
    visible = np.flatnonzero(probabilities >= _VISIBLE * probabilities.max())
    counts = np.arange(max(visible[0] - 1, 0), min(visible[-1] + 2, len(probabilities)))
    ax = _axes(ax, (4.5, 3.0))
    ax.bar(counts, probabilities[counts])
    ax.set(xlabel="number of segments", ylabel="probability")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def positions(posterior: Posterior, length: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Each label's probability at each position, given a length, by default the likeliest."""
    if length is None:
        length = int(np.argmax(posterior.length_distribution()))
    if length == 0:
        raise InputError("a sequence of length 0 has no positions to show; pass another length")
    marginals = posterior.marginals(length)
    shown = _worth_showing(marginals, np.isin(range(marginals.shape[1]), marginals.argmax(axis=1)))
    ax = _axes(ax, (min(2.6 + 0.55 * length, 10.0), max(1.2 + 0.3 * len(shown), 2.2)))
    image = ax.imshow(marginals[:, shown].T, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="probability")
    if length <= _MOST_NUMBERED_POSITIONS:
        for (position, row), probability in np.ndenumerate(marginals[:, shown]):
            if probability >= _VISIBLE:
                colour = "white" if probability > 0.55 else "black"
                ax.text(
                    position,
                    row,
                    f"{probability:.2f}",
                    color=colour,
                    ha="center",
                    va="center",
                    size="small",
                )
    names = [_as_text(posterior.labels[index]) for index in shown]
    ax.set_yticks(range(len(shown)), names, usetex=False, parse_math=True)
    ax.set_xlabel(f"position, given a length of {length}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install 'runless[plot]'") from error
    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def _as_text(label: Hashable) -> str:
    """A label that matplotlib will neither typeset as mathematics nor fail to save."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(label)).replace("$", r"\$")


def _thinned(marginals: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The edges of bins of frames, and each bin's mean. Short inputs keep a frame a bin."""
    n_frames = len(marginals)
    edges = np.linspace(0, n_frames, min(n_frames, _MOST_POINTS) + 1).round().astype(np.intp)
    return edges, np.add.reduceat(marginals, edges[:-1]) / np.diff(edges)[:, None]


def _worth_showing(probabilities: NDArray[np.float64], preferred: Any) -> list[int]:
    """The labels that can be seen, up to a number that can be told apart."""
    merit = probabilities.max(axis=0) + np.asarray(preferred, dtype=float)
    best = np.argsort(-merit, kind="stable")[:_MOST_LABELS]
    return sorted(int(index) for index in best if merit[index] >= _VISIBLE)


def _colours(labels: Sequence[Hashable], shown: list[int]) -> dict[Hashable, Any]:
    """Where the palette allows, a label has the same colour in every picture of a model."""
    from matplotlib import colormaps

    palette = [colormaps["tab20"](2 * index % 20 + index // 10) for index in range(_MOST_LABELS)]
    coloured = labels if len(labels) <= _MOST_LABELS else [labels[index] for index in shown]
    return dict(zip(coloured, palette, strict=False))


def _draw_segments(
    ax: Axes, segments: Sequence[Segment], colours: dict[Hashable, Any], n_frames: int
) -> None:
    few = len(segments) <= _MOST_NAMED_SEGMENTS
    ax.broken_barh(
        [(segment.start, segment.stop - segment.start) for segment in segments],
        (_BAND[0], _BAND[1] - _BAND[0]),
        facecolors=[colours.get(segment.label, "grey") for segment in segments],
        edgecolor="white",
        linewidth=1 if few else 0,
        alpha=0.55,
    )
    for segment in segments if few else ():
        middle = (segment.start + segment.stop) / 2
        name = ax.text(
            middle,
            sum(_BAND) / 2,
            _as_text(segment.label),
            ha="center",
            va="center_baseline",
            size="small",
            usetex=False,
            parse_math=True,
        )
        # A name that is wider than its segment would run into its neighbours.
        room = ax.get_window_extent().width * (segment.stop - segment.start) / n_frames
        if name.get_window_extent().width > room:
            name.remove()


def _draw_intervals(ax: Axes, segments: Sequence[Segment]) -> Any:
    """Whiskers at alternating heights, so that those which overlap can be told apart."""
    uncertain = [segment for segment in segments if segment.start_interval != (0, 0)]
    if not uncertain:
        return None
    first, last = np.array([segment.start_interval for segment in uncertain]).T
    return ax.errorbar(
        (first + last) / 2,
        np.resize(_WHISKERS, len(uncertain)),
        xerr=(last - first) / 2,
        fmt="none",
        ecolor="0.25",
        elinewidth=1.2,
        capsize=2.5 if len(segments) <= _MOST_NAMED_SEGMENTS else 0,
    )


def _legend(ax: Axes, handles: list[Any], names: list[str]) -> None:
    if not handles:
        return
    # The names are set afterwards because a legend leaves out those that start with "_".
    legend = ax.legend(
        handles,
        ["name"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(handles) - 1) // 11,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, usetex=False, parse_math=True)
