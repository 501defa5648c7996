"""Open a cube for analysis. Nothing here simulates or writes."""

import os
import uuid

import numpy as np
import xarray as xr

from cube.network.dataset import from_dataset
from cube.network.graph import Indices
from cube.sweep.plan.plan import DIMS
from cube.sweep.store.location import Location
from cube.sweep.store.schema import BLOCK, CHUNK, STATES, Header
from cube.sweep.store.store import CubeStore


def open_cube(store: str | os.PathLike[str]) -> xr.Dataset:
    """A cube as a Dask-backed Dataset, with I0 and α ascending. "sample" is the shipped one.

    The cube may still be filling: what is not computed is NaN.
    """
    ds = in_order(CubeStore(Location.of(store)))
    # A new name for each opening, or Dask could answer from what an earlier one saw.
    token = uuid.uuid4().hex
    for name, array in ds.data_vars.items():
        sizes = (1, 1, 1, CHUNK) if name in STATES else (*BLOCK[:3], -1)
        chunks = dict(zip(DIMS, sizes, strict=True)) | {"filter": 1, "edge": -1}
        own = {dim: chunks[str(dim)] for dim in array.dims}
        ds[name] = array.variable.chunk(own, name=f"{name}-{token}")
    return ds


def in_order(store: CubeStore) -> xr.Dataset:
    """The sorted cube without Dask: indexing it reads just that part, anew each time."""
    ds = store.dataset().drop_encoding()
    del ds.attrs["layout"]
    ds = ds.assign_coords({name: ds[name].variable.compute() for name in ds.coords})
    for name in ("filter", "activation", "node_name"):
        ds = ds.assign_coords({name: ds[name].variable.astype(object)})
    store.checked(from_dataset(ds))
    moved = {
        dim: order for dim, order in sorting(store.header).items() if (np.diff(order) < 0).any()
    }
    names = [*(name for name in STATES if name in ds), *store.header.measures, "status"]
    return xr.Dataset({name: ds[name].variable for name in names}, ds.coords, ds.attrs).isel(moved)


def sorting(header: Header) -> dict[str, Indices]:
    """The store's positions in the order that users see: names as the latest sweep has them."""
    axes, settings = header.axes, header.settings
    order = {dim: np.argsort(axes.labels(dim)) for dim in ("I0", "alpha")}
    for dim, current in (("filter", settings.filters), ("activation", settings.used)):
        stored = getattr(axes, dim)
        order[dim] = np.array([stored.index(name) for name in dict.fromkeys([*current, *stored])])
    return order
