"""Read a cube, or any slice of one, that xarray saved as Zarr or netCDF.

Only its arrays count. Its attributes still describe the axes of the cube that it came from.
"""

import warnings
from typing import Any

import fsspec
import xarray as xr

from cube.analysis.members import member_dims
from cube.errors import CubeError, InputError
from cube.sweep.store.chunks import ChunkStore
from cube.sweep.store.location import Location
from cube.sweep.store.root import check_version


def read_copy(location: Location) -> xr.Dataset:
    """Sorted and unread, with the coordinates in memory."""
    try:
        ds = _opened(location)
        if ds is None or "sweep" not in ds.attrs:
            raise InputError(f"{location} holds something that is not a cube; choose another path")
        check_version(location, ds.attrs)
        ds = ds.drop_encoding()
        coords = {name: each.variable.compute() for name, each in ds.coords.items()}
    except CubeError:
        raise
    except Exception as error:  # Each format has errors of its own.
        raise InputError(f"{location} is cut short or damaged: {error}") from None
    texts = {name: each.astype(object) for name, each in coords.items() if each.dtype.kind in "UT"}
    ds = ds.assign_coords(coords | texts)
    ds.attrs = {key: _plain(value) for key, value in ds.attrs.items() if key != "layout"}
    if "status" in ds and ds["status"].dtype.kind == "f":  # Zarr 2 reads the fill value 0 as NaN.
        ds["status"] = ds["status"].fillna(0).astype("uint8").assign_attrs(ds["status"].attrs)
    numbers = [d for d in ("I0", "alpha", "trajectory", *member_dims(ds)) if d in ds.indexes]
    for dim in numbers:
        if ds[dim].dtype.kind in "iuf" and not ds.indexes[dim].is_monotonic_increasing:
            ds = ds.isel({dim: ds[dim].values.argsort()})
    return ds


def _plain(value: Any) -> Any:
    """netCDF gives NumPy's numbers, which JSON does not take."""
    return value.tolist() if hasattr(value, "tolist") else value


def _opened(location: Location) -> xr.Dataset | None:
    if not location.is_file():
        if not {"zarr.json", ".zgroup"} & set(location.names()):
            return None
        store: Any = ChunkStore(location, checked=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_dataset(store, engine="zarr", cache=False)
    with fsspec.open(location.url) as file:
        start = file.read(4)
    if start not in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
        return None
    if start == b"\x89HDF" and not {"netcdf4", "h5netcdf"} & set(xr.backends.list_engines()):
        raise InputError(f"{location} is netCDF-4, which needs: pip install netcdf4")
    return xr.open_dataset(
        location.url if location.is_local else fsspec.open(location.url).open(), cache=False
    )
