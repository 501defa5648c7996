"""Phase diagrams and distributions, as meshes with true cell borders."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from cube.analysis.equal_cost import EqualCost
from cube.network.graph import Floats
from cube.views import style
from cube.views.interactive.overlays import FRAME, axis_options, overlay, plotter
from cube.views.plotdata.cells import load_cells, noisy_part, tabulate, whole_front
from cube.views.plotdata.planes import (
    COARSE,
    DISCONNECTED,
    NOT_YET,
    OUTSIDE,
    WITHIN_NOISE,
    ZERO,
    plane_of,
)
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
    **labels: Any,
) -> hv.Overlay:
    """A statistic over the I0–α plane: "delta", "relative", "mean", "std" or "connected".

    `labels` choose by dimension, as in `activation="hill_2"`. Δ has its zero contour, and a circle
    where `cube.significance` cannot tell it from 0. A cross marks disconnected backbones.
    With `equal_cost`, as in `cube.delta`, triangles mark where the front is coarse or missing.
    """
    cells = noisy_part(load_cells(ds, labels, measure))
    front = whole_front(ds, equal_cost, measure, statistic)
    table = tabulate(cells, confidence, connected_only, front)
    plane = plane_of(table, measure, statistic, logx, logy)
    I0, alpha = np.meshgrid(plane.I0.values, plane.alpha.values)
    mesh = _mesh(
        {"I0": plane.I0.edges, "alpha": plane.alpha.edges},
        {
            (f"{statistic}_{measure}", plane.label): plane.values,
            ("cell_I0", "I₀"): I0,
            ("cell_alpha", "α"): alpha,
            ("count", "trajectories"): plane.count,
        },
    ).opts(cmap=style.DIVERGING if plane.diverging else style.SEQUENTIAL, clim=plane.limits)

    def at(x: Floats, y: Floats) -> Any:
        return plotter(I0=x, alpha=y)

    common = {"x": "I0", "y": "alpha", "hover": False}
    size = FRAME["frame_width"] * plane.mark_size
    contour = at(*plane.zero_contour()).line(
        **common, label=ZERO, color="black", line_width=1.2, sort_date=False
    )
    circles = at(*plane.marks(WITHIN_NOISE)).scatter(**common, label=WITHIN_NOISE)
    crosses = at(*plane.marks(DISCONNECTED)).scatter(**common, label=DISCONNECTED)
    triangles = [
        at(*plane.marks(kind))
        .scatter(**common, label=kind)
        .opts(size=1.2 * size, marker=marker, color=color, line_color="black")
        for kind, marker, color in (
            (COARSE, "triangle", style.ORANGE),
            (OUTSIDE, "inverted_triangle", style.BLACK),
        )
        if np.any(plane.doubts.get(kind, False))
    ]
    return overlay(
        [
            mesh,
            contour,
            circles.opts(size=0.8 * size, color="white", line_color="black"),
            crosses.opts(size=1.3 * size, marker="square_x", color="white", line_color="black"),
            *triangles,
        ],
        f"{plane.note or plane.label}: {plane.title}",
        bgcolor=style.BLANK,
        **axis_options("x", plane.I0),
        **axis_options("y", plane.alpha),
    )


def distribution(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    alpha: float | None = None,
    bins: int | Floats = 30,
    logx: bool | None = None,
    **labels: Any,
) -> hv.Overlay:
    """Π: how a measure is spread at each I0 and one α, with its mean and its noiseless value."""
    found = distribution_of(load_cells(ds, labels, measure), measure, alpha, bins, logx)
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
    what = f"Π({style.SYMBOLS[measure]})" if np.isfinite(found.mean).any() else NOT_YET
    return overlay(
        parts,
        f"{what}: {found.title}",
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
    mesh = hv.QuadMesh((*borders.values(), *values.values()), list(borders), list(values))
    return mesh.opts(
        colorbar=True,
        clabel=next(iter(values))[1],
        cformatter=style.TICK_FORMAT,
        clipping_colors={"NaN": (0, 0, 0, 0)},
        tools=["hover"],
        hover_tooltips=[(label, f"@{name}") for name, label in values],
        show_legend=False,
    )
