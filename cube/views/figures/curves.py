"""Draw the noiseless curves, or the runs against their cost, onto given Axes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cube.network.graph import Floats
from cube.views import style
from cube.views.figures.panels import set_axis
from cube.views.plotdata.fronts import window
from cube.views.plotdata.looks import looks_of
from cube.views.plotdata.planes import DISCONNECTED
from cube.views.plotdata.profiles import NoiselessCurve
from cube.views.plotdata.scales import Axis

#: The height of a row of crosses or a bar, and the least gap of two crosses, as shares of the Axes.
_ROW = 0.035


def draw_noiseless(ax: Axes, curves: Mapping[str, NoiselessCurve], axis: Axis) -> None:
    """Only what lies within `axis`. Disconnected backbones are crosses below the scale."""
    rows = 0
    for name, (color, marker) in looks_of(curves).items():
        curve = curves[name]
        shown = np.isin(curve.I0, axis.values)
        # A legend skips labels that start with an underscore.
        look = {"color": color, "linewidth": 0.8, "label": " " + style.plain(name)}
        ax.plot(curve.I0[shown], curve.values[shown], marker=marker, markersize=1.6, **look)  # type: ignore[arg-type]
        if len(cut := _apart(curve.I0[shown & curve.disconnected], axis)):
            rows += 1
            height, along = np.full(len(cut), _ROW * (rows - 0.25)), ax.get_xaxis_transform()
            ax.plot(cut, height, "x", color=color, ms=3, mew=0.7, transform=along, clip_on=False)
            ax.plot([], [], "x", color="black", markersize=3, label=DISCONNECTED)
    if rows:
        low, strip = ax.get_ylim()[0], _ROW * (rows + 0.5)
        _make_room(ax, below=strip / (1 - strip))
        ax.axhspan(ax.get_ylim()[0], low, color="0.92", linewidth=0)
    set_axis(ax, "x", axis)
    ax.set_ylabel(curve.label)


def mark_ranges(ax: Axes, ranges: Mapping[str, Floats], every: Iterable[str]) -> None:
    """Above the curves of `every` activation, a bar over the I0 that each is run at with noise."""
    looks, room = looks_of(every), _ROW * len(ranges)
    _make_room(ax, above=room)
    look: Any = {"linewidth": 3, "alpha": 0.45, "solid_capstyle": "projecting"}
    row, along = _ROW / (1 + room), ax.get_xaxis_transform()
    for number, (name, I0) in enumerate(ranges.items()):
        ends, height = [I0.min(), I0.max()], [1 - row * (number + 0.8)] * 2
        ax.plot(ends, height, color=looks[name][0], transform=along, gid=name, **look)
    ax.plot([], [], color="black", label="I₀ also run with noise", **look)


def _make_room(ax: Axes, below: float = 0, above: float = 0) -> None:
    """Extend the y axis by these shares of its span. The new room is off the scale: no ticks."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - below * (high - low), high + above * (high - low))


def _apart(I0: Floats, axis: Axis) -> Floats:
    """Without those that would run into the one before, and turn crosses into a bar."""
    places = axis.place(I0) / np.ptp(axis.place(axis.limits)) / _ROW
    kept: list[int] = []
    for at, place in enumerate(places):
        if not kept or place - places[kept[-1]] >= 1:
            kept.append(at)
    return I0[kept]


def draw_trade_offs(ax: Axes, points: pd.DataFrame, measure: str) -> None:
    for name, (color, _) in looks_of(points["activation"].unique()).items():
        own, label = points[points["activation"] == name], style.plain(name)
        noisy, quiet = own[own["alpha"] > 0], own[own["alpha"] == 0]
        ax.scatter(
            noisy["c"],
            noisy[measure],
            4,
            color=color,
            alpha=0.4,
            linewidths=0,
            label=f" {label}, noisy",
            rasterized=True,
        )
        ax.scatter(
            quiet["c"],
            quiet[measure],
            14,
            color=color,
            marker="D",
            edgecolors="black",
            linewidths=0.4,
            zorder=3,
            label=f" {label}, noiseless",
        )
    front = points[points["front"]]
    ax.step(
        front["c"], front[measure], where="post", color="black", linewidth=0.8, label="Pareto front"
    )
    xlim, ylim = window(points, measure)
    ax.set(xlabel=points.attrs["c"], ylabel=points.attrs[measure], xlim=xlim, ylim=ylim)
