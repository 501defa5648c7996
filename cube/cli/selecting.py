"""What --select chooses of an opened cube."""

import xarray as xr

from cube.errors import InputError
from cube.sweep.plan import selection
from cube.sweep.plan.plan import DIMS


def selected(ds: xr.Dataset, terms: list[str]) -> xr.Dataset:
    labels = {dim: ds[dim].values for dim in ("filter", *DIMS)}
    return ds.isel(selection.masks(selection.parse(terms), labels))


def one_run(ds: xr.Dataset, terms: list[str]) -> xr.Dataset:
    """A single trajectory. The filter and the trajectory default to the first."""
    ds = selected(ds, terms)
    chosen = selection.parse(terms)
    for dim in ("filter", *DIMS):
        if ds.sizes[dim] > 1 and (dim in chosen or dim not in ("filter", "trajectory")):
            some = ", ".join(map(str, ds[dim].values[:8])) + ", …" * (ds.sizes[dim] > 8)
            raise InputError(f"choose one {dim} with --select {dim}=VALUE, out of {some}")
    return ds.isel(dict.fromkeys(("filter", *DIMS), 0))
