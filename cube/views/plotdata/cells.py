"""The cells of one activation and filter, in memory, and their statistics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from cube.analysis.baselines import (
    NO_BASELINE,
    has_baseline,
    has_ensemble_baseline,
    is_single_run,
    noiseless,
)
from cube.analysis.ensembles import Comparison, comparison, relative_to, statistics
from cube.analysis.equal_cost import EqualCost, check_gain, is_at_equal_cost, other_cubes
from cube.analysis.inference import check_confidence, significance_of
from cube.analysis.members import member_dims
from cube.analysis.metrics import get_measure
from cube.analysis.recorded import require
from cube.analysis.reductions import (
    counting_runs,
    known_measure_names,
    measure_names,
    require_measure,
)
from cube.analysis.samples import Samples
from cube.analysis.sparse import without_empty_end
from cube.analysis.spurious import NOISE_ALONE, with_noise_alone
from cube.dynamics.labels import NOT_PLANNED
from cube.network.dataset import NETWORK_DIMS
from cube.support.arrays import Mask
from cube.support.errors import InputError, unknown
from cube.views.plotdata.selecting import (
    Labels,
    other_dims,
    refuse_lazy,
    select_labels,
    single,
)

DIMS = ("I0", "alpha", "trajectory")


class NoCells(InputError):
    """The labels are known, but nothing is planned there."""


def load_cells(
    ds: xr.Dataset, labels: Labels, measure: str | None = "r", across: Sequence[str] = ()
) -> xr.Dataset:
    """The measures over `across` and (I0, alpha, trajectory), and which cells are `planned`.

    A cube's axes are shared by its activations. Only this one's own values are kept. Of a user's
    own measures, which may be costly, only `measure` is read, or all if that is None.
    """
    require(ds, "this plot", [require_measure(ds, measure or "r"), "r", *DIMS], [])
    names = (
        list(dict.fromkeys([*known_measure_names(ds), measure])) if measure else measure_names(ds)
    )
    ds = ds[[*names, *(name for name in ("status", "conductivity", NOISE_ALONE) if name in ds)]]
    refuse_lazy(ds.drop_dims(NETWORK_DIMS, errors="ignore"))
    ds = select_labels(ds, labels)
    dims = [*across, *DIMS]
    ds = single(ds, other_dims(ds.drop_dims(NETWORK_DIMS, errors="ignore"), dims))
    ds = with_noise_alone(ds.drop_dims(NETWORK_DIMS, errors="ignore"), ds)
    ds = without_empty_end(ds, "this plot").compute()
    ds = ds.expand_dims([dim for dim in dims if dim not in ds.dims]).transpose(*dims)
    ds = ds.assign({name: counting_runs(ds, name).assign_attrs(ds[name].attrs) for name in names})
    # Measures that a user has made come without a status.
    used = ds["r"].notnull() | (ds["status"] != NOT_PLANNED if "status" in ds else False)
    if not used.any():
        raise NoCells("the selection holds no cell that the sweep plans")
    in_use = {dim: used.any([other for other in dims if other != dim]).values for dim in dims}
    kept = [*names, NOISE_ALONE] if NOISE_ALONE in ds else names
    # Names keep the sweep's order.
    numeric = [dim for dim in dims[:-1] if ds[dim].dtype.kind in "iuf"]
    return ds[kept].assign(planned=used.any("trajectory")).isel(in_use).sortby(numeric)


def noisy_part(cells: xr.Dataset) -> xr.Dataset:
    """Without the I0 values that are run only without noise, unless all are."""
    kept = is_on_map(cells)
    return cells if kept.all() else cells.isel(I0=kept)


def is_on_map(cells: xr.Dataset) -> Mask:
    """By I0, whether `noisy_part` keeps it."""
    planned = cells.variables["planned"].transpose("I0", ..., "alpha").values
    noisy = planned & (cells.variables["alpha"].values > 0)
    has_noise: Mask = noisy.any(axis=tuple(range(1, noisy.ndim)))
    return has_noise | ~has_noise.any()


def further_dims(cells: xr.Dataset) -> list[str]:
    return [str(dim) for dim in cells["planned"].dims if dim not in DIMS]


def whole_front(ds: xr.Dataset, equal_cost: EqualCost, measure: str, statistic: str) -> EqualCost:
    """`equal_cost` for a part of `ds`: the noiseless runs that a picture leaves out still count."""
    if not is_at_equal_cost(equal_cost):
        return False
    check_gain(measure)
    if statistic not in ("delta", "relative"):
        raise InputError('equal_cost needs the statistic "delta" or "relative"')
    cubes = [ds, *other_cubes(equal_cost)] if has_baseline(ds) else other_cubes(equal_cost)
    for source in cubes:
        refuse_lazy(source[measure_names(source)])
    return cubes or True


def tabulate(
    cells: xr.Dataset,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Each cell's statistics, over (measure, I0, alpha).

    `mean_reach` is half the width of the mean's confidence interval. `y0`, `connected0`, `delta`,
    its `reach` and `clear` are there only if the noiseless runs are. A rise is clear where it
    passes the test of a gain, and a fall where it is significant. With `equal_cost`, `coarse` is
    there too.
    """
    check_confidence(confidence)
    names = measure_names(cells)
    moments = statistics(cells, connected_only=connected_only)
    table = moments[names].to_dataarray("measure").to_dataset("statistic")
    table = table.assign(moments[["connected", "count"]]).assign(planned=cells["planned"])
    table.attrs = cells.attrs
    freedom = (table["count"] - 1).where(table["count"] > 1)
    table["mean_reach"] = table["sem"] * xr.apply_ufunc(stdtrit, freedom, (1 + confidence) / 2)
    if not (has_baseline(cells) or is_at_equal_cost(equal_cost)):
        return table

    def tests_of(compared: Comparison) -> xr.Dataset:
        tests = significance_of(Samples.of(compared), confidence, across=further_dims(cells))
        return tests.assign(reach=tests["high"] - tests["delta"]).assign_coords(measure=names)

    compared = comparison(cells, names, connected_only, equal_cost)
    tests = tests_of(compared)
    table = table.assign(
        y0=xr.Dataset(compared.y0).to_dataarray("measure"),
        delta=tests["delta"],
        reach=tests["reach"],
        clear=tests["gain"].where(tests["delta"] > 0, tests["significant"]),
    )
    if is_at_equal_cost(equal_cost):
        return table.assign(coarse=tests["coarse"], connected0=compared.y0["r"] != 0)
    table["connected0"] = ~(noiseless(cells, "r") == 0).any("trajectory")
    # Against one run, the mean is as uncertain as Δ. Against an ensemble, pairs share their luck.
    if has_ensemble_baseline(cells):
        tests = tests_of(replace(compared, scatter={}, exact=is_single_run(cells)))
    return table.assign(mean_reach=tests["reach"].fillna(table["mean_reach"]))


def open_axis(ds: xr.Dataset, labels: Labels, default: str) -> str:
    """`default`, unless it has one value and either time or one dimension of [vary] has several."""
    if not isinstance(ds, xr.Dataset):
        return default
    varied = [*member_dims(ds), "time"] if "time" in ds.dims else member_dims(ds)
    if not varied:
        return default
    left = select_labels(ds.coords.to_dataset(), {d: labels.get(d) for d in (default, *varied)})
    several = [dim for dim in varied if left.sizes[dim] > 1 and left[dim].dtype.kind in "iuf"]
    return several[0] if len(several) == 1 and left[default].size == 1 else default


def statistic_of(table: xr.Dataset, statistic: str, known: tuple[str, ...]) -> xr.Dataset:
    """One measure's table with the statistic as `value`, and `reach` and `below` in its unit.

    `below` is how far the interval reaches down: no further than to a measure of 0, if the measure
    is never negative.
    """
    if statistic not in known:
        raise InputError(unknown("statistic", statistic, known))
    is_change = statistic in ("delta", "relative")
    if is_change and "y0" not in table:
        raise InputError(NO_BASELINE)
    reach = below = table["reach" if is_change else "mean_reach"]
    if get_measure(table["measure"].item()).nonnegative:
        below = reach.clip(max=table["mean"])
    sizes = {"value": table["delta" if is_change else statistic], "reach": reach, "below": below}
    if statistic == "relative":
        sizes = {key: 100 * relative_to(size, table["y0"]) for key, size in sizes.items()}
    return table.assign(sizes)


def by_activation(ds: xr.Dataset, labels: Labels, measure: str) -> dict[str, xr.Dataset]:
    """`load_cells` for each chosen activation that has any."""
    require(ds, "this plot", ["activation"], [])
    names = select_labels(ds.coords.to_dataset(), {"activation": labels.get("activation")})[
        "activation"
    ]
    cells, refusals = {}, []
    for name in np.ravel(names).tolist():
        try:
            cells[name] = load_cells(ds, {**labels, "activation": name}, measure)
        except NoCells as refusal:
            refusals.append(refusal)
    if not cells:
        raise refusals[0]
    return cells


def line_of(ds: xr.Dataset, along: str, fixed_label: float | None) -> xr.Dataset:
    """The planned cells along I0 or α, at one value of the other."""
    fixed = "I0" if along == "alpha" else "alpha"
    ds = select_labels(ds, {fixed: fixed_label})
    if fixed == "alpha" and ds.sizes[fixed] > 1:
        ds = ds.isel(alpha=ds["alpha"].values > 0)
    ds = single(ds, [fixed])
    return ds.isel({along: ds["planned"].values})
