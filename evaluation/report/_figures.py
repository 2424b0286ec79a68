"""The page's figures, each as an SVG image that needs no other file."""

from __future__ import annotations

import base64
import io
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._sections import CALIBRATED, Case
from .tasks import ROBOT_PERCENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
STYLES = {
    "viterbi": ("#000000", "o--"),
    "positionwise": ("#e69f00", "v-"),
    "map": ("#0072b2", "s-"),
    "edit": ("#009e73", "^-"),
    CALIBRATED: ("#cc79a7", "D-"),
    "semi-markov": ("#888888", "x:"),
}
METRIC_TITLES = {"exact": "Exact", "eds": "EDS"}
N_BINS = 10


class Image(NamedTuple):
    description: str
    address: str


def noise_figures(cases: list[Case]) -> list[Image]:
    """Exact and EDS against the robot's sensor noise, for each kind of model."""
    noise_of = {f"robot-{percent}": 100 - percent for percent in ROBOT_PERCENTS}
    by_model = defaultdict(list)
    for case in cases:
        if case.experiment["name"] in noise_of:
            by_model[case.names[1]].append(case)
    images = []
    for model, levels in by_model.items():
        noise = [noise_of[case.experiment["name"]] for case in levels]
        for metric, title in METRIC_TITLES.items():
            axes = _new_axes(f"{title}, {model}", "wrong sensor readings, %", f"{title}, %")
            for decoder, (colour, form) in STYLES.items():
                value, low, high = (
                    [case.rows[decoder][metric + end] for case in levels]
                    for end in ("", "_low", "_high")
                )
                axes.plot(noise, value, form, color=colour, label=decoder, markersize=4, lw=1.2)
                axes.fill_between(noise, low, high, color=colour, alpha=0.07, lw=0)
            axes.set(xticks=noise)
            axes.set_ylim(bottom=0)
            images.append(_finish(axes, f"{title} against sensor noise for the {model}"))
    return images


def reliability_figures(cases: list[Case]) -> list[Image]:
    """The share of right answers against their stated probability, pooled over the tasks."""
    pools = defaultdict(list)
    for case in cases:
        origin = "synthetic" if case.experiment["synthetic"] else "real"
        pools[f"{case.names[1]}, {origin} data"].append(case)
    images = []
    for title, pool in sorted(pools.items()):
        axes = _new_axes(title, "stated probability", "share exactly right")
        axes.plot([0, 1], [0, 1], ":", color="#888888", label="calibrated perfectly")
        for decoder in ("map", CALIBRATED):
            bins = [each for case in pool for each in case.rows[decoder]["reliability"]]
            stated, right, counts = np.array(bins).T
            places = np.unique(np.minimum(stated * N_BINS, N_BINS - 1) // 1, return_inverse=True)[1]
            sizes = np.bincount(places, counts)
            x, y = (np.bincount(places, counts * values) / sizes for values in (stated, right))
            colour = STYLES[decoder][0]
            axes.plot(x, y, color=colour, label=decoder, lw=1.2)
            axes.scatter(x, y, s=6 + 300 * sizes / sizes.sum(), color=colour, lw=0, zorder=3)
        images.append(_finish(axes, f"Reliability diagram: {title}"))
    return images


def _new_axes(title: str, xlabel: str, ylabel: str) -> Axes:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(4.6, 3.7), layout="constrained").add_subplot()
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _finish(axes: Axes, description: str) -> Image:
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    svg = io.BytesIO()
    axes.figure.canvas.print_figure(svg, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(svg.getvalue()).decode()
    return Image(description, f"data:image/svg+xml;base64,{encoded}")
