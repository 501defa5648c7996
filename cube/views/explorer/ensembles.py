"""The explorer's views of many runs: one cell's histogram, and a measure against cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from bokeh.events import Tap

from cube.analysis.ensembles import mean
from cube.analysis.front import Front
from cube.network.graph import Floats
from cube.views import style
from cube.views.explorer.charts import add_legend, canvas, set_range, source
from cube.views.plotdata.fronts import window
from cube.views.plotdata.profiles import bin_borders

#: Runs closer than one part in this many of the picture are drawn as one.
_RESOLUTION = 150


class Histogram:
    """One cell's distribution, with lines at its mean, its baseline and the network shown."""

    def __init__(self) -> None:
        self.figure = plot = canvas(
            "histogram", y_axis_label="Π (%)", title="This cell's trajectories"
        )
        plot.xaxis.ticker.desired_num_ticks = 3
        self._bars = source("bars", "left", "right", "share")
        plot.quad(
            "left", "right", 0, "share", source=self._bars, color=style.SKY, line_color="white"
        )
        self._lines = {name: source(name, "x", "y") for name in ("mean", "noiseless", "shown")}
        looks = (style.BLACK, "solid"), (style.VERMILION, "dashed"), (style.BACKBONE, "dotted")
        drawn = [
            plot.line("x", "y", source=line, color=color, line_dash=dash, line_width=2)
            for line, (color, dash) in zip(self._lines.values(), looks, strict=True)
        ]
        add_legend(plot, dict(zip(self._lines, drawn, strict=True)))
        self._borders = np.array([0.0, 1.0])

    def show(self, values: Floats, noiseless: float, label: str) -> None:
        seen = values[np.isfinite(values)]
        self._borders = borders = bin_borders(np.append(seen, noiseless or np.nan), 24)
        share = 100 * np.histogram(seen, borders)[0] / max(len(seen), 1)
        self._bars.data = {"left": borders[:-1], "right": borders[1:], "share": share}
        self._line("mean", float(mean(values)))
        self._line("noiseless", noiseless)
        self.figure.xaxis.axis_label = label
        set_range(self.figure.y_range, (0, 1.1 * share.max() or 100))

    def follow(self, shown: float) -> None:
        """Another β can take the network far from the cell's values, and the axis goes along."""
        self._line("shown", shown)
        inside = not (shown < self._borders[0] or shown > self._borders[-1])
        limits = (
            self._borders[[0, -1]] if inside else bin_borders(np.append(self._borders, shown), 1)
        )
        set_range(self.figure.x_range, limits)

    def _line(self, name: str, x: float) -> None:
        self._lines[name].data = {"x": np.array([x, x]), "y": np.array([0.0, 120.0])}


class FrontChart:
    """Every run of one activation. A click picks the nearest."""

    def __init__(self, on_pick: Callable[[float, float, int], None]) -> None:
        self._on_pick, self._points = on_pick, pd.DataFrame()
        self.figure = plot = canvas("front", title="All runs: click one to see it")
        plot.axis.ticker = type(plot.xaxis[0].ticker)(desired_num_ticks=4)
        names = "noisy_runs", "noiseless_runs", "best_runs", "run"
        self._front = source("noiseless_front", "x", "y")
        self._noisy, self._quiet, self._best, self._run = (source(name, "x", "y") for name in names)
        entries = {
            "noisy": plot.scatter(
                "x", "y", source=self._noisy, size=3, color=style.SKY, line_color=None
            ),
            "best": plot.step("x", "y", source=self._best, mode="after", color="black"),
            "noiseless": plot.scatter(
                "x", "y", source=self._quiet, size=7, marker="diamond", color=style.VERMILION
            ),
            "front": plot.line("x", "y", source=self._front, color=style.VERMILION),
        }
        plot.scatter("x", "y", source=self._run, size=11, fill_color="#F0E442", line_color="black")
        add_legend(plot, entries)
        plot.on_event(Tap, self._tapped)

    def show(self, points: pd.DataFrame | None, front: Front, measure: str) -> None:
        """From what `trade_offs` returns. The noiseless front may hold other cubes' runs too."""
        order = np.argsort(front.c[front.unbeaten])
        self._front.data = {
            "x": front.c[front.unbeaten][order],
            "y": front.y[front.unbeaten][order],
        }
        if points is None:
            points = pd.DataFrame({"alpha": [], "c": [], measure: [], "front": np.array([], bool)})
        for axis, key in ((self.figure.xaxis, "c"), (self.figure.yaxis, measure)):
            axis.axis_label = points.attrs.get(key, style.LABELS[key])
        self._limits = window(points, measure) if len(points) else [(0.0, 1.0)] * 2
        points = points.assign(x=points["c"], y=points[measure])
        spots = (points[["x", "y"]] / np.ptp(self._limits, axis=1) * _RESOLUTION).round()
        self._points = points = points[
            ~spots.assign(noisy=points["alpha"] > 0).duplicated() | points["front"]
        ]
        noisy = points["alpha"] > 0
        for shown, rows in (
            (self._noisy, noisy),
            (self._quiet, ~noisy),
            (self._best, points["front"]),
        ):
            shown.data = {key: points[key][rows].to_numpy() for key in "xy"}
        set_range(self.figure.x_range, self._limits[0])
        set_range(self.figure.y_range, self._limits[1])

    def follow(self, cost: float, value: float) -> None:
        self._run.data = {"x": [cost], "y": [value]}

    def _tapped(self, event: Any) -> None:
        if len(points := self._points):
            apart = (points[["x", "y"]] - [event.x, event.y]) / np.ptp(self._limits, axis=1)
            run = points.iloc[(apart**2).sum(axis=1).argmin()]
            self._on_pick(float(run["I0"]), float(run["alpha"]), int(run["trajectory"]))
