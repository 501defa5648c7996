"""Cuts, noiseless curves and the cost–robustness plane."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from cube.analysis import measures
from cube.analysis.equal_cost import EqualCost
from cube.analysis.recorded import require
from cube.errors import InputError
from cube.views import style
from cube.views.interactive.overlays import axis_options, overlay, plotter
from cube.views.plotdata.cells import load_cells, noisy_part, tabulate, whole_front
from cube.views.plotdata.fronts import trade_offs
from cube.views.plotdata.planes import COARSE, NOT_YET, UNDEFINED
from cube.views.plotdata.profiles import cut_of, noiseless_curve
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import caption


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
    color: str = style.BLUE,
    label: str | None = None,
    **labels: Any,
) -> hv.Overlay:
    """The statistic "delta", "relative" or "mean" with its confidence band.

    The cut runs along α at a given `I0`, or along I0 at a given `alpha`. `color` and `label` tell
    overlaid cuts apart. With `equal_cost`, as in `cube.delta`, a triangle marks a coarse front.
    """
    cells = noisy_part(load_cells(ds, labels, measure))
    one_row = (cells["alpha"].values > 0).sum() <= 1
    if I0 is not None and alpha is not None:
        raise InputError("give I0 for a cut along α, or alpha for a cut along I0, but not both")
    if I0 is not None or (alpha is None and cells.sizes["I0"] == 1):
        along, at = "alpha", I0
    elif alpha is not None or one_row:
        along, at = "I0", alpha
    else:
        raise InputError("give I0=… for a cut along α, or alpha=… for a cut along I0")
    front = whole_front(ds, equal_cost, measure, statistic)
    tabulated = tabulate(cells, confidence, connected_only, front)
    found = cut_of(tabulated, measure, statistic, along, at, logx)

    x, y = found.axis.values, f"{statistic}_{measure}"
    table = plotter(**{along: x, y: found.values}, low=found.low, high=found.high)
    name = f"{found.label} with its {100 * confidence:g} % interval" if label is None else label
    common = {"x": along, "color": color, "label": name}
    reference = plotter(**{along: x, y: found.noiseless}).line(
        x=along, y=y, color=style.GREY, line_dash="dashed", label="noiseless", hover=False
    )
    parts = [
        table.line(**common, y=y, hover=False),
        table.area(**common, y="low", y2="high", alpha=0.2, line_alpha=0, hover=False),
        # The band needs two neighbours, so a lone point shows its interval as a bar.
        hv.Segments((x, found.low, x, found.high), [along, y, "x1", "high"]).opts(color=color),
        table.scatter(**common, y=y, hover_cols=["low", "high"]),
        reference,
    ]
    if found.coarse.any():
        doubted = plotter(**{along: x[found.coarse], y: found.values[found.coarse]})
        marks = doubted.scatter(x=along, y=y, label=COARSE, hover=False)
        parts.append(marks.opts(size=11, marker="triangle", color=style.ORANGE, line_color="black"))
    blank = UNDEFINED if found.computed else NOT_YET
    what = found.label if np.isfinite(found.values).any() else blank
    options = axis_options("x", found.axis)
    # On one line, the longer title would be cut off.
    title = ("{}:\n{}" if front else "{}: {}").format(what, found.title)
    return overlay(parts, title, ylabel=found.label, padding=0.08, **options)


def noiseless(
    ds: xr.Dataset, measure: str = "r", *, logx: bool | None = None, **labels: Any
) -> hv.Overlay:
    """A measure over I0 at α = 0, with a curve for each activation."""
    require(ds, "this plot", ["activation"], [])
    chosen = labels.pop("activation", None) or ds["activation"].values
    parts, every, computed = [], [], False
    for number, name in enumerate(np.atleast_1d(chosen).tolist()):
        cells = load_cells(ds, labels | {"activation": name}, measure)
        I0, y = noiseless_curve(cells, measure)
        curve = plotter(I0=I0, **{measure: y})
        color = style.COLORS[number % len(style.COLORS)]
        common = {"x": "I0", "y": measure, "label": name, "color": color}
        parts += [curve.line(**common, hover=False), curve.scatter(**common, size=15)]
        every.append(I0)
        computed |= bool(np.isfinite(y).any())
    axis = Axis.of("I0", np.unique(np.concatenate(every)), logx)
    title = ", ".join(filter(None, ["noiseless", caption(cells.drop_vars("activation"))]))
    title = title if computed else f"{NOT_YET}: {title}"
    return overlay(parts, title, ylabel=style.LABELS[measure], **axis_options("x", axis))


def pareto(ds: xr.Dataset, measure: str = "r", *, means: bool = False, **labels: Any) -> hv.Overlay:
    """A measure against cost for each trajectory, or each cell's `means`, and the Pareto front."""
    if measure == "c":
        raise InputError("the cost is the x axis; choose another measure for y")
    if isinstance(ds, xr.Dataset) and "c" not in ds:
        # What `simulate` returns has no measures yet.
        runs = Runs.of(ds, labels)
        ds, labels = measures(runs.ds, runs.backbones({})), {}
    cells = noisy_part(load_cells(ds, labels, measure))
    points = trade_offs(cells, measure, means)
    common = {"x": "c", "y": measure, "hover_cols": [d for d in cells.dims if d in points]}
    noisy, quiet, front = (
        plotter(**points[rows]) for rows in (points.alpha > 0, points.alpha == 0, points.front)
    )
    parts = [
        noisy.scatter(**common, label="noisy", size=25).opts(
            color="alpha",
            cmap=style.SEQUENTIAL,
            clim=(0, points.alpha.max() or 1),
            colorbar=bool(points.alpha.any()),
            clabel=style.LABELS["alpha"],
            cformatter=style.TICK_FORMAT,
        ),
        quiet.scatter(**common, label="noiseless", marker="diamond", color=style.VERMILION, s=200),
        front.step(
            x="c",
            y=measure,
            where="post",
            label="Pareto front",
            color="black",
            line_width=1,
            hover=False,
        ),
    ]
    title = f"{'cell means' if means else 'trajectories'}: {caption(cells)}"
    names = {"xlabel": style.LABELS["c"], "ylabel": style.LABELS[measure]}
    return overlay([part for part in parts if len(part)], title, padding=0.06, **names)
