"""Draw the noiseless curves, or the runs against their cost, onto given Axes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cube.views import style
from cube.views.figures.panels import set_axis
from cube.views.plotdata.fronts import window
from cube.views.plotdata.looks import looks_of
from cube.views.plotdata.planes import DISCONNECTED
from cube.views.plotdata.profiles import NoiselessCurve
from cube.views.plotdata.scales import Axis


def draw_noiseless(ax: Axes, curves: Mapping[str, NoiselessCurve], axis: Axis) -> None:
    """Only what lies within `axis`. Disconnected backbones are crosses along the lower edge."""
    for row, (name, (color, marker)) in enumerate(looks_of(curves).items()):
        curve = curves[name]
        shown = np.isin(curve.I0, axis.values)
        # A legend skips labels that start with an underscore.
        look = {"color": color, "linewidth": 0.8, "label": " " + style.plain(name)}
        ax.plot(curve.I0[shown], curve.values[shown], marker=marker, markersize=1.6, **look)  # type: ignore[arg-type]
        if len(cut := curve.I0[shown & curve.disconnected]):
            height, along = np.full(len(cut), 0.025 + 0.03 * row), ax.get_xaxis_transform()
            ax.plot(
                cut, height, "x", color=color, markersize=2.5, markeredgewidth=0.5, transform=along
            )
            ax.plot([], [], "x", color="black", markersize=3, label=DISCONNECTED)
    if any(curve.disconnected[np.isin(curve.I0, axis.values)].any() for curve in curves.values()):
        low, high = ax.get_ylim()
        ax.set_ylim(low - (0.03 + 0.035 * len(curves)) * (high - low), high)
    set_axis(ax, "x", axis)
    ax.set_ylabel(curve.label)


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
