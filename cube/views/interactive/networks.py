"""Networks: one trajectory, an ensemble's edge frequencies, and what noise changed."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cube.errors import InputError
from cube.network import Network
from cube.network.dataset import from_dataset, to_dataset
from cube.views.figures.panels import draw_network
from cube.views.interactive.overlays import on_axes, overlay, plotter
from cube.views.plotdata import drawings, naming, scenery
from cube.views.plotdata.backbones import Backbone, holds_masks, take_constants
from cube.views.plotdata.drawings import SIZE, Drawing
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.selecting import own_member

_FONT = 10


def network(
    ds: xr.Dataset | Network, *, backbone: Any = True, ax: Axes | None = None, **labels: Any
) -> Any:
    """One trajectory: edge widths by conductivity, the backbone on top, and named terminals.

    `labels` choose by dimension; the trajectory is by default the first that is stored. They may
    also give the filter's `beta`, `offset` or `threshold`. Snapshots get a slider over `time`.
    `backbone` may be False, or a mask along `edge` to draw in place of the filter's. A Dataset of
    designs shows its own backbone, and a Network its bare graph.
    """
    mask = None if backbone is None or np.isscalar(backbone) else backbone
    if isinstance(ds, Network):
        if mask is None:
            return _draw(drawings.set_up(ds), ax)
        ds = to_dataset(ds)
    ds = own_member(ds, labels)
    if "time" in getattr(ds, "dims", ()) and labels.get("time") is None and ax is None:
        frames = {
            t: network(ds, backbone=backbone, **labels | {"time": t})
            for t in ds["time"].values.tolist()
        }
        return hv.HoloMap(frames, kdims="time")
    if mask is None and holds_masks(ds) and not backbone:
        return _draw(drawings.set_up(from_dataset(ds)), ax)
    if mask is not None or holds_masks(ds):
        one = Backbone.of(ds, labels, mask)
        return _draw(
            drawings.backbone_drawing(one.network, one.mask, one.title, None, one.conductivity), ax
        )
    constants = take_constants(labels)
    runs = Runs.of(ds, labels)
    return _draw(drawings.trajectory_drawing(runs, runs.required()[0], constants, backbone), ax)


def edge_frequency(ds: xr.Dataset, *, ax: Axes | None = None, **labels: Any) -> Any:
    """How often the stored backbones of one cell keep each edge. `labels` are as for `network`."""
    ds = own_member(ds, labels)
    constants = take_constants(labels)
    return _draw(drawings.frequency_drawing(Runs.of(ds, labels), constants), ax)


def edge_changes(
    ds: xr.Dataset, noiseless: xr.Dataset | None = None, *, ax: Axes | None = None, **labels: Any
) -> Any:
    """The edges that one cell's backbones, or one `trajectory`, gained and lost through noise.

    A cube holds its own noiseless runs. For what `simulate` returns, pass one as `noiseless`.
    """
    ds = own_member(ds, labels)
    constants = take_constants(labels)
    runs = Runs.of(ds, labels)
    source = ds if noiseless is None else noiseless
    if "alpha" not in getattr(source, "coords", ()) or 0 not in source["alpha"].values:
        raise InputError(
            "there is no run with alpha = 0; keep it in the slice, or pass noiseless=…"
        )
    same = {dim: runs.ds[dim].item() for dim in ("activation", "I0", "time") if dim in source.dims}
    before = Runs.of(source, same | {"alpha": 0, "trajectory": 0, "filter": runs.filter})
    if not all(runs.ds[end].variable.equals(before.ds[end].variable) for end in "uv"):
        raise InputError("the noiseless run is on another network")
    return _draw(drawings.change_drawing(runs, before, constants), ax)


def _draw(drawing: Drawing, ax: Axes | None) -> Any:
    if ax is not None:
        return on_axes(ax, drawing.title, draw_network, drawing)
    graph = drawing.network
    lines = [
        hv.Segments(
            drawing.ends(layer) | {"value": layer.values, "width": layer.width},
            ["x0", "y0", "x1", "y1"],
            ["value", "width"],
            label=layer.label,
        ).opts(
            color=layer.color,
            line_width="width",
            line_cap="round",
            show_legend=True,
            tools=["hover"],
            hover_tooltips=[(layer.quantity, "@value")],
        )
        for layer in drawing.layers
    ]
    at = graph.terminals
    dots = plotter(x=graph.x[at], y=graph.y[at], terminal=graph.shown_names[at]).points(
        x="x", y="y", hover_cols=["terminal"], hover_tooltips=[("terminal", "@terminal")]
    )
    names = naming.place_names(graph, _FONT / SIZE)
    texts = hv.Labels((names.x, names.y, names.text), ["x", "y"], "name").opts(
        text_font_size=f"{_FONT}px",
        text_color="black",
        background_fill_color="white",
        background_fill_alpha=0.7,
    )
    xlim, ylim = scenery.window(graph)
    parts = [
        *map(_polygons, scenery.patches(graph)),
        *lines,
        dots.opts(color="black", line_color="white", size=naming.dot_size(graph)),
        texts,
        *_scale_bar(graph),
    ]
    with_axes = dict(zip(("xlabel", "ylabel"), scenery.AXIS_LABELS, strict=True))
    return overlay(
        parts,
        "\n".join(filter(None, [drawing.title, drawing.summary])),
        frame_width=SIZE,
        frame_height=SIZE,
        xlim=xlim,
        ylim=ylim,
        **(with_axes if scenery.has_axes(graph) else {"xaxis": None, "yaxis": None}),
    )


def _polygons(patch: scenery.Patch) -> hv.Polygons:
    # One shape of many parts, so that no seams show between rows of cells.
    gap = np.full((1, 2), np.nan)
    x, y = np.vstack([part for outer, *_ in patch.polygons for part in (outer, gap)][:-1]).T
    shape = {"x": x, "y": y, "holes": [holes for _, *holes in patch.polygons]}
    return hv.Polygons([shape], label=patch.label).opts(
        fill_color=patch.fill, line_color=patch.border, line_width=0.7, show_legend=True
    )


def _scale_bar(graph: Network) -> list[Any]:
    if (bar := scenery.scale_bar(graph)) is None:
        return []
    text = hv.Text(bar.left, bar.y, bar.text, halign="left", valign="bottom", group="Scale")
    line = hv.Path([[(bar.left, bar.y), (bar.right, bar.y)]], group="Scale")
    return [line.opts(color="black", line_width=2), text.opts(text_font_size=f"{_FONT + 1}px")]
