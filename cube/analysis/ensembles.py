"""Reductions over the trajectories of each cell: statistics, distributions and Δ-maps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cube.analysis.equal_cost import (
    EqualCost,
    announce,
    ask_fronts,
    gaps_of,
    noiseless_runs,
    wanted,
)
from cube.analysis.front import Front
from cube.analysis.metrics import LONG_NAMES, check_measure
from cube.analysis.recorded import require
from cube.dynamics.labels import NOT_PLANNED
from cube.errors import InputError
from cube.network.graph import Floats

SYMBOLS = {"r": "r", "sigma": "σ", "c": "c", "fault_tolerance": "FT"}
SYMBOLS |= {"r_weighted": "rʷ", "sigma_weighted": "σʷ"}
AT_EQUAL_COST = " at equal cost"


def unit_of(measure: str, attrs: Mapping[str, Any]) -> str:
    """To follow a measure's name, where a Dataset's `attrs` give its lengths a unit."""
    unit, kind = attrs.get("length_unit"), measure.removesuffix("_weighted")
    return (
        {"c": f" ({unit})", "r": f" (1/{unit})", "sigma": f" (1/{unit})"}.get(kind, "")
        if unit
        else ""
    )


def measure_names(ds: xr.Dataset) -> list[str]:
    return [name for name in LONG_NAMES if name in ds.data_vars]


def per_cell(function: Callable[[Floats], Floats], y: xr.DataArray) -> xr.DataArray:
    """Reduce `trajectory` with a function of the last axis, which treats each cell by itself.

    On Dask this is one blockwise layer. A tree reduction would build the graph of the whole cube
    before a slice is taken from it.
    """

    def reduce(values: Floats) -> Floats:
        # Where activations and filters cover different parts of the axes, most cells are empty.
        filled = ~np.isnan(values).all(axis=-1)
        if filled.all():
            return function(values)
        result = np.full(filled.shape, function(np.full((1, values.shape[-1]), np.nan))[0])
        result[filled] = function(values[filled])
        return result

    def apply(values: Any) -> Any:
        if hasattr(values, "map_blocks"):
            return values.map_blocks(reduce, drop_axis=values.ndim - 1, meta=np.empty(0))
        return reduce(values)

    result: xr.DataArray = xr.apply_ufunc(
        apply, y, input_core_dims=[["trajectory"]], dask="allowed"
    )
    return result.drop_attrs(deep=False)


def count(y: Floats) -> Floats:
    return np.sum(~np.isnan(y), axis=-1, dtype=float)


def mean(y: Floats) -> Floats:
    """The mean of what is not NaN. Equal values give exactly that value."""
    least = np.fmin.reduce(y, axis=-1, keepdims=True, initial=np.nan)
    with np.errstate(invalid="ignore"):
        return least[..., 0] + np.nansum(y - least, axis=-1) / count(y)


def std(y: Floats) -> Floats:
    """The sample standard deviation of what is not NaN. It takes two values."""
    n = count(y)
    squares = np.nansum((y - mean(y)[..., None]) ** 2, axis=-1)
    return np.sqrt(squares / np.where(n > 1, n - 1, np.nan))


def counted(ds: xr.Dataset, name: str, connected_only: bool) -> xr.DataArray:
    """A measure, with NaN for the trajectories that do not count."""
    return ds[name].where(ds["r"] > 0) if connected_only else ds[name]


def _shares(ds: xr.Dataset, connected_only: bool) -> dict[str, xr.DataArray]:
    n = per_cell(count, counted(ds, "r", connected_only)).astype(int)
    connected = per_cell(lambda r: mean(np.sign(r)), ds["r"])
    return {
        "connected": connected.assign_attrs(long_name="share of connected backbones"),
        "count": n.assign_attrs(long_name="number of trajectories"),
    }


def statistics(ds: xr.Dataset, *, connected_only: bool = False) -> xr.Dataset:
    """Each measure's `statistic` (mean, std, sem) per cell, with `count` and `connected`.

    Trajectories that are not computed never count. Disconnected ones count, with r = σ = 0,
    unless `connected_only`. A noiseless cell has no spread.
    """
    require(ds, "statistics", ["r"], ["trajectory"])
    result = xr.Dataset(_shares(ds, connected_only), attrs=ds.attrs)
    for name in measure_names(ds):
        y = counted(ds, name, connected_only)
        centre, spread = per_cell(mean, y), per_cell(std, y)
        if "alpha" in ds.coords:
            spread = spread.where(ds["alpha"] > 0, 0 * centre)
        parts = [centre, spread, spread / np.sqrt(result["count"].clip(min=1))]
        stacked = xr.concat(parts, "statistic", coords="minimal", compat="override")
        result[name] = stacked.drop_attrs(deep=False).assign_attrs(long_name=LONG_NAMES[name])
    return result.assign_coords(statistic=["mean", "std", "sem"])


def with_room_for_baseline(ds: xr.Dataset) -> xr.Dataset:
    """A slice without α = 0 or trajectory 0 gets them, as not computed."""
    lacking = {
        dim: [0, *ds[dim].values] for dim in ("alpha", "trajectory") if 0 not in ds[dim].values
    }
    return ds.reindex(lacking, fill_value={"status": NOT_PLANNED}) if lacking else ds


def baseline(ds: xr.Dataset, name: str) -> xr.DataArray:
    """y₀: the noiseless value at each filter, activation and I0."""
    require(ds, "Δ", [name, "r"], ["alpha", "trajectory"])
    if 0 not in ds["alpha"].values or 0 not in ds["trajectory"].values:
        raise InputError("Δ needs the noiseless run: keep alpha = 0 and trajectory 0 in the slice")
    return ds[name].sel(alpha=0, trajectory=0, drop=True)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Trajectories beside what noise has to beat, so that Δ = ⟨y⟩ − y₀ for each measure.

    At equal cost, y₀ is the cell's mean of y₀(c), and y is y₀ plus each trajectory's own gain.
    """

    y: dict[str, xr.DataArray]
    y0: dict[str, xr.DataArray]
    #: By cell: `connected`, `count` and, at equal cost, `coarse`.
    cells: dict[str, xr.DataArray]

    def change(self, name: str) -> xr.DataArray:
        return per_cell(mean, self.y[name]) - self.y0[name]


def comparison(
    ds: xr.Dataset, names: Sequence[str], connected_only: bool, equal_cost: EqualCost
) -> Comparison:
    y = {name: counted(ds, name, connected_only) for name in names}
    cells = _shares(ds, connected_only)
    if not wanted(equal_cost):
        return Comparison(y, {name: baseline(ds, name) for name in names}, cells)
    runs, y0 = noiseless_runs(ds, equal_cost), {}
    cost = counted(ds, "c", connected_only)
    # Advice needs every cost, which a lazy cube would first have to simulate.
    if not simulates(ds) and not simulates(runs):
        runs = runs.compute()
        announce(gaps_of(ds, runs, [name for name in names if name != "c"], connected_only))
    for name in names:
        rival = cost if name == "c" else ask_fronts(Front.at, runs, name, cost)
        rival = rival.where(y[name].notnull())
        y0[name] = per_cell(mean, rival).where(per_cell(count, rival) == per_cell(count, y[name]))
        y[name] = y[name] - rival + y0[name]
    coarse = per_cell(mean, ask_fronts(Front.coarse, runs, "r", cost)) > 0
    cells["coarse"] = coarse.assign_attrs(long_name="whether the noiseless front is too coarse")
    return Comparison(y, y0, cells)


def simulates(ds: xr.Dataset) -> bool:
    """Whether computing the Dataset may run the model, as that of a lazy cube does."""
    graphs = (array.data.dask.layers for array in ds.data_vars.values() if array.chunks)
    return any(name.startswith("simulate-") for layers in graphs for name in layers)


def delta(
    ds: xr.Dataset,
    *,
    connected_only: bool = False,
    relative: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Δy = ⟨y⟩ − y₀ for each measure, with the `connected` share and the `count` beside it.

    `relative` divides by y₀, which gives NaN where y₀ = 0. Disconnected backbones count as zeros
    unless `connected_only`.

    With `equal_cost`, y₀ is the mean of the noiseless front at the trajectories' own costs, and
    NaN if one lies outside it. `coarse` marks the cells where the front has wide gaps. Pass a
    cube instead of True, and its noiseless runs join the front.
    """
    require(ds, "delta", ["r"], ["alpha", "trajectory"])
    found, maps = comparison(ds, measure_names(ds), connected_only, equal_cost), {}
    for name, y0 in found.y0.items():
        change, symbol = found.change(name), SYMBOLS[name]
        change = change / y0.where(y0 != 0) if relative else change
        long_name = f"Δ{symbol} / {symbol}₀" if relative else f"Δ{symbol}"
        long_name += AT_EQUAL_COST * wanted(equal_cost)
        maps[name] = change.drop_attrs(deep=False).assign_attrs(long_name=long_name)
    return xr.Dataset(maps | found.cells, attrs=ds.attrs)


def distribution(
    ds: xr.Dataset, measure: str = "r", bins: int | Sequence[float] | Floats = 40
) -> xr.DataArray:
    """Π: the share of each cell's trajectories in each bin of a measure.

    The new dimension has the measure's name, and the bins' centres. `bins` is their edges, or
    their number; a number has to compute the measure at once, to find its range.
    """
    require(ds, "distribution", [check_measure(measure)], ["trajectory"])
    y = ds[measure]
    if isinstance(bins, int | np.integer) and bins > 0:
        values = y.values[np.isfinite(y.values)]
        narrow = len(values) and np.ptp(values) <= 1e-9 * values.max()
        span = (0.99 * values.min(), 1.01 * values.max()) if narrow else None
        edges = np.histogram_bin_edges(values, int(bins), span)
    else:
        edges = np.asarray(bins, float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("bins must be a number above 0, or two or more edges in ascending order")

    def shares(y: Floats) -> Floats:
        below = [np.sum(y < edge, axis=-1) for edge in edges[:-1]]
        inside = np.diff(np.stack([*below, np.sum(y <= edges[-1], axis=-1)], axis=-1))
        with np.errstate(invalid="ignore"):
            return inside / count(y)[..., None]

    result: xr.DataArray = xr.apply_ufunc(
        shares,
        y if y.chunks is None else y.chunk(trajectory=-1),
        input_core_dims=[["trajectory"]],
        output_core_dims=[[measure]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {measure: len(edges) - 1}},
    ).rename("Pi")
    result.attrs = {"long_name": f"Π({SYMBOLS[measure]})"}
    centres = (edges[:-1] + edges[1:]) / 2
    return result.assign_coords({measure: (measure, centres, {"long_name": LONG_NAMES[measure]})})
