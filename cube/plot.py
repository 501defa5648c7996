"""Plots of a cube, of a slice of one, or of what `simulate` returns, as HoloViews objects.

They compose with `+` and `*`. With `ax=`, each draws onto those Matplotlib Axes instead.
Importing this module also gives xarray its `.hvplot` accessor.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import holoviews as hv
import hvplot.xarray  # noqa: F401
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cube.analysis import histories
from cube.analysis.backbones import measures
from cube.analysis.equal_cost import EqualCost
from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import recorded
from cube.network.dataset import NETWORK_DIMS, from_dataset, to_dataset
from cube.network.graph import Network
from cube.support.arrays import Floats
from cube.support.errors import InputError, unknown
from cube.views import style
from cube.views.axes import CellAxis
from cube.views.marks import Picture, wrap_title
from cube.views.pictures import curves, networks
from cube.views.pictures.distributions import distribution_of, outcome_shares
from cube.views.pictures.fronts import TradeOffs
from cube.views.pictures.phase_diagrams import plane_of
from cube.views.plotdata.backbones import Backbone, fixed_labels, holds_masks, take_constants
from cube.views.plotdata.cells import (
    by_activation,
    line_of,
    load_cells,
    noisy_part,
    open_axis,
    tabulate,
    whole_front,
)
from cube.views.plotdata.edge_colors import color_scale, member_values, values_along_edges
from cube.views.plotdata.maps import table_over
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.selecting import (
    caption,
    other_dims,
    plot_title,
    refuse_lazy,
    select_labels,
    single,
    take_member,
)
from cube.views.render.holoviews import overlay, write_html
from cube.views.render.matplotlib import draw, plain

__all__ = [
    "cut",
    "distribution",
    "edge_changes",
    "edge_frequency",
    "network",
    "noiseless",
    "pareto",
    "phase_diagram",
    "save",
    "settling",
    "topologies",
]

_NOT_BOTH = "give I0 for a cut along α, or alpha for a cut along I0, but not both"


class _FirstColor(str):
    """The colour of a cut that stands alone. Each further cut on its plot takes the next."""


def _render(picture: Picture, ax: Axes | None) -> Any:
    if ax is None:
        return overlay(picture)
    if not hasattr(ax, "pcolormesh"):
        raise InputError(f"ax takes one Matplotlib Axes, not a {type(ax).__name__}")
    draw(ax, picture)
    ax.set_title(plain(wrap_title(picture.title, 62)), size="medium")
    return ax


def phase_diagram(
    ds: xr.Dataset,
    measure: str = "r",
    statistic: str = "delta",
    *,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
    reference: Mapping[str, Any] | None = None,
    logx: bool | None = None,
    logy: bool | None = None,
    x: str | None = None,
    y: str = "alpha",
    clim: float | tuple[float, float] | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A statistic over the I0–α plane, or over two other dimensions.

    Δ has its zero contour, and a circle or dot where it is not significant. A cross marks
    disconnected backbones.

    Parameters
    ----------
    ds : Dataset
        A cube, or a slice of one.
    measure : str
        Any numeric variable along `trajectory`.
    statistic : {"delta", "relative", "mean", "std", "connected"}
        Δ, Δ in per cent of the noiseless value, the mean, the standard deviation, or the share of
        connected backbones.
    confidence, connected_only : float, bool
        As in `cube.significance`.
    equal_cost : bool or Dataset
        As in `cube.delta`. Triangles mark where the noiseless front is coarse or missing.
    reference : mapping, optional
        Take Δ against another member, as `{"light": 0}`, in pairs of runs as `cube.difference`
        does. With `"alpha": 0`, it is against that member's noiseless runs.
    logx, logy : bool, optional
        Whether an axis is logarithmic. By default it is where that spaces its values more evenly.
    x, y : str
        Any dimensions, as in `x="n", I0=0.04`. `x` is by default I0, or where that has one
        value, the only other numeric dimension that has several.
    clim : float or pair of float, optional
        Fix the colour scale, so that maps can be compared: its two ends, or its upper end alone.
        The lower one is then 0, or for Δ its negative. The colour bar shows when it clips.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension, as in `activation="hill_2"` or `I0=slice(0.02, 0.04)`.
    """
    axes = x or open_axis(ds, labels, "I0"), y
    front = whole_front(ds, equal_cost, measure, statistic)
    table = table_over(
        ds,
        axes,
        labels,
        measure,
        confidence=confidence,
        connected_only=connected_only,
        equal_cost=front,
        reference=reference,
    )
    return _render(
        plane_of(table, measure, statistic, logx=logx, logy=logy, axes=axes).picture(clim), ax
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

    Parameters
    ----------
    ds : Dataset
        A cube, or a slice of one.
    measure : str
        Any numeric variable along `trajectory`.
    alpha : float, optional
        The noise amplitude. It may be left out if there is only one above 0.
    bins : int or array
        The number of the measure's bins, or their borders.
    logx : bool, optional
        As for `phase_diagram`.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension, as in `activation="hill_2"` or `I0=slice(0.02, 0.04)`.
    """
    cells = load_cells(ds, labels, measure)
    return _render(distribution_of(cells, measure, alpha, bins, logx).picture(), ax)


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
    reference: Mapping[str, Any] | None = None,
    logx: bool | None = None,
    color: str = _FirstColor(style.BLUE),
    label: str | None = None,
    along: str | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A statistic along one dimension, with its confidence band.

    Parameters
    ----------
    ds : Dataset
        A cube, or a slice of one.
    measure : str
        Any numeric variable along `trajectory`.
    statistic : str
        As for `phase_diagram`. Δ and the mean have a band.
    I0, alpha : float, optional
        The cut runs along α at a given `I0`, and along I0 at a given `alpha`.
    confidence, connected_only : float, bool
        As in `cube.significance`.
    equal_cost : bool or Dataset
        As in `cube.delta`. A triangle marks where the noiseless front is coarse.
    reference : mapping, optional
        As for `phase_diagram`.
    logx : bool, optional
        As for `phase_diagram`.
    color, label : str, optional
        By default, overlaid cuts get their own colours, and legend entries that say what is chosen.
    along : str, optional
        Any other dimension to cut along, at one `I0` and one `alpha`. For what
        `cube.history` returns it is `time`, unless one time is chosen.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension, as in `activation="hill_2"` or `I0=slice(0.02, 0.04)`.
    """
    rules: dict[str, Any] = {"confidence": confidence, "connected_only": connected_only}
    rules["equal_cost"] = whole_front(ds, equal_cost, measure, statistic)
    cell = {"I0": I0, "alpha": alpha}
    if along is None and "time" in getattr(ds, "dims", ()) and labels.get("time") is None:
        along = "time" if ds.sizes["time"] > 1 else None
    if along is None and None not in cell.values():
        along = open_axis(ds, labels | cell, "I0")
        if along == "I0":
            raise InputError(_NOT_BOTH)
    if along is None and reference is not None:
        along = "I0" if I0 is None else "alpha"
    if along is None:
        cells = noisy_part(load_cells(ds, labels, measure))
        along, fixed_label = _direction(cells, I0, alpha)
        table = tabulate(cells, **rules)
    else:
        table, fixed_label = (
            table_over(ds, [along], labels | cell, measure, reference=reference, **rules),
            None,
        )
    curve = curves.cut_of(table, measure, statistic, along=along, fixed_label=fixed_label, log=logx)
    chosen = None if isinstance(color, _FirstColor) else color
    return _render(curve.picture(label, chosen, confidence), ax)


def _direction(
    cells: xr.Dataset, I0: float | None, alpha: float | None
) -> tuple[str, float | None]:
    if I0 is not None or (alpha is None and cells.sizes["I0"] == 1):
        return "alpha", I0
    if alpha is not None or (cells["alpha"].values > 0).sum() <= 1:
        return "I0", alpha
    raise InputError("give I0=… for a cut along α, or alpha=… for a cut along I0")


def topologies(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    I0: float | None = None,
    alpha: float | None = None,
    logx: bool | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """How the shares of the outcomes that `cube.topologies` finds move along α or I0.

    Each cell is a column, and each outcome a block in it. One outcome has one colour throughout.

    Parameters
    ----------
    ds : Dataset
        A cube, a thin pack, or a slice of one.
    measure : {"r", "sigma", "c"}
        What the blocks are coloured and stacked by.
    I0, alpha : float, optional
        The columns run along α at a given `I0`, and along I0 at a given `alpha`.
    logx : bool, optional
        As for `phase_diagram`. A logarithmic axis leaves out α = 0.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them.
    **labels
        Choose by dimension, as in `activation="hill_2"`.
    """
    if measure not in MEASURES:
        raise InputError(f"an outcome is its r, σ and c: {unknown('measure', measure, MEASURES)}")
    if I0 is not None and alpha is not None:
        raise InputError(_NOT_BOTH)
    cells = noisy_part(load_cells(ds, labels, measure))
    along, fixed_label = _direction(cells, I0, alpha)
    return _render(outcome_shares(line_of(cells, along, fixed_label), along, measure, logx), ax)


def settling(ds: xr.Dataset, *, ax: Axes | None = None, **labels: Any) -> Any:
    """The share of one cell's runs that have settled by each stored time, as in `cube.settling`.

    Parameters
    ----------
    ds : Dataset
        A cube whose sweep lists `times`, or a slice of one.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them.
    **labels
        Choose the cell, as in `activation="hill_2", I0=0.04`.
    """
    histories.history(ds)  # It refuses what has none.
    cell = take_member(ds, labels).drop_dims(NETWORK_DIMS, errors="ignore")
    refuse_lazy(cell)
    cell = select_labels(cell, labels)
    cell = single(cell, other_dims(cell, ["trajectory"])).compute()
    times, t_end = histories.settling(cell).values.ravel(), recorded(cell).dynamics.t_end
    return _render(curves.settling_picture({"": times}, t_end, caption(cell)), ax)


def noiseless(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    logx: bool | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A measure over I0 at α = 0, with a curve for each activation.

    With random starts, it is their mean, with its 95 % band. A disconnected backbone leaves a gap,
    and a cross in a strip below the scale.

    Parameters
    ----------
    ds : Dataset
        A cube, or a slice of one.
    measure : str
        Any numeric variable along `trajectory`.
    logx : bool, optional
        As for `phase_diagram`.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension, as in `activation="hill_2"` or `I0=slice(0.02, 0.04)`.
    """
    cells = by_activation(ds, labels, measure)
    I0 = np.unique(np.concatenate([part["I0"].values for part in cells.values()]))
    return _render(curves.noiseless_picture(cells, measure, CellAxis.of("I0", I0, logx)), ax)


def pareto(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    means: bool = False,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """A measure against cost for each trajectory, and the Pareto front.

    All noiseless runs take part. Noisy ones are coloured by α or, of several, by activation.

    Parameters
    ----------
    ds : Dataset
        A cube, a slice of one, or what `simulate` returns.
    measure : str
        Any numeric variable along `trajectory`.
    means : bool
        Whether to show each cell's mean in place of its trajectories.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension, as in `activation="hill_2"` or `I0=slice(0.02, 0.04)`.
    """
    if measure == "c":
        raise InputError("the cost is the x axis; choose another measure for y")
    if isinstance(ds, xr.Dataset) and "c" not in ds:
        # What `simulate` returns has no measures yet.
        runs = Runs.of(ds, labels)
        ds, labels = measures(runs.ds, runs.backbones({})), {}
    cells = by_activation(ds, labels, measure)
    trade_offs = TradeOffs.of(cells, measure, means)
    if trade_offs.points.empty:
        raise InputError("no trajectory is computed there yet")
    choice = ", ".join([*cells, curves.shared_caption(cells)])
    return _render(
        trade_offs.picture(plot_title("cell means" if means else "trajectories", choice)), ax
    )


def network(
    ds: xr.Dataset | Network,
    *,
    backbone: Any = True,
    color: Any = None,
    clim: float | tuple[float, float] | None = None,
    logz: bool | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Any:
    """One trajectory: edge widths by conductivity, the backbone on top, and named terminals.

    A leaf is drawn as its veins, whose widths follow a power of the conductivity.

    Parameters
    ----------
    ds : Dataset or Network
        A cube, a slice of one, or what `simulate` returns; snapshots get a slider over `time`. A
        Dataset of designs shows its own backbone, and a Network its bare graph.
    backbone : bool or array
        Whether to draw the filter's backbone, or a mask along `edge` to draw in its place.
    color : DataArray, Series, array or str, optional
        Values along `edge`, such as `cube.flows(ds)`, or an attribute's name. They colour every
        edge, with a colour bar, and NaN is grey. Of several runs' values, the one drawn is taken.
    clim : float or pair of float, optional
        Fix the colour scale: its two ends, or its upper end alone, from 0.
    logz : bool, optional
        Whether the colour scale is logarithmic. By default it is where most values are far below
        the largest.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        Choose by dimension; the trajectory is by default the first that is stored. They may also
        give the filter's constants, such as `beta`, `threshold` or `dead_below`.
    """
    mask = None if backbone is None or np.isscalar(backbone) else backbone
    is_bare = mask is None and (isinstance(ds, Network) or (holds_masks(ds) and not backbone))
    ds = to_dataset(ds) if isinstance(ds, Network) else ds
    if isinstance(color, xr.DataArray) and isinstance(ds, xr.Dataset) and "vary" in ds.attrs:
        color = member_values(ds, color, labels)
    ds = take_member(ds, labels)
    if "time" in getattr(ds, "dims", ()) and labels.get("time") is None and ax is None:
        frames = {
            t: network(
                ds, backbone=backbone, color=color, clim=clim, logz=logz, **labels | {"time": t}
            )
            for t in ds["time"].values.tolist()
        }
        return hv.HoloMap(frames, kdims="time")
    chosen = labels
    if is_bare:
        drawing = networks.set_up(from_dataset(ds))
    elif mask is not None or holds_masks(ds):
        one = Backbone.of(ds, labels, mask)
        drawing = networks.backbone_drawing(
            one.network, one.mask, one.title, conductivity=one.conductivity, existing=one.existing
        )
        chosen = labels | one.labels
    else:
        constants = take_constants(labels)
        runs = Runs.of(ds, labels)
        trajectory = runs.require_stored()[0]
        drawing = networks.trajectory_drawing(runs, trajectory, constants, backbone)
        chosen = labels | fixed_labels(runs.ds) | {"trajectory": trajectory}
    if color is not None:
        name, values = values_along_edges(color, drawing.network, chosen)
        colors = color_scale(name, values, drawing.backbone, clim, logz)
        drawing = networks.colored_drawing(drawing, colors)
    return _render(drawing.picture(), ax)


def edge_frequency(ds: xr.Dataset, *, ax: Axes | None = None, **labels: Any) -> Any:
    """How often the stored backbones of one cell keep each edge.

    Parameters
    ----------
    ds : Dataset
        A cube, a slice of one, or what `simulate` returns.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        The cell and the filter's constants, as for `network`.
    """
    ds = take_member(ds, labels)
    constants = take_constants(labels)
    return _render(networks.frequency_drawing(Runs.of(ds, labels), constants).picture(), ax)


def edge_changes(
    ds: xr.Dataset, noiseless: xr.Dataset | None = None, *, ax: Axes | None = None, **labels: Any
) -> Any:
    """The edges that one cell's backbones, or one `trajectory`, gained and lost through noise.

    With random starts, each trajectory is held against the noiseless one from its own start.

    Parameters
    ----------
    ds : Dataset
        A cube, a slice of one, or what `simulate` returns.
    noiseless : Dataset, optional
        The run with α = 0, for what `simulate` returns. A cube holds its own.
    ax : matplotlib.axes.Axes, optional
        Draw onto these, and return them. The parts have labels, for `ax.legend()`.
    **labels
        The cell and the filter's constants, as for `network`.
    """
    ds = take_member(ds, labels)
    constants = take_constants(labels)
    runs = Runs.of(ds, labels)
    source = ds if noiseless is None else noiseless
    if "alpha" not in getattr(source, "coords", ()) or 0 not in source["alpha"].values:
        raise InputError(
            "there is no run with alpha = 0; keep it in the slice, or pass noiseless=…"
        )
    same = {dim: runs.ds[dim].item() for dim in ("activation", "I0", "time") if dim in source.dims}
    before = Runs.of(source, same | {"alpha": 0, "filter": runs.filter.name})
    if not all(runs.ds[end].variable.equals(before.ds[end].variable) for end in "uv"):
        raise InputError("the noiseless run is on another network")
    return _render(networks.change_drawing(runs, before, constants).picture(), ax)


def save(plot: Any, path: str | os.PathLike[str]) -> None:
    """Write a plot as one HTML page that needs no internet, unlike that of `holoviews.save`.

    Parameters
    ----------
    plot : HoloViews object
        What a function of this module returns, or several of those put together.
    path : str or Path
        The file, whose name must end in .html.
    """
    if (file := Path(path)).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name must end in .html; for PNG or PDF, plot with ax=…")
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(f"save takes a HoloViews plot, not a {type(plot).__name__}")
    write_html(plot, file)
