"""The explorer's phase diagram and histogram."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.events import Tap
from bokeh.models import (
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    LinearColorMapper,
    PrintfTickFormatter,
    Range1d,
)
from bokeh.models.annotations.legends import ColorBar, Legend
from bokeh.plotting import figure

from cube.analysis.ensembles import mean
from cube.network.graph import Floats
from cube.views import style
from cube.views.plotdata.planes import DISCONNECTED, WITHIN_NOISE, ZERO, Plane
from cube.views.plotdata.profiles import bin_borders

WIDTH = 640
_DIVERGING = palettes.interp_palette(palettes.RdBu11, 255)
_BOX = ("left", "right", "bottom", "top")


def canvas(name: str, width: int, height: int, **options: Any) -> Any:
    """A figure of fixed size and explicit ranges, so that new data needs no new layout."""
    options = {"tools": "", "toolbar_location": None, **options}
    made = figure(
        name=name, width=width, height=height, x_range=Range1d(), y_range=Range1d(), **options
    )
    made.grid.visible = False
    made.axis.axis_label_text_font_style = "normal"
    made.toolbar.logo = None
    return made


def source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def add_legend(plot: Any, entries: dict[str, Any]) -> None:
    items = [(label, [renderer]) for label, renderer in entries.items()]
    legend = Legend(items=items, orientation="horizontal", location="center", spacing=14)
    legend.update(border_line_alpha=0, padding=0, margin=2)
    plot.add_layout(legend, "below")


def set_range(shown: Any, limits: Any) -> None:
    low, high = map(float, limits)
    shown.update(start=low, end=high, reset_start=low, reset_end=high)


class PlaneChart:
    """Positions are `Axis.place`s, since a Bokeh figure cannot change to a log scale."""

    def __init__(self, on_pick: Callable[[float, float], None]) -> None:
        self._plane: Plane | None = None
        self._on_pick = on_pick
        self.figure = plot = canvas("plane", WIDTH, 400, background_fill_color=style.BLANK)
        self._cells = source("cells", *_BOX, "value", "I0", "alpha", "count")
        self._zero, self._circles, self._crosses = (
            source(name, "x", "y") for name in ("zero", "within_noise", "disconnected")
        )
        self._picked = source("picked", *_BOX)
        self._colors = LinearColorMapper(palette=_DIVERGING, low=-1, high=1, nan_color="#00000000")
        fill = {"field": "value", "transform": self._colors}
        mesh = plot.quad(*_BOX, source=self._cells, fill_color=fill, line_color=fill)
        look = {"fill_color": "white", "line_color": "black"}
        zero = plot.line("x", "y", source=self._zero, color="black")
        self._marks = [
            plot.scatter("x", "y", source=self._circles, **look),
            plot.scatter("x", "y", source=self._crosses, marker="square_x", **look),
        ]
        for color, width in (("black", 4), ("#F0E442", 2)):
            plot.quad(*_BOX, source=self._picked, fill_alpha=0, line_color=color, line_width=width)
        add_legend(plot, {ZERO: zero, WITHIN_NOISE: self._marks[0], DISCONNECTED: self._marks[1]})
        self._bar = ColorBar(color_mapper=self._colors, width=14, title_text_font_style="normal")
        self._bar.formatter = PrintfTickFormatter(format=style.TICK_FORMAT)
        plot.add_layout(self._bar, "right")
        tips = [("I₀", "@I0{%.6g}"), ("α", "@alpha{%.6g}"), ("value", "@value{%.6g}")]
        formats: Any = dict.fromkeys(("@I0", "@alpha", "@value"), "printf")
        tips.append(("trajectories", "@count"))
        plot.add_tools(HoverTool(renderers=[mesh], tooltips=tips, formatters=formats))
        plot.xaxis.ticker, plot.yaxis.ticker = FixedTicker(), FixedTicker()
        plot.on_event(Tap, self._tapped)

    def show(self, plane: Plane) -> None:
        self._plane, plot = plane, self.figure
        rows, columns = (each.ravel() for each in np.indices(plane.values.shape))
        self._cells.data = _boxes(plane, rows, columns) | {
            "value": plane.values.ravel(),
            "I0": plane.I0.values[columns],
            "alpha": plane.alpha.values[rows],
            "count": plane.count.ravel().astype(float),
        }
        for shown, (x, y) in (
            (self._zero, plane.zero_contour()),
            (self._circles, plane.marks(WITHIN_NOISE)),
            (self._crosses, plane.marks(DISCONNECTED)),
        ):
            shown.data = {"x": plane.I0.place(x), "y": plane.alpha.place(y)}
        for item in plot.legend[0].items:
            item.visible = bool(len(item.renderers[0].data_source.data["x"]))
        for marks, size in zip(self._marks, (340, 500), strict=True):
            marks.glyph.size = size * plane.mark_size
        palette = _DIVERGING if plane.diverging else palettes.Viridis256
        self._colors.update(palette=palette, low=plane.limits[0], high=plane.limits[1])
        self._bar.title = plane.label
        plot.title.text = f"{plane.note or plane.label}: {plane.title}"
        for axis, drawn, shown in (
            (plane.I0, plot.xaxis[0], plot.x_range),
            (plane.alpha, plot.yaxis[0], plot.y_range),
        ):
            places = axis.place(axis.ticks).tolist()
            drawn.ticker.ticks, drawn.axis_label = places, axis.label
            drawn.major_label_overrides = {
                place: axis.text(tick) for place, tick in zip(places, axis.ticks, strict=True)
            }
            set_range(shown, axis.place(axis.limits))

    def mark(self, I0: float, alpha: float) -> None:
        if plane := self._plane:
            rows = np.flatnonzero(plane.alpha.values == alpha)
            self._picked.data = _boxes(plane, rows, np.flatnonzero(plane.I0.values == I0))

    def _tapped(self, event: Any) -> None:
        if plane := self._plane:
            picked = []
            for axis, place in ((plane.I0, event.x), (plane.alpha, event.y)):
                cell = np.searchsorted(axis.place(axis.edges), place) - 1
                if not 0 <= cell < len(axis.values):
                    return
                picked.append(float(axis.values[cell]))
            self._on_pick(*picked)


def _boxes(plane: Plane, rows: np.ndarray, columns: np.ndarray) -> dict[str, Any]:
    x, y = (axis.place(axis.edges) for axis in (plane.I0, plane.alpha))
    return dict(zip(_BOX, (x[columns], x[columns + 1], y[rows], y[rows + 1]), strict=True))


class Histogram:
    """One cell's distribution, with lines at its mean, its baseline and the chosen trajectory."""

    def __init__(self) -> None:
        self.figure = plot = canvas(
            "histogram", WIDTH, 230, y_axis_label="Π (%)", min_border_left=60
        )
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
        add_legend(plot, dict(zip(("mean", "noiseless", "network shown"), drawn, strict=True)))
        plot.xaxis.formatter = PrintfTickFormatter(format=style.TICK_FORMAT)

    def show(self, values: Floats, noiseless: float, label: str) -> None:
        seen = values[np.isfinite(values)]
        borders = bin_borders(np.append(seen, noiseless), 24)
        share = 100 * np.histogram(seen, borders)[0] / max(len(seen), 1)
        self._bars.data = {"left": borders[:-1], "right": borders[1:], "share": share}
        self.mark("mean", float(mean(values)))
        self.mark("noiseless", noiseless)
        self.figure.xaxis.axis_label = label
        set_range(self.figure.x_range, borders[[0, -1]])
        set_range(self.figure.y_range, (0, 1.1 * share.max() or 100))

    def mark(self, line: str, x: float) -> None:
        self._lines[line].data = {"x": np.array([x, x]), "y": np.array([0.0, 120.0])}
