"""Phase diagrams and distributions, as meshes with true cell borders."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cube.analysis.equal_cost import EqualCost
from cube.network.graph import Floats
from cube.views import style
from cube.views.figures.panels import draw_distribution, draw_plane
from cube.views.interactive.overlays import FRAME, axis_options, on_axes, overlay, plotter, titled
from cube.views.plotdata.cells import load_cells, open_axis, table_over, whole_front
from cube.views.plotdata.planes import DISCONNECTED, NOT_YET, ZERO, plane_of
from cube.views.plotdata.profiles import distribution_of


def phase_diagram(
    ds: xr.Dataset,
    measure: str = "r",
    statistic: str = "delta",
    *,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
    logx: bool | None = None,
    logy: bool | None = None,
    x: str | None = None,
    y: str = "alpha",
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A statistic over the I0–α plane: "delta", "relative", "mean", "std" or "connected".

    `labels` choose by dimension, as in `activation="hill_2"`. Δ has its zero contour, and a circle
    or dot where `cube.significance` cannot tell it from 0. A cross marks disconnected backbones.
    With `equal_cost`, as in `cube.delta`, triangles mark where the front is coarse or missing.

    `x` and `y` may be any numeric dimensions, as in `x="n", I0=0.04`.
    """
    axes = x or open_axis(ds, labels, "I0"), y
    front = whole_front(ds, equal_cost, measure, statistic)
    table = table_over(ds, axes, labels, measure, confidence, connected_only, front)
    plane = plane_of(table, measure, statistic, logx, logy, axes)
    title = titled(plane.note or plane.label, plane.title)
    if ax is not None:
        return on_axes(ax, title, draw_plane, plane)
    x = axes[0]
    centres = np.meshgrid(plane.x.values, plane.y.values)
    mesh = _mesh(
        {x: plane.x.edges, y: plane.y.edges},
        {
            (f"{statistic}_{measure}", plane.label): plane.values,
            **{
                (f"cell_{dim}", style.SYMBOLS.get(dim, dim)): at
                for dim, at in zip(axes, centres, strict=True)
            },
            ("count", "trajectories"): plane.count,
        },
    ).opts(cmap=style.DIVERGING if plane.diverging else style.SEQUENTIAL, clim=plane.limits)
    contour = hv.Curve(plane.zero_contour(), x, y, label=ZERO).opts(color="black", line_width=1.2)
    marks = [
        hv.Scatter((each.x, each.y), x, y, label=each.label).opts(
            size=FRAME["frame_width"] * each.size,
            marker=each.shape,
            color=each.fill,
            line_color=each.line,
        )
        for each in plane.marks()
    ]
    options = axis_options("x", plane.x) | axis_options("y", plane.y)
    return overlay([mesh, contour, *marks], title, bgcolor=style.BLANK, **options).opts(
        legend_cols=3
    )


def distribution(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    alpha: float | None = None,
    bins: int | Floats = 30,
    logx: bool | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """Π: how a measure is spread at each I0 and one α, with its mean and its noiseless value.

    Disconnected backbones count in the mean, but lie outside the picture. A cross marks their I0.
    """
    found = distribution_of(load_cells(ds, labels, measure), measure, alpha, bins, logx)
    what = f"Π({style.SYMBOLS[measure]})" if np.isfinite(found.mean).any() else NOT_YET
    title = titled(what, found.title)
    if ax is not None:
        return on_axes(ax, title, draw_distribution, found)
    mesh = _mesh(
        {"I0": found.I0.edges, measure: found.bins},
        {
            ("Pi", "Π (%)"): found.shares,
            ("cell_I0", "I₀"): np.broadcast_to(found.I0.values, found.shares.shape),
        },
    )
    parts = [mesh.opts(cmap=style.DENSITY, clim=found.limits)]
    for label, values, color in (
        ("mean", found.mean, style.BLACK),
        ("noiseless", found.noiseless, style.VERMILION),
    ):
        if np.isfinite(values).any():
            curve = plotter(I0=found.I0.values, **{measure: values})
            common = {"x": "I0", "y": measure, "label": label, "color": color}
            parts.append(curve.line(**common, hover=False))
            parts.append(curve.scatter(**common, size=30, line_color="white"))
    crosses = hv.Scatter(found.crosses, "I0", measure, label=DISCONNECTED)
    parts.append(crosses.opts(marker="x", size=7, color="black"))
    return overlay(
        parts,
        title,
        bgcolor=style.BLANK,
        ylabel=found.label,
        ylim=(found.bins[0], found.bins[-1]),
        **axis_options("x", found.I0),
    )


def _mesh(borders: dict[str, Floats], values: dict[tuple[str, str], Floats]) -> hv.Element:
    """Coloured by the first of the values, with all of them in the tooltip.

    hvplot's quadmesh guesses the borders, which goes wrong on a log axis and for a single value.
    """
    if np.isnan(next(iter(values.values()))).all():  # HoloViews would warn of a blank mesh.
        return hv.Points([], list(borders))
    # HoloViews takes a value for the axis whose name is its label, so only the first gets one.
    first, *others = values
    mesh = hv.QuadMesh(
        (*borders.values(), *values.values()), list(borders), [first, *(name for name, _ in others)]
    )
    return mesh.opts(
        colorbar=True,
        clabel=first[1],
        cformatter=style.TICK_FORMAT,
        clipping_colors={"NaN": (0, 0, 0, 0)},
        tools=["hover"],
        hover_tooltips=[(label, f"@{name}") for name, label in values],
        show_legend=False,
    )
