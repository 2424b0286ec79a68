"""The report's figures, each as an SVG image that needs no other file."""

from __future__ import annotations

import base64
import io
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._pairings import Pairing, without_single_classifiers
from ._sections import HEADLINE
from .hosts import SEMI_MARKOV
from .tasks import ROBOT_PERCENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart, and a marker each.
STYLES = {
    "host": ("#000000", "o"),
    "map": ("#009e73", "v"),
    "tuned": ("#e69f00", "s"),
    "map+unlabelled": ("#56b4e9", "^"),
    "fitted": ("#0072b2", "o"),
    "map+fitted": ("#0072b2", "o"),
    SEMI_MARKOV: ("#888888", "d"),
}
TITLES = {"host": "host", "map+fitted": "fitted map"}
TITLES |= {decoder: title for decoder, (title, _) in HEADLINE.items()}
METRIC_TITLES = {"exact": "Exact", "eds": "EDS"}
N_BINS = 10


class Image(NamedTuple):
    description: str
    svg: str

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg.encode()).decode()}"


def gains_figure(found: list[Pairing]) -> Image | None:
    """The opening table as a picture: a panel for the real tasks, and one for the synthetic."""
    panels = defaultdict(list)
    for pairing in without_single_classifiers(found):
        if "host" in pairing.rows:
            origin = "Synthetic" if pairing.experiment["synthetic"] else "Real"
            panels[f"{origin} data"].append(pairing)
    if not panels:
        return None
    figure = _new_figure(11 if len(panels) > 1 else 8, 1.3 + 0.36 * max(map(len, panels.values())))
    widths = [3, 2][: len(panels)]
    (row,) = figure.subplots(1, len(panels), squeeze=False, width_ratios=widths)
    for axes, (title, pool) in zip(row, panels.items(), strict=True):
        _draw_gains(axes, pool)
        axes.set_title(title, loc="left", size=11, weight="bold")
    figure.supxlabel(
        "Points of EDS over the host, whose own EDS is in brackets; 95% intervals", size=10
    )
    return _finish(figure, "Each decoder's gain in EDS over the host, with its interval", top=True)


def _draw_gains(axes: Axes, pool: list[Pairing]) -> None:
    for offset, decoder in zip(np.linspace(-0.3, 0.3, len(HEADLINE)), HEADLINE, strict=True):
        gains = [(at, one.difference(decoder, "host")) for at, one in enumerate(pool)]
        if drawn := [(at + offset, *gain) for at, gain in gains if gain]:
            places, values, lows, highs = np.array(drawn).T
            colour, marker = STYLES[decoder]
            axes.hlines(places, lows, highs, color=colour, lw=1.2)
            size = 6 if decoder == "fitted" else 4.5
            axes.plot(values, places, marker, color=colour, ms=size, label=TITLES[decoder])
    for at in range(0, len(pool), 2):
        axes.axhspan(at - 0.5, at + 0.5, color="#f3f5f7", zorder=0)
    axes.axvline(0, color="black", lw=0.8, zorder=1)
    names = [f"{', '.join(one.names)} ({one.value('host', digits=0)})" for one in pool]
    axes.set_yticks(range(len(pool)), names, size=9, parse_math=False)
    axes.set_ylim(len(pool) - 0.5, -0.5)
    axes.grid(axis="x", color="#d5dae0", lw=0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)


def noise_figures(found: list[Pairing]) -> list[Image]:
    """Exact and EDS against the robot's sensor noise, for each kind of model."""
    noise_of = {f"robot-{percent}": 100 - percent for percent in ROBOT_PERCENTS}
    by_model = defaultdict(list)
    for pairing in found:
        if pairing.experiment["name"] in noise_of:
            by_model[pairing.names[1]].append(pairing)
    images = []
    for model, levels in by_model.items():
        noise = [noise_of[pairing.experiment["name"]] for pairing in levels]
        for metric, title in METRIC_TITLES.items():
            figure, axes = _new_axes(f"{title}, {model}", "wrong sensor readings, %", f"{title}, %")
            for decoder in ("host", "map", "tuned", "fitted", SEMI_MARKOV):
                value, low, high = (
                    [one.rows.get(decoder, {}).get(metric + end, np.nan) for one in levels]
                    for end in ("", "_low", "_high")
                )
                colour, marker = STYLES[decoder]
                axes.plot(noise, value, marker + "-", c=colour, label=TITLES[decoder], ms=4, lw=1.2)
                axes.fill_between(noise, low, high, color=colour, alpha=0.07, lw=0)
            axes.set(xticks=noise)
            axes.set_ylim(bottom=0)
            images.append(_finish(figure, f"{title} against sensor noise for the {model}"))
    return images


def reliability_figures(found: list[Pairing]) -> list[Image]:
    """The share of right answers against their stated probability, pooled over the tasks."""
    pools = defaultdict(list)
    for pairing in found:
        if pairing.names[1] in ("HMM", "CRF") and "map+fitted" in pairing.rows:
            origin = "synthetic" if pairing.experiment["synthetic"] else "real"
            pools[f"{pairing.names[1]}, {origin} data"].append(pairing)
    images = []
    for title, pool in sorted(pools.items()):
        figure, axes = _new_axes(title, "stated probability", "share exactly right")
        axes.plot([0, 1], [0, 1], ":", color="#888888", label="calibrated perfectly")
        for decoder in ("map", "map+fitted"):
            bins = [each for pairing in pool for each in pairing.rows[decoder]["reliability"]]
            stated, right, counts = np.array(bins).T
            places = np.unique(np.minimum(stated * N_BINS, N_BINS - 1) // 1, return_inverse=True)[1]
            sizes = np.bincount(places, counts)
            x, y = (np.bincount(places, counts * values) / sizes for values in (stated, right))
            colour = STYLES[decoder][0]
            axes.plot(x, y, color=colour, label=TITLES[decoder], lw=1.2)
            axes.scatter(x, y, s=6 + 300 * sizes / sizes.sum(), color=colour, lw=0, zorder=3)
        images.append(_finish(figure, f"Reliability diagram: {title}"))
    return images


def _new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _new_axes(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = _new_figure(4.6, 3.7)
    axes = figure.add_subplot(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _finish(figure: Figure, description: str, *, top: bool = False) -> Image:
    from matplotlib import rc_context

    keys: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        keys |= dict(zip(names, handles, strict=True))
    place, columns, size = ("upper", len(HEADLINE), 10) if top else ("lower", 3, 8)
    if keys:
        where: Any = f"outside {place} center"
        figure.legend(keys.values(), keys, loc=where, ncols=columns, frameon=False, fontsize=size)
    svg = io.StringIO()
    with rc_context({"svg.hashsalt": "runless"}):  # the same figures give the same file
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return Image(description, svg.getvalue())
