"""Networks: one trajectory, an ensemble's edge frequencies, and what noise changed."""

from typing import Any

import holoviews as hv
import xarray as xr

from cube.errors import InputError
from cube.views.interactive.overlays import overlay, plotter
from cube.views.plotdata import drawings, naming
from cube.views.plotdata.drawings import SIZE, Drawing
from cube.views.plotdata.runs import Runs

_FONT = 10
_CONSTANTS: tuple[str, ...] = ("beta", "offset", "threshold")


def network(ds: xr.Dataset, *, backbone: bool = True, **labels: Any) -> hv.Overlay | hv.HoloMap:
    """One trajectory: edge widths by conductivity, the backbone on top, and named terminals.

    `labels` choose by dimension; the trajectory is by default the first that is stored. They may
    also give the filter's `beta`, `offset` or `threshold`. Snapshots get a slider over `time`.
    """
    if "time" in getattr(ds, "dims", ()) and labels.get("time") is None:
        frames = {
            t: network(ds, backbone=backbone, **labels | {"time": t})
            for t in ds["time"].values.tolist()
        }
        return hv.HoloMap(frames, kdims="time")
    constants = _take_constants(labels)
    runs = Runs.of(ds, labels)
    return _draw(drawings.trajectory_drawing(runs, runs.required()[0], constants, backbone))


def edge_frequency(ds: xr.Dataset, **labels: Any) -> hv.Overlay:
    """How often the stored backbones of one cell keep each edge. `labels` are as for `network`."""
    constants = _take_constants(labels)
    return _draw(drawings.frequency_drawing(Runs.of(ds, labels), constants))


def edge_changes(ds: xr.Dataset, noiseless: xr.Dataset | None = None, **labels: Any) -> hv.Overlay:
    """The edges that one cell's backbones, or one `trajectory`, gained and lost through noise.

    A cube holds its own noiseless runs. For what `simulate` returns, pass one as `noiseless`.
    """
    constants = _take_constants(labels)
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
    return _draw(drawings.change_drawing(runs, before, constants))


def _take_constants(labels: dict[str, Any]) -> dict[str, float]:
    constants = {key: labels.pop(key) for key in _CONSTANTS if key in labels}
    for key, value in constants.items():
        if getattr(value, "ndim", 0):
            raise InputError(f"a picture shows one value of {key}")
    return constants


def _draw(drawing: Drawing) -> hv.Overlay:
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
    dots = plotter(x=graph.x[at], y=graph.y[at], terminal=graph.node_name[at]).points(
        x="x", y="y", hover_cols=["terminal"], hover_tooltips=[("terminal", "@terminal")]
    )
    names = naming.place_names(graph, _FONT / SIZE)
    texts = hv.Labels((names.x, names.y, names.text), ["x", "y"], "name").opts(
        text_font_size=f"{_FONT}px",
        text_color="black",
        background_fill_color="white",
        background_fill_alpha=0.7,
    )
    xlim, ylim = naming.window(graph)
    parts = [
        *lines,
        dots.opts(color="black", line_color="white", size=naming.dot_size(graph)),
        texts,
    ]
    return overlay(
        parts,
        "\n".join(filter(None, [drawing.title, drawing.summary])),
        frame_width=SIZE,
        frame_height=SIZE,
        xlim=xlim,
        ylim=ylim,
        xaxis=None,
        yaxis=None,
    )
