"""Cubes as tidy tables, and several cubes side by side."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from cube.analysis.ensembles import delta, measure_names, statistics
from cube.analysis.recorded import require
from cube.errors import InputError


def summary(ds: xr.Dataset, *, connected_only: bool = False) -> pd.DataFrame:
    """A row for each cell that has results: its count, its connected share and its measures.

    Each measure y has the columns y (the mean), y_std, y_sem and delta_y.
    """
    require(ds, "summary", ["r"], ["alpha", "trajectory"])
    names = measure_names(ds)
    ds = ds[names].compute()
    stats = statistics(ds, connected_only=connected_only)
    change = delta(ds, connected_only=connected_only)
    columns = {"count": stats["count"], "connected": stats["connected"]}
    for name in names:
        for column, statistic in ((name, "mean"), (f"{name}_std", "std"), (f"{name}_sem", "sem")):
            columns[column] = stats[name].sel(statistic=statistic, drop=True)
        columns[f"delta_{name}"] = change[name]
    table = xr.Dataset(columns).to_dataframe(list(change["r"].dims)).reset_index()
    labels = [column for column in table if column not in columns]
    return table.loc[table["connected"].notna(), [*labels, *columns]].reset_index(drop=True)


def compare(cubes: Mapping[str, xr.Dataset], dim: str = "variant") -> xr.Dataset:
    """The measures of several cubes along a new dimension, on the union of their axes.

    `delta`, `statistics`, `significance`, `resonances` and `summary` all take the result.
    """
    if not cubes:
        raise InputError("compare needs at least one cube")
    for ds in cubes.values():
        require(ds, "compare", ["r"], [])
        if dim in ds.variables or dim in ds.dims:
            raise InputError(f"the cubes already have a {dim!r}; choose another dim")
    first = next(iter(cubes.values()))
    names = [name for name in measure_names(first) if all(name in ds for ds in cubes.values())]
    return xr.concat(
        [ds[names].compute() for ds in cubes.values()],
        pd.Index(list(cubes), name=dim, dtype=object),
        join="outer",
        coords="different",
        compat="equals",
        combine_attrs="drop_conflicts",
    )
