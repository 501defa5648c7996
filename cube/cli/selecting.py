"""What --select chooses of an opened cube."""

import xarray as xr

from cube.analysis.members import member_dims
from cube.errors import InputError
from cube.sweep import member
from cube.sweep.plan import selection
from cube.sweep.plan.plan import DIMS
from cube.sweep.store.location import Location
from cube.sweep.store.reading import as_whole, on_dask, read_whole


def opened(store: str) -> xr.Dataset:
    """As `open_cube`, but a saved slice has all the dimensions of a cube."""
    return on_dask(read_whole(Location.of(store)))


def _dims(ds: xr.Dataset) -> list[str]:
    return [dim for dim in (*member_dims(ds), "filter", *DIMS) if dim in ds.dims]


def selected(ds: xr.Dataset, terms: list[str]) -> xr.Dataset:
    labels = {dim: ds[dim].values for dim in _dims(ds)}
    return ds.isel(selection.masks(selection.parse(terms), labels))


def one_run(ds: xr.Dataset, terms: list[str]) -> xr.Dataset:
    """A single trajectory, with its own network. The filter and its number default to the first."""
    ds = selected(as_whole(ds, ds.encoding.get("source", "the cube")), terms)
    chosen = selection.parse(terms)
    for dim in _dims(ds):
        if ds.sizes[dim] > 1 and (dim in chosen or dim not in ("filter", "trajectory")):
            some = ", ".join(map(str, ds[dim].values[:8])) + ", …" * (ds.sizes[dim] > 8)
            raise InputError(f"choose one {dim} with --select {dim}=VALUE, out of {some}")
    return member(ds.isel(dict.fromkeys(_dims(ds), 0)))
