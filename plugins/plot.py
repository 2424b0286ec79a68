"""Pictures of a posterior. They need matplotlib: `pip install ".[plot]"` in a clone.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from runless.inference import Decoding, InputError, Posterior, Segment
from runless.inference.internal import Span, Truth, as_labels, printable, read_truth_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frames", "lengths", "positions"]

Band = tuple[float, float]  # the bottom and the height of a ribbon

_MOST_POINTS = 4000
_MOST_LABELS = 20
_MOST_NAMED_SEGMENTS = 60
_MOST_NUMBERED_POSITIONS = 16
# A label or a length below this share of the highest probability cannot be seen.
_VISIBLE = 0.005
_MOST_CURVES = 6  # more labels than this get a lane each
_LONGEST_NAME = 30
# Heights in inches, on a figure of our own making.
_CURVES, _LANE, _RIBBON, _WHISKERS, _GAP, _MARGINS = 1.8, 0.2, 0.25, 0.2, 0.08, 0.6


def frames(
    posterior: Posterior,
    sequence: Decoding | Iterable[Hashable] | None = None,
    *,
    truth: Iterable[Any] | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Plot each label's probability at each frame, under a ribbon with the segments of an order.

    Up to six labels are curves on one scale. With more, each gets its own lane, from 0 to 1.

    Args:
        posterior: the `Posterior` of one sequence.
        sequence: the order to align, as labels or a `Decoding`. Default: the most probable one.
        truth: adds a second ribbon. It is a label, a tag or None for each frame; or segments, each
            a `Segment` or `(label, start, stop)`; or an order, which is then aligned too.
        level: the coverage of the credible interval drawn at the start of each segment, 0 to 1.
        ax: the matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import runless
        >>> from runless import plot
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> post = runless.posterior(model, [[0.9, 0.1], [0.8, 0.2], [0.1, 0.9], [0.1, 0.9]])
        >>> ax = plot.frames(post, truth=["rest", "walk", "walk", "walk"])
        >>> ax.figure.savefig("posterior.png")
    """
    segments = posterior.align(posterior.decode() if sequence is None else sequence, level=level)
    ribbons = {} if truth is None else _true_ribbon(posterior, as_labels("truth", truth))
    ribbons["decoded"] = _spans(segments)
    edges, marginals = _thinned(posterior.frame_marginals())
    in_ribbons = {label for spans in ribbons.values() for label, _, _ in spans}
    shown = _worth_showing(marginals, [label in in_ribbons for label in posterior.labels])
    colours = _colours(posterior.labels, shown)
    has_lanes = len(shown) > _MOST_CURVES
    # The probabilities fill 0..1 on the axis, and the ribbons stand above them.
    inches = _LANE * len(shown) if has_lanes else _CURVES
    top = inches + (_GAP + _RIBBON) * len(ribbons) + _WHISKERS
    ax = _axes(ax, (9.0 if has_lanes else 7.5, top + _MARGINS))

    handles: list[Any] = []
    names = [_as_text(posterior.labels[index]) for index in shown]
    height = 1 / len(shown) if has_lanes else 1
    floors = [1 - height * (lane + 1) if has_lanes else 0 for lane in range(len(shown))]
    for index, floor in zip(shown, floors, strict=True):
        colour = colours[posterior.labels[index]]
        curve = np.append(marginals[:, index], marginals[-1, index])
        curve = floor + 0.9 * height * curve if has_lanes else curve
        alpha, width = (0.7, 0.8) if has_lanes else (0.15, 1.5)
        ax.fill_between(edges, floor, curve, step="post", facecolor=colour, alpha=alpha)
        handles += ax.plot(edges, curve, drawstyle="steps-post", color=colour, linewidth=width)
    ticks = [(0.0, "0"), (0.5, "0.5"), (1.0, "1")]
    if has_lanes:  # which are named on the axis, so they need no legend
        ticks = [(floor + 0.4 * height, name) for floor, name in zip(floors, names, strict=True)]
        handles, names = [], []

    bands = {}
    for place, name in enumerate(ribbons):
        bands[name] = 1 + (_GAP + place * (_GAP + _RIBBON)) / inches, _RIBBON / inches
        ticks.append((bands[name][0] + bands[name][1] / 2, name))
    ax.set_yticks(*zip(*ticks, strict=True), usetex=False, parse_math=True)
    ax.set(xlabel="frame", ylabel="P(label)", xlim=(0, posterior.n_frames), ylim=(0, top / inches))
    ax.locator_params(axis="x", integer=True)
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.spines["left"].set_bounds(0, 1)
    ax.spines[["top", "right"]].set_visible(False)
    for name, spans in ribbons.items():
        _draw_ribbon(ax, spans, bands[name], colours)
    heights = (top - _WHISKERS * np.array([0.65, 0.3])) / inches
    if whiskers := _draw_intervals(ax, segments, heights):
        handles.append(whiskers)
        names.append(f"{100 * level:g}% interval\nof a start")
    _legend(ax, handles, names)
    _name_segments(ax, [(spans, bands[name]) for name, spans in ribbons.items()])
    return ax


def lengths(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """Plot the probability of each number of segments, as bars.

    Args:
        posterior: the `Posterior` of one sequence.
        ax: the matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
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
    """Plot each label's probability at each position of an order, as a heat map.

    Args:
        posterior: the `Posterior` of one sequence.
        length: the order's number of segments. Default: the most probable number.
        ax: the matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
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
        raise ImportError(
            'plots need matplotlib: run pip install ".[plot]" in a clone of runless'
        ) from error
    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def _as_text(label: Hashable) -> str:
    """A label that matplotlib will neither typeset as mathematics nor fail to find room for."""
    text = printable(str(label))
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
    return text.replace("$", r"\$")


def _spans(segments: Iterable[Segment]) -> list[Span]:
    return [(segment.label, segment.start, segment.stop) for segment in segments]


def _true_ribbon(posterior: Posterior, truth: list[Any]) -> dict[str, list[Span]]:
    """The true segments, under the name of their ribbon."""
    if all(isinstance(item, Segment) for item in truth):
        truth = _spans(truth)
    if not all(_is_span(item) and tuple(item) not in posterior.labels for item in truth):
        read = read_truth_for(posterior, truth)
        if read.spans is None:
            return {"truth, aligned": _spans(posterior.align(read.order))}
        truth = _labelled_parts(read)
    for label, start, stop in truth:
        if not 0 <= start < stop <= posterior.n_frames:
            raise InputError(
                f"the true segment {(label, start, stop)!r} does not lie within the "
                f"{posterior.n_frames:,} frames"
            )
    return {"truth": truth}


def _labelled_parts(truth: Truth) -> list[Span]:
    """Its segments, less the frames within them that have no label."""
    if truth.known is None:
        return truth.spans or []
    parts = []
    for label, start, stop in truth.spans or ():
        edges = np.flatnonzero(np.diff(truth.known[start:stop], prepend=False, append=False))
        parts += [(label, first, end) for first, end in (start + edges).reshape(-1, 2).tolist()]
    return parts


def _is_span(item: Any) -> bool:
    is_triple = isinstance(item, tuple | list) and len(item) == 3
    return is_triple and all(isinstance(end, Real) for end in item[1:])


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


def _draw_ribbon(ax: Axes, spans: list[Span], band: Band, colours: dict[Hashable, Any]) -> None:
    ax.broken_barh(
        [(start, stop - start) for _, start, stop in spans],
        band,
        facecolors=[colours.get(label, "grey") for label, _, _ in spans],
        edgecolor="white",
        linewidth=1 if len(spans) <= _MOST_NAMED_SEGMENTS else 0,
        alpha=0.6,
    )


def _name_segments(ax: Axes, ribbons: list[tuple[list[Span], Band]]) -> None:
    """Each segment that is wider than its name gets it. The others would run into each other."""
    figure: Any = ax.figure
    figure.figure.draw_without_rendering()  # so that the axes have their final width
    pixels_a_frame = ax.get_window_extent().width / ax.get_xlim()[1]
    for spans, (bottom, height) in ribbons:
        for label, start, stop in spans if len(spans) <= _MOST_NAMED_SEGMENTS else ():
            name = ax.text(
                (start + stop) / 2,
                bottom + height / 2,
                _as_text(label),
                ha="center",
                va="center_baseline",
                size="small",
                usetex=False,
                parse_math=True,
            )
            if name.get_window_extent().width > pixels_a_frame * (stop - start):
                name.remove()


def _draw_intervals(ax: Axes, segments: Sequence[Segment], heights: NDArray[np.float64]) -> Any:
    """Whiskers at alternating heights, so that those which overlap can be told apart."""
    uncertain = [segment for segment in segments if segment.start_interval != (0, 0)]
    if not uncertain:
        return None
    first, last = np.array([segment.start_interval for segment in uncertain]).T
    return ax.errorbar(
        (first + last) / 2,
        np.resize(heights, len(uncertain)),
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
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, usetex=False, parse_math=True)
