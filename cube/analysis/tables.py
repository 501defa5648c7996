"""A cube in other shapes: as a tidy table, beside other cubes, and cut to one phase diagram."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from cube.analysis.baselines import has_ensemble_baseline, random_starts
from cube.analysis.ensembles import Comparison, comparison, statistics
from cube.analysis.equal_cost import EqualCost, is_at_equal_cost
from cube.analysis.inference import check_confidence, significance_of
from cube.analysis.members import Labelled
from cube.analysis.outcomes import settling_warnings
from cube.analysis.recorded import require
from cube.analysis.reductions import measure_names, refuse_clashes, warn_of_failures
from cube.analysis.samples import Samples
from cube.analysis.sparse import filled_parts, on_whole_map, without_empty_end
from cube.analysis.spurious import NOISE_ALONE, with_noise_alone
from cube.dynamics.labels import NOT_PLANNED
from cube.support.errors import InputError, notices, unknown

_COLUMNS = (
    "{}",
    "{}_std",
    "{}_sem",
    "delta_{}",
    "delta_{}_low",
    "delta_{}_high",
    "delta_{}_significant",
)


def summary(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
) -> pd.DataFrame:
    """A row for each cell that has results: its count, its connected share and its measures.

    Each measure y has the columns y (the mean), y_std, y_sem and delta_y. At equal cost or with
    random starts, y_sem is not the error of delta_y, so delta_y_low, delta_y_high and
    delta_y_significant follow it. At equal cost the last column is `coarse`.

    For a cube with `times`, it warns where over a tenth of the trajectories may not have settled.

    Parameters
    ----------
    ds
        As for `delta`.
    confidence
        The level of those intervals, as for `significance`.
    connected_only, equal_cost
        As for `delta`.
    """
    require(ds, "summary", ["r"], ["alpha", "trajectory"])
    check_confidence(confidence)
    for text in settling_warnings(ds):
        notices.warning(text)
    names = measure_names(ds)
    warn_of_failures(ds)
    ds = ds[names]
    refuse_clashes(
        "summary", [*ds.coords, *(form.format(name) for name in names for form in _COLUMNS)]
    )
    at_equal_cost = is_at_equal_cost(equal_cost)
    with_intervals = at_equal_cost or ((ds["alpha"] > 0).any() and has_ensemble_baseline(ds))
    parts, samples = [], []
    for part in filled_parts(ds, with_every_I0=at_equal_cost):
        compared = comparison(part, names, connected_only, equal_cost)
        parts.append(_columns(statistics(part, connected_only=connected_only), compared))
        samples += [Samples.of(compared)] if with_intervals else []
    columns = {key: on_whole_map([part[key] for part in parts], ds) for key in parts[0]}
    if with_intervals:  # They are judged over a whole map.
        tests = significance_of(Samples.joined(samples, ds), confidence)
        for name in [name for name in names if not (name == "c" and at_equal_cost)]:
            for key in ("low", "high", "significant"):
                columns[f"delta_{name}_{key}"] = tests[key].sel(measure=name, drop=True)
    order = ["count", "connected", *(form.format(name) for name in names for form in _COLUMNS)]
    table = xr.Dataset(columns).to_dataframe(list(columns["count"].dims)).reset_index()
    labels = [column for column in table if column not in columns]
    shown = [*labels, *(column for column in (*order, "coarse") if column in columns)]
    return table.loc[table["connected"].notna(), shown].reset_index(drop=True)


def _columns(stats: xr.Dataset, compared: Comparison) -> dict[str, xr.DataArray]:
    """Those of `summary` that each cell has by itself."""
    columns = dict(compared.cells)
    for name in compared.y0:
        for column, statistic in ((name, "mean"), (f"{name}_std", "std"), (f"{name}_sem", "sem")):
            columns[column] = stats[name].sel(statistic=statistic, drop=True)
        columns[f"delta_{name}"] = compared.change(name)
    return columns


def compare(cubes: Mapping[str, xr.Dataset], dim: str = "variant") -> xr.Dataset:
    """The measures of several cubes along a new dimension, on the union of their axes.

    `delta`, `statistics`, `significance`, `resonances` and `summary` all take the result.

    Parameters
    ----------
    cubes
        By their labels along the new dimension. Only the measures that all have are kept.
    dim
        The new dimension's name.
    """
    if not cubes:
        raise InputError("compare needs at least one cube")
    for ds in cubes.values():
        require(ds, "compare", ["r"], [])
        if dim in ds.variables or dim in ds.dims:
            raise InputError(f"the cubes already have a {dim!r}; choose another dim")
    first = next(iter(cubes.values()))
    names = [name for name in measure_names(first) if all(name in ds for ds in cubes.values())]
    parts = []
    for ds in cubes.values():
        parts.append(with_noise_alone(without_empty_end(ds[names], "compare").compute(), ds))
        warn_of_failures(ds)
    if any(NOISE_ALONE in part for part in parts):
        parts = [part.assign({NOISE_ALONE: part.get(NOISE_ALONE, False)}) for part in parts]
    return xr.concat(
        parts,
        pd.Index(list(cubes), name=dim, dtype=object),
        join="outer",
        fill_value={NOISE_ALONE: False},
        coords="different",
        compat="equals",
        combine_attrs="drop_conflicts",
    )


def plane(ds: Labelled, **labels: Any) -> Labelled:
    """The slice at `labels`, without the I0 and α values that have no noisy cell there.

    Activations share a cube's axes, so each has gaps, which plain hvplot would draw. α = 0 stays,
    since Δ needs it. `ds` may also be what `delta` or `statistics` returns, or one of its maps.
    In a sweep with random starts and no noise, the I0 values of the noiseless cells stay.

    Parameters
    ----------
    ds
        A cube, or a result that keeps the coordinate `alpha`.
    **labels
        One label, or a list of labels, for any of its dimensions.
    """
    for dim, label in labels.items():
        if dim not in ds.dims:
            raise InputError(unknown("dimension", dim, map(str, ds.dims)))
        try:
            ds = ds.sel({dim: label})
        except KeyError:
            raise InputError(unknown(dim, label, map(str, ds[dim].values))) from None
    if "alpha" not in ds.coords:
        raise InputError("a plane needs the coordinate 'alpha'")
    used = (_filled_cells(ds) & (ds["alpha"] > 0)).compute()
    if not used.any() and isinstance(ds, xr.Dataset):
        used = (_filled_cells(ds) & random_starts(ds)).compute()
    if not used.any():
        raise InputError("the selection holds no noisy cell")
    kept = {
        dim: used.any([d for d in used.dims if d != dim])
        for dim in ("I0", "alpha")
        if dim in used.dims
    }
    if "alpha" in kept:
        kept["alpha"] |= ds["alpha"] == 0
    return ds.isel({dim: mask.values for dim, mask in kept.items()})


def _filled_cells(ds: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """`status` comes first: it knows what is planned, and in a lazy cube it simulates nothing."""
    if isinstance(ds, xr.DataArray):
        return ds.notnull()
    if "status" in ds:
        return ds["status"] != NOT_PLANNED
    return ds["count"] > 0 if "count" in ds else next(iter(ds.values())).notnull()
