"""The explorer's phase diagram. For a cube without noise, it is a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.events import Tap
from bokeh.models import BasicTicker, FixedTicker, HoverTool, LinearColorMapper, PrintfTickFormatter
from bokeh.models.annotations.legends import ColorBar

from cube.views import style
from cube.views.explorer.charts import add_legend, canvas, hide_unused, set_range, source
from cube.views.plotdata.planes import COARSE, DISCONNECTED, OUTSIDE, WITHIN_NOISE, ZERO, Plane
from cube.views.plotdata.profiles import bin_borders
from cube.views.plotdata.scales import Axis

_DIVERGING = palettes.interp_palette(palettes.RdBu11, 255)
_BOX = ("left", "right", "bottom", "top")
#: About the picture's width, in pixels.
_WIDTH = 440


class PlaneChart:
    """Positions are `Axis.place`s, since a Bokeh figure cannot change to a log scale."""

    def __init__(self, on_pick: Callable[[float, float], None]) -> None:
        self._plane: Plane | None = None
        self._on_pick = on_pick
        self.figure = plot = canvas("plane")
        self._cells = source("cells", *_BOX, "value", "I0", "alpha", "count")
        self._zero, self._curve = source("zero", "x", "y"), source("curve", "x", "y")
        self._picked = source("picked", *_BOX)
        self._colors = LinearColorMapper(palette=_DIVERGING, low=-1, high=1, nan_color="#00000000")
        fill = {"field": "value", "transform": self._colors}
        self._mesh = plot.quad(*_BOX, source=self._cells, fill_color=fill, line_color=fill)
        zero = plot.line("x", "y", source=self._zero, color="black")
        plot.line("x", "y", source=self._curve, color=style.BLUE, line_width=2)
        plot.scatter("x", "y", source=self._curve, color=style.BLUE, size=5)
        self._marks = {
            kind: plot.scatter("x", "y", source=source(kind, "x", "y"))
            for kind in (WITHIN_NOISE, DISCONNECTED, COARSE, OUTSIDE)
        }
        for color, width in (("black", 4), ("#F0E442", 2)):
            plot.quad(*_BOX, source=self._picked, fill_alpha=0, line_color=color, line_width=width)
        add_legend(plot, {ZERO: zero, **self._marks})
        self._bar = ColorBar(
            color_mapper=self._colors, width=12, padding=4, title_text_font_style="normal"
        )
        self._bar.formatter = PrintfTickFormatter(format=style.TICK_FORMAT)
        plot.add_layout(self._bar, "right")
        tips = [("I₀", "@I0{%.6g}"), ("α", "@alpha{%.6g}"), ("value", "@value{%.4g}")]
        formats: Any = dict.fromkeys(("@I0", "@alpha", "@value"), "printf")
        tips.append(("trajectories", "@count"))
        plot.add_tools(HoverTool(renderers=[self._mesh], tooltips=tips, formatters=formats))
        plot.on_event(Tap, self._tapped)

    @property
    def _is_curve(self) -> bool:
        return self._plane is not None and not self._plane.y.values.any()

    def show(self, plane: Plane) -> None:
        self._plane, plot = plane, self.figure
        curve = np.where(plane.disconnected[0], np.nan, plane.values[0])
        self._span = bin_borders(curve, 1) if self._is_curve else plane.y.place(plane.y.edges)
        rows, columns = (each.ravel() for each in np.indices(plane.values.shape))
        self._cells.data = self._boxes(plane, rows, columns) | {
            "value": plane.values.ravel(),
            "I0": plane.x.values[columns],
            "alpha": plane.y.values[rows],
            "count": plane.count.ravel().astype(float),
        }
        shown = slice(None if self._is_curve else 0)
        self._curve.data = {"x": plane.x.place(plane.x.values)[shown], "y": curve[shown]}
        self._draw_marks(plane)
        palette = _DIVERGING if plane.diverging else palettes.Viridis256
        self._colors.update(palette=palette, low=plane.limits[0], high=plane.limits[1])
        self._mesh.glyph.fill_alpha = self._mesh.glyph.line_alpha = float(not self._is_curve)
        self._bar.update(title=plane.label, visible=not self._is_curve)
        plot.background_fill_color = "white" if self._is_curve else style.BLANK
        what = "without noise" if self._is_curve else plane.label
        # The menus show the rest, where it finds no room.
        plot.title.text = (plane.note or what) + f": {plane.title}" * (len(plane.title) < 32)
        _set_axis(plot.xaxis[0], plot.x_range, plane.x)
        if self._is_curve:
            plot.yaxis[0].update(
                ticker=BasicTicker(), major_label_overrides={}, axis_label=plane.label
            )
            set_range(plot.y_range, self._span)
        else:
            _set_axis(plot.yaxis[0], plot.y_range, plane.y)

    def _draw_marks(self, plane: Plane) -> None:
        x, y = plane.zero_contour()
        self._zero.data = {"x": plane.x.place(x), "y": plane.y.place(y)}
        found = {each.label: each for each in plane.marks()}
        for kind, drawn in self._marks.items():
            if (marks := found.get(kind)) is None:
                drawn.data_source.data = {"x": [], "y": []}
                continue
            y = (
                np.full(len(marks.y), self._span @ [0.98, 0.02])
                if self._is_curve
                else plane.y.place(marks.y)
            )
            drawn.data_source.data = {"x": plane.x.place(marks.x), "y": y}
            drawn.glyph.update(
                marker=marks.shape,
                size=_WIDTH * marks.size,
                fill_color=marks.fill,
                line_color=marks.line,
            )
        hide_unused(self.figure)
        self.figure.legend.ncols = 3

    def mark(self, I0: float, alpha: float) -> None:
        if plane := self._plane:
            rows, columns = np.nonzero(np.outer(plane.y.values == alpha, plane.x.values == I0))
            self._picked.data = self._boxes(plane, rows, columns)

    def _tapped(self, event: Any) -> None:
        if plane := self._plane:
            column = np.searchsorted(plane.x.place(plane.x.edges), event.x) - 1
            row = np.searchsorted(self._span, event.y) - 1
            if 0 <= column < len(plane.x.values) and 0 <= row < len(plane.y.values):
                self._on_pick(float(plane.x.values[column]), float(plane.y.values[row]))

    def _boxes(self, plane: Plane, rows: np.ndarray, columns: np.ndarray) -> dict[str, Any]:
        x, y = plane.x.place(plane.x.edges), self._span
        return dict(zip(_BOX, (x[columns], x[columns + 1], y[rows], y[rows + 1]), strict=True))


def _set_axis(drawn: Any, shown: Any, axis: Axis) -> None:
    places = axis.place(axis.ticks).tolist()
    texts = {place: axis.text(tick) for place, tick in zip(places, axis.ticks, strict=True)}
    drawn.update(
        ticker=FixedTicker(ticks=places), axis_label=axis.label, major_label_overrides=texts
    )
    set_range(shown, axis.place(axis.limits))
