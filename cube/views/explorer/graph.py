"""The explorer's picture of one network."""

from typing import Any

import numpy as np
from bokeh.models import DataRange1d, HoverTool

from cube.network import Network
from cube.views import style
from cube.views.explorer.charts import add_legend, canvas, hide_unused, source
from cube.views.plotdata import naming, scenery
from cube.views.plotdata.drawings import SIZE, Drawing, set_up

_FONT = 10
_ENDS = ("x0", "y0", "x1", "y1")
#: By the label of a drawing's layer: the name of its data, and its colour.
_LAYERS = {
    "edges": ("edges", "#C8C8C8"),
    "conductivity ⟨D⟩": ("conductivity", style.SKY),
    "backbone": ("backbone", style.BACKBONE),
    "kept": ("kept", style.GREY),
    "lost": ("lost", style.BLUE),
    "gained": ("gained", style.VERMILION),
    "under half": ("seldom", style.VERMILION),
    "half or more": ("often", style.SKY),
    "always kept": ("always", style.BLUE),
}


def _add_patch(plot: Any, patch: scenery.Patch) -> Any:
    xs, ys = ([[[ring[:, axis] for ring in rings] for rings in patch.polygons]] for axis in (0, 1))
    look = {"fill_color": patch.fill, "line_color": patch.border, "line_width": 0.7}
    return plot.multi_polygons(xs, ys, name=patch.label, **look)


class NetworkChart:
    def __init__(self, network: Network) -> None:
        self._network = network
        # Ranges that follow the corners keep the map's shape at any size of the window.
        ranges = {side: DataRange1d(range_padding=0) for side in ("x_range", "y_range")}
        tools = {"tools": "pan,wheel_zoom,reset,save", "toolbar_location": "right"}
        self.figure = plot = canvas("network", match_aspect=True, **ranges, **tools)
        corners = plot.scatter(*map(list, scenery.window(network)), size=0, alpha=0)
        for shown in ranges.values():
            shown.renderers = [corners]
        plot.axis.visible = scenery.has_axes(network)
        plot.xaxis.axis_label, plot.yaxis.axis_label = scenery.AXIS_LABELS
        ground = {patch.label: _add_patch(plot, patch) for patch in scenery.patches(network)}
        self._layers = {
            label: source(name, *_ENDS, "width") for label, (name, _) in _LAYERS.items()
        }
        drawn = {
            label: plot.segment(
                *_ENDS,
                source=self._layers[label],
                color=color,
                line_width="width",
                line_cap="round",
            )
            for label, (_, color) in _LAYERS.items()
        }
        terminals, at = source("terminals"), network.terminals
        terminals.data = {
            "x": network.x[at],
            "y": network.y[at],
            "name": list(network.shown_names[at]),
        }
        dots = plot.scatter(
            "x",
            "y",
            source=terminals,
            size=naming.dot_size(network),
            color="black",
            line_color="white",
        )
        plot.add_tools(HoverTool(renderers=[dots], tooltips=[("terminal", "@name")]))
        placed, names = naming.place_names(network, _FONT / SIZE), source("names")
        names.data = {"x": placed.x, "y": placed.y, "text": placed.text}
        plot.text(
            source=names,
            anchor="center",
            text_font_size=f"{_FONT}px",
            text_color="black",
            background_fill_color="white",
            background_fill_alpha=0.7,
        )
        del drawn["edges"]
        add_legend(plot, drawn | {"terminal": dots} | ground)
        if bar := scenery.scale_bar(network):
            plot.line([bar.left, bar.right], [bar.y] * 2, color="black", line_width=2, name="scale")
            plot.text([bar.left], [bar.y], [bar.text], y_offset=-3, text_font_size=f"{_FONT}px")

    def show(self, drawing: Drawing | None) -> None:
        """None leaves the bare graph."""
        drawing = drawing or set_up(self._network)
        layers = {layer.label: layer for layer in drawing.layers}
        for label, shown in self._layers.items():
            data = {column: np.empty(0) for column in shown.data}
            if layer := layers.get(label):
                data = drawing.ends(layer) | {"width": layer.width}
            # Moving β changes the backbone alone, and the rest need not be sent again.
            if not all(np.array_equal(shown.data[column], data[column]) for column in data):
                shown.data = dict(data)
        hide_unused(self.figure)
