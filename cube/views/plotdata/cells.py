"""The cells of one activation and filter, in memory, and their statistics."""

import xarray as xr
from scipy.special import stdtrit

from cube.analysis import statistics
from cube.analysis.ensembles import comparison, measure_names
from cube.analysis.equal_cost import EqualCost, check_gain, other_cubes, wanted
from cube.analysis.inference import check_confidence, inferred
from cube.analysis.metrics import check_measure
from cube.analysis.recorded import require
from cube.dynamics.labels import NOT_PLANNED
from cube.errors import InputError, unknown
from cube.network.dataset import NETWORK_DIMS
from cube.views.plotdata.selecting import (
    Labels,
    narrowed,
    other_dims,
    refuse_lazy,
    single,
)

DIMS = ("I0", "alpha", "trajectory")


def load_cells(ds: xr.Dataset, labels: Labels, measure: str = "r") -> xr.Dataset:
    """The measures over (I0, alpha, trajectory), and which cells are `planned`.

    A cube's axes are shared by its activations. Only this one's own values are kept.
    """
    require(ds, "this plot", [check_measure(measure), "r", *DIMS], [])
    names = measure_names(ds)
    ds = ds.drop_dims(NETWORK_DIMS, errors="ignore")[names + ["status"] * ("status" in ds)]
    refuse_lazy(ds)
    ds = narrowed(ds, labels)
    ds = single(ds, other_dims(ds, DIMS)).compute()
    ds = ds.expand_dims([dim for dim in DIMS if dim not in ds.dims]).transpose(*DIMS)
    # Measures that a user has made come without a status.
    used = ds["r"].notnull() | (ds["status"] != NOT_PLANNED if "status" in ds else False)
    if not used.any():
        raise InputError("the selection holds no cell that the sweep plans")
    own = {dim: used.any([other for other in DIMS if other != dim]).values for dim in DIMS}
    return ds[names].assign(planned=used.any("trajectory")).isel(own).sortby(["I0", "alpha"])


def noisy_part(cells: xr.Dataset) -> xr.Dataset:
    """Without the I0 values that are run only without noise, unless all are."""
    noisy = (cells["planned"] & (cells["alpha"] > 0)).any("alpha").values
    return cells.isel(I0=noisy) if noisy.any() else cells


def has_baseline(cells: xr.Dataset) -> bool:
    return 0 in cells["alpha"].values and 0 in cells["trajectory"].values


def whole_front(ds: xr.Dataset, equal_cost: EqualCost, measure: str, statistic: str) -> EqualCost:
    """`equal_cost` for a part of `ds`: the noiseless runs that a picture leaves out still count."""
    if not wanted(equal_cost):
        return False
    check_gain(measure)
    if statistic not in ("delta", "relative"):
        raise InputError('equal_cost needs the statistic "delta" or "relative"')
    cubes = [ds] * has_baseline(ds) + other_cubes(equal_cost)
    for each in cubes:
        refuse_lazy(each[measure_names(each)])
    return cubes or True


def tabulate(
    cells: xr.Dataset,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Each cell's statistics, over (measure, I0, alpha).

    `reach` is half the width of the confidence interval, for the mean and for Δ alike. `y0`,
    `connected0`, `delta` and `significant` are there only if the noiseless runs are. With
    `equal_cost`, `reach` is that of Δ alone, and `coarse` is there too.
    """
    check_confidence(confidence)
    names = measure_names(cells)
    found = statistics(cells, connected_only=connected_only)
    table = found[names].to_dataarray("measure").to_dataset("statistic")
    table = table.assign(found[["connected", "count"]]).assign(planned=cells["planned"])
    freedom = (table["count"] - 1).where(table["count"] > 1)
    table["reach"] = table["sem"] * xr.apply_ufunc(stdtrit, freedom, (1 + confidence) / 2)
    if has_baseline(cells) or wanted(equal_cost):
        compared = comparison(cells[names], names, connected_only, equal_cost)
        tests = inferred(compared, confidence).assign_coords(measure=table["measure"])
        y0 = xr.Dataset(compared.y0).to_dataarray("measure")
        table = table.assign(y0=y0, delta=tests["delta"], significant=tests["significant"])
        table["connected0"] = compared.y0["r"] != 0
        reach = tests["high"] - tests["delta"]
        if wanted(equal_cost):
            return table.assign(reach=reach, coarse=tests["coarse"])
        table["reach"] = reach.fillna(table["reach"])
    return table


def statistic_of(table: xr.Dataset, statistic: str, known: tuple[str, ...]) -> xr.Dataset:
    """One measure's table with the statistic as `value`, and `reach` in the same unit."""
    if statistic not in known:
        raise InputError(unknown("statistic", statistic, known))
    if statistic in ("delta", "relative") and "y0" not in table:
        raise InputError("Δ needs the noiseless run: keep alpha = 0 and trajectory 0 in the slice")
    if statistic == "relative":
        percent = 100 / table["y0"].where(table["y0"] != 0)
        return table.assign(value=table["delta"] * percent, reach=table["reach"] * percent)
    return table.assign(value=table[statistic])
