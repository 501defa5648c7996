"""Statistics, distributions and Δ-maps of the trajectories in each cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from cube.analysis.baselines import (
    has_single_baseline,
    is_single_run,
    noiseless,
    partners,
    random_starts,
)
from cube.analysis.equal_cost import (
    EqualCost,
    announce,
    ask_fronts,
    gaps_of,
    is_at_equal_cost,
    noiseless_runs,
)
from cube.analysis.front import Front
from cube.analysis.metrics import get_measure
from cube.analysis.recorded import require
from cube.analysis.reductions import (
    count,
    counting_runs,
    highest,
    lowest,
    mean,
    measure_names,
    per_cell,
    require_measure,
    simulates,
    std,
    warn_of_failures,
)
from cube.analysis.spurious import NOISE_ALONE, rests_on_cut_baseline
from cube.support.arrays import Floats
from cube.support.errors import InputError

AT_EQUAL_COST = " at equal cost"
MAX_BINS = 10_000


def _shares(ds: xr.Dataset, connected_only: bool) -> dict[str, xr.DataArray]:
    n = per_cell(count, counting_runs(ds, "r", connected_only)).astype(int)
    connected = per_cell(lambda r: mean(np.sign(r)), ds["r"])
    return {
        "connected": connected.assign_attrs(long_name="share of connected backbones"),
        "count": n.assign_attrs(long_name="number of trajectories"),
    }


def statistics(ds: xr.Dataset, *, connected_only: bool = False) -> xr.Dataset:
    """Each measure's `statistic` (mean, std, sem) per cell, with `count` and `connected`.

    Trajectories that are not computed never count. One noiseless run from a fixed start has no
    spread; noiseless runs from different starts are an ensemble like any other.

    Parameters
    ----------
    ds
        A cube, or a slice that keeps `trajectory`.
    connected_only
        Leave out the disconnected backbones, which otherwise count with r = σ = 0.
    """
    require(ds, "statistics", ["r"], ["trajectory"])
    warn_of_failures(ds, lazily=True)
    result = xr.Dataset(_shares(ds, connected_only), attrs=ds.attrs)
    exact = is_single_run(ds) if "alpha" in ds.coords else None
    for name in measure_names(ds):
        y = counting_runs(ds, name, connected_only)
        centre, spread = per_cell(mean, y), per_cell(std, y)
        if exact is not None:
            spread = spread.where(~exact, 0 * abs(centre))
        parts = [centre, spread, spread / np.sqrt(per_cell(count, y).clip(min=1))]
        stacked = xr.concat(parts, "statistic", coords="minimal", compat="override")
        long_name = get_measure(name, ds).long_name
        result[name] = stacked.drop_attrs(deep=False).assign_attrs(long_name=long_name)
    return result.assign_coords(statistic=["mean", "std", "sem"])


@dataclass(frozen=True, eq=False)
class Comparison:
    """Trajectories beside what they have to beat, so that Δ = ⟨y⟩ − y₀ for each measure.

    At equal cost, y₀ is the cell's mean of y₀(c), and y is y₀ plus each trajectory's own gain.
    """

    y: dict[str, xr.DataArray]
    y0: dict[str, xr.DataArray]
    #: By cell: `connected`, `count` and, at equal cost, `coarse`.
    cells: dict[str, xr.DataArray]
    #: The cells whose Δ has no sampling error, and so is not tested.
    exact: xr.DataArray
    #: Where y₀ is the mean of an ensemble, each of its runs less y₀. Elsewhere 0.
    scatter: dict[str, xr.DataArray] = field(default_factory=dict)
    #: The cells where a rise is no gain: their baseline is cut, or their backbones are noise alone.
    spurious: dict[str, xr.DataArray] = field(default_factory=dict)

    def change(self, name: str) -> xr.DataArray:
        return per_cell(mean, self.y[name]) - self.y0[name]


def comparison(
    ds: xr.Dataset, names: Sequence[str], connected_only: bool, equal_cost: EqualCost
) -> Comparison:
    y = {name: counting_runs(ds, name, connected_only) for name in names}
    cells = _shares(ds, connected_only)
    spurious = dict.fromkeys(names, ds.get(NOISE_ALONE, xr.DataArray(False)))
    if not is_at_equal_cost(equal_cost):
        quiet = {name: noiseless(ds, name, connected_only) for name in names}
        single = has_single_baseline(ds)
        if not single.chunks:  # Only what is in memory is tested.
            for name in names:
                spurious[name] = spurious[name] | rests_on_cut_baseline(ds, name, y[name])
        if random_starts(ds).any() if single.chunks else not single.all():
            quiet = {name: partners(runs, ds) for name, runs in quiet.items()}
        y0, scatter = {name: per_cell(mean, quiet[name]) for name in names}, {}
        if single.chunks or not single.all():
            scatter = {name: (quiet[name] - y0[name]).where(~single, 0) for name in names}
        return Comparison(y, y0, cells, ds["alpha"] == 0, scatter, spurious)
    runs, y0 = noiseless_runs(ds, equal_cost), {}
    cost = counting_runs(ds, "c", connected_only)
    # Advice needs every cost, which a lazy cube would first have to simulate.
    if not simulates(ds) and not simulates(runs):
        runs = runs.compute()
        announce(gaps_of(ds, runs, [name for name in names if name != "c"], connected_only))
    for name in names:
        rival = cost if name == "c" else ask_fronts(Front.value_at, runs, name, cost)
        rival = rival.where(y[name].notnull())
        y0[name] = per_cell(mean, rival).where(per_cell(count, rival) == per_cell(count, y[name]))
        y[name] = y[name] - rival + y0[name]
    coarse = per_cell(mean, ask_fronts(Front.coarse, runs, "r", cost)) > 0
    cells["coarse"] = coarse.assign_attrs(long_name="whether the noiseless front is too coarse")
    return Comparison(y, y0, cells, is_single_run(ds), spurious=spurious)


def relative_to(change: xr.DataArray, y0: xr.DataArray) -> xr.DataArray:
    """Over abs(y₀), so that a rise is positive whatever the measure's sign. NaN where y₀ = 0."""
    return change / abs(y0).where(y0 != 0)


def delta(
    ds: xr.Dataset,
    *,
    connected_only: bool = False,
    relative: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Δy = ⟨y⟩ − y₀ for each measure, with the `connected` share and the `count` beside it.

    y₀ is the noiseless value, or with random starts the mean of the noiseless runs from the starts
    that the cell has.

    Parameters
    ----------
    ds
        A cube, a history, or a slice of either that keeps α = 0 and `trajectory`. Any numeric
        variable along `trajectory` is a measure.
    connected_only
        Leave out the disconnected backbones, which otherwise count with r = σ = 0.
    relative
        Divide by abs(y₀), which gives NaN where y₀ = 0.
    equal_cost
        Take as y₀ the mean of the noiseless front at the trajectories' own costs, or NaN if one
        lies outside it. `coarse` then marks the cells where the front has wide gaps. Pass a cube
        or a list of cubes instead of True, and their noiseless runs join the front.
    """
    require(ds, "delta", ["r"], ["alpha", "trajectory"])
    warn_of_failures(ds, lazily=True)
    compared, maps = comparison(ds, measure_names(ds), connected_only, equal_cost), {}
    for name, y0 in compared.y0.items():
        change, symbol = compared.change(name), get_measure(name).symbol
        long_name = f"Δ{symbol}"
        if relative:
            change, long_name = relative_to(change, y0), f"{long_name} / {symbol}₀"
        if is_at_equal_cost(equal_cost):
            long_name += AT_EQUAL_COST
        maps[name] = change.drop_attrs(deep=False).assign_attrs(long_name=long_name)
    return xr.Dataset(maps | compared.cells, attrs=ds.attrs)


def distribution(
    ds: xr.Dataset, measure: str = "r", bins: int | Sequence[float] | Floats = 40
) -> xr.DataArray:
    """Π: the share of each cell's trajectories in each bin of a measure.

    The new dimension has the measure's name, and the bins' centres.

    Parameters
    ----------
    ds
        A cube, or a slice that keeps `trajectory`.
    measure
        Any numeric variable along `trajectory`.
    bins
        Their edges, or their number, which is at most 10,000. A number computes the measure at
        once, to find its range.
    """
    require(ds, "distribution", [require_measure(ds, measure)], ["trajectory"])
    if (bins if isinstance(bins, int | np.integer) else np.size(bins) - 1) > MAX_BINS:
        raise InputError(f"a distribution has at most {MAX_BINS:,} bins")
    warn_of_failures(ds)
    y, about = counting_runs(ds, measure), get_measure(measure, ds)
    if isinstance(bins, int | np.integer) and bins > 0:
        finite = y.where(np.isfinite(y))
        ends = [per_cell(end, finite).variable for end in (lowest, highest)]
        values = xr.Variable.concat(ends, "end").values
        values = values[~np.isnan(values)]
        narrow = len(values) and np.ptp(values) <= 1e-9 * abs(values).max()
        room = 0.01 * abs(values).max(initial=0)
        span = (values.min() - room, values.max() + room) if narrow else None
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
    result.attrs = {"long_name": f"Π({about.symbol})"}
    centres = (edges[:-1] + edges[1:]) / 2
    return result.assign_coords({measure: (measure, centres, {"long_name": about.long_name})})
