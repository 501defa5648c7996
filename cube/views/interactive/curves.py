"""Cuts, noiseless curves and the cost–robustness plane."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from cube.analysis import measures
from cube.analysis.equal_cost import EqualCost
from cube.errors import InputError
from cube.views import style
from cube.views.figures.curves import draw_noiseless, draw_trade_offs
from cube.views.figures.panels import draw_cut
from cube.views.interactive.overlays import axis_options, on_axes, overlay, plotter, titled
from cube.views.plotdata.cells import (
    by_activation,
    load_cells,
    noisy_part,
    open_axis,
    table_over,
    tabulate,
    whole_front,
)
from cube.views.plotdata.fronts import trade_offs, window
from cube.views.plotdata.looks import looks_of
from cube.views.plotdata.planes import COARSE, DISCONNECTED, NOT_YET, UNDEFINED
from cube.views.plotdata.profiles import Cut, bin_borders, cut_of, noiseless_curve
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import caption


class _FirstColor(str):
    """The colour of a cut that stands alone. Each further cut on its plot takes the next."""


def cut(
    ds: xr.Dataset,
    measure: str = "r",
    statistic: str = "delta",
    *,
    I0: float | None = None,
    alpha: float | None = None,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
    logx: bool | None = None,
    color: str = _FirstColor(style.BLUE),
    label: str | None = None,
    along: str | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """The statistic "delta", "relative" or "mean" with its confidence band.

    The cut runs along α at a given `I0`, along I0 at a given `alpha`, or `along` any other numeric
    dimension at both. Overlaid cuts get their own colours and legend entries, unless `color` and
    `label` say otherwise. With `equal_cost`, as in `cube.delta`, a triangle marks a coarse front.
    """
    rules = confidence, connected_only, whole_front(ds, equal_cost, measure, statistic)
    cell = {"I0": I0, "alpha": alpha}
    if along is None and None not in cell.values():
        along = open_axis(ds, labels | cell, "I0")
        if along == "I0":
            raise InputError("give I0 for a cut along α, or alpha for a cut along I0, but not both")
    if along is None:
        cells = noisy_part(load_cells(ds, labels, measure))
        along, at = _direction(cells, I0, alpha)
        found = cut_of(tabulate(cells, *rules), measure, statistic, along, at, logx)
    else:
        table = table_over(ds, [along], labels | cell, measure, *rules)
        found = cut_of(table, measure, statistic, along, None, logx)

    blank = UNDEFINED if found.computed else NOT_YET
    # What has been chosen goes into the legend, since a title is shared with the other cuts.
    title = (
        f"{found.label} with its {100 * confidence:g} % interval"
        if np.isfinite(found.values).any()
        else blank
    )
    name, chosen = (
        found.title or found.label if label is None else label,
        None if isinstance(color, _FirstColor) else color,
    )
    if ax is not None:
        return on_axes(ax, title, draw_cut, found, name, chosen)
    parts = _cut_parts(
        found, f"{statistic}_{measure}", name, chosen or hv.Cycle(list(style.COLORS))
    )
    options = axis_options("x", found.axis)
    del options["xlim"]  # The first cut's would cut off the others.
    return overlay(parts, title, ylabel=found.label, padding=0.08, **options).opts(legend_cols=1)


def _direction(
    cells: xr.Dataset, I0: float | None, alpha: float | None
) -> tuple[str, float | None]:
    if I0 is not None or (alpha is None and cells.sizes["I0"] == 1):
        return "alpha", I0
    if alpha is not None or (cells["alpha"].values > 0).sum() <= 1:
        return "I0", alpha
    raise InputError("give I0=… for a cut along α, or alpha=… for a cut along I0")


def _cut_parts(found: Cut, y: str, name: str, color: Any) -> list[Any]:
    """A colour cycle turns within each kind and group of element, so each cut has one of each."""
    along, x = found.axis.name, found.axis.values
    points = pd.DataFrame({along: x, y: found.values, "low": found.low, "high": found.high})
    doubted = x[found.coarse], found.values[found.coarse]
    return [
        hv.Curve(points, along, y, label=name).opts(color=color),
        hv.Area(points, along, ["low", "high"], label=name).opts(
            color=color, alpha=0.2, line_alpha=0
        ),
        # The band needs two neighbours, so a lone point shows its interval as a bar.
        hv.Segments((x, found.low, x, found.high), [along, y, "x1", "high"], label=name).opts(
            color=color, show_legend=False
        ),
        hv.Scatter(points, along, [y, "low", "high"], label=name).opts(
            color=color, size=5, tools=["hover"], legend_position="bottom", legend_cols=1
        ),
        hv.Curve((x, found.noiseless), along, y, label="noiseless", group="Reference").opts(
            color=style.GREY, line_dash="dashed"
        ),
        hv.Scatter(doubted, along, y, label=COARSE, group="Doubt").opts(
            size=11, marker="triangle", color=style.ORANGE, line_color="black"
        ),
    ]


def noiseless(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    logx: bool | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A measure over I0 at α = 0, with a curve for each activation.

    A disconnected backbone leaves a gap, and a cross at the lower edge.
    """
    cells = by_activation(ds, labels, measure)
    curves = {name: noiseless_curve(each, measure) for name, each in cells.items()}
    axis = Axis.of("I0", np.unique(np.concatenate([each.I0 for each in curves.values()])), logx)
    title = ", ".join(filter(None, ["noiseless", _shared_caption(cells)]))
    if not any(each["r"].notnull().any() for each in cells.values()):
        title = f"{NOT_YET}: {title}"
    if ax is not None:
        return on_axes(ax, title, draw_noiseless, curves, axis)
    low, high = bin_borders(np.concatenate([each.values for each in curves.values()]), 1)
    parts = []
    for row, (name, (color, _)) in enumerate(looks_of(curves).items()):
        curve, cut = (
            plotter(I0=curves[name].I0, **{measure: curves[name].values}),
            curves[name].I0[curves[name].disconnected],
        )
        common = {"x": "I0", "y": measure, "label": name, "color": color}
        crosses = hv.Scatter(
            (cut, np.full(len(cut), low - 0.025 * row * (high - low))),
            "I0",
            measure,
            label=DISCONNECTED,
        )
        parts += [curve.line(**common, hover=False), curve.scatter(**common, size=15)]
        parts.append(crosses.opts(marker="x", size=6, color=color, clone=True))
    return overlay(parts, title, ylabel=curves[name].label, **axis_options("x", axis)).opts(
        legend_cols=3
    )


def _shared_caption(cells: dict[str, xr.Dataset]) -> str:
    return caption(next(iter(cells.values())).drop_vars("activation"))


def pareto(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    means: bool = False,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A measure against cost for each trajectory, or each cell's `means`, and the Pareto front.

    All noiseless runs take part. Noisy ones are coloured by α or, of several, by activation.
    """
    if measure == "c":
        raise InputError("the cost is the x axis; choose another measure for y")
    if isinstance(ds, xr.Dataset) and "c" not in ds:
        # What `simulate` returns has no measures yet.
        runs = Runs.of(ds, labels)
        ds, labels = measures(runs.ds, runs.backbones({})), {}
    cells = by_activation(ds, labels, measure)
    points = trade_offs(cells, measure, means)
    title = titled(
        "cell means" if means else "trajectories", ", ".join([*cells, _shared_caption(cells)])
    )
    if ax is not None:
        return on_axes(ax, title, draw_trade_offs, points, measure)
    told = [key for key in ("activation", "I0", "alpha", "trajectory") if key in points]
    common = {"x": "c", "y": measure, "hover_cols": told}
    noisy, quiet = [], []
    for name, (color, _) in looks_of(cells).items():
        own = points[points["activation"] == name]
        loud, still = plotter(**own[own["alpha"] > 0]), plotter(**own[own["alpha"] == 0])
        if len(cells) > 1:
            noisy.append(loud.scatter(**common, label=name, size=12, color=color, alpha=0.5))
        else:
            scale = {
                "cmap": style.SEQUENTIAL,
                "clim": (0, points["alpha"].max() or 1),
                "cformatter": style.TICK_FORMAT,
            }
            bar = {"colorbar": bool(points["alpha"].any()), "clabel": style.LABELS["alpha"]}
            noisy.append(
                loud.scatter(**common, label="noisy", size=25).opts(color="alpha", **scale, **bar)
            )
        look = {
            "marker": "diamond",
            "size": 11,
            "line_color": "black",
            "color": color if len(cells) > 1 else style.VERMILION,
        }
        quiet.append(still.scatter(**common, label="noiseless").opts(**look, clone=True))
    front = plotter(**points[points["front"]]).step(
        x="c",
        y=measure,
        where="post",
        label="Pareto front",
        color="black",
        line_width=1,
        hover=False,
    )
    xlim, ylim = window(points, measure)
    options = {
        "xlabel": points.attrs["c"],
        "ylabel": points.attrs[measure],
        "xlim": xlim,
        "ylim": ylim,
    }
    return overlay([part for part in (*noisy, *quiet, front) if len(part)], title, **options).opts(
        legend_cols=3
    )
