"""Open a cube for analysis. Nothing here simulates or writes."""

import json
import math
import os
import uuid
from typing import Any

import numpy as np
import xarray as xr

from cube.analysis import members as varied
from cube.analysis.histories import STORED_TIME, histories_in
from cube.analysis.recorded import recorded
from cube.dynamics.labels import DONE, NOT_PLANNED
from cube.support.errors import InputError
from cube.sweep.plan.inputs import differences, in_words, inputs_of
from cube.sweep.plan.plan import DIMS, joint_labels
from cube.sweep.plan.selection import masks
from cube.sweep.plan.settings import Settings
from cube.sweep.store.added import added_to, on_labels, open_arrays
from cube.sweep.store.copies import read_copy
from cube.sweep.store.files.location import Location
from cube.sweep.store.members import Members
from cube.sweep.store.root import NotAStore
from cube.sweep.store.schema import BLOCK, CHUNK, HISTORY_BLOCK, STATES
from cube.sweep.store.stacking import as_dataset, as_own_dataset
from cube.sweep.store.store import CubeStore

#: About the most bytes in one of Dask's chunks, where they join several stored ones.
_CHUNK_BYTES = 2**24
#: Above so many chunks of conductivities, Dask's do that too.
_MOST_CHUNKS = 100_000


def open_cube(store: str | os.PathLike[str]) -> xr.Dataset:
    """A cube as a Dask-backed Dataset, with I0 and α ascending.

    A store may still be filling: what is not computed is NaN.

    Parameters
    ----------
    store
        The path or URL of a store, a pack, or any cube or slice that xarray saved as Zarr or
        netCDF. "sample" is the study that ships with the package, and `cube catalog` lists the
        smaller cubes beside it, such as "sample:layouts".
    """
    return on_dask(read_cube(store, as_saved=True))


def on_dask(ds: xr.Dataset) -> xr.Dataset:
    # A new name for each opening, or Dask could answer from what an earlier one saw.
    ds, token = ds.copy(), uuid.uuid4().hex
    for name, array in ds.data_vars.items():
        sizes = (1, 1, 1, _trajectories_at_once(array)) if name in STATES else (*BLOCK[:3], -1)
        if STORED_TIME in array.dims:
            sizes = (*HISTORY_BLOCK[:3], -1)
        if name not in STATES:  # Fewer cells go into a chunk where each has many trajectories.
            cells = max(_CHUNK_BYTES // array.dtype.itemsize // ds.sizes.get("trajectory", 1), 1)
            sizes = 1, min(sizes[1], max(cells // sizes[2], 1)), min(sizes[2], cells), -1
        chunks = dict(zip(DIMS, sizes, strict=True)) | {"edge": -1, STORED_TIME: -1}
        single = ["filter", *varied.member_dims(ds)]
        steps = {dim: chunks.get(str(dim), 1 if dim in single else -1) for dim in array.dims}
        ds[name] = array.variable.chunk(steps, name=f"{name}-{token}")
        if array.chunks is None:
            _mark_source_as_data(ds.variables[name].data)
    return ds


def _mark_source_as_data(array: Any) -> None:
    """With a bare object in its graph, Dask lists every chunk of a Dataset to compute any slice."""
    from dask.highlevelgraph import MaterializedLayer
    from dask.task_spec import DataNode

    layers = array.dask.layers
    for key in array.dask.dependencies[array.name]:
        layers[key] = MaterializedLayer({key: DataNode(key, layers[key][key])})


def _trajectories_at_once(state: xr.DataArray) -> int:
    """Dask's time and memory follow its number of chunks, even for a slice, and even empty ones."""
    row = state.sizes.get("edge", 1)
    enough = math.ceil(state.size / row / CHUNK / _MOST_CHUNKS)
    return CHUNK * max(min(enough, _CHUNK_BYTES // (CHUNK * row * state.dtype.itemsize)), 1)


def read_cube(store: Location | str | os.PathLike[str], as_saved: bool = False) -> xr.Dataset:
    """Any cube, sorted and without Dask: indexing it reads just that part, anew each time.

    Unless it is wanted `as_saved`, a saved slice gets a cube's dimensions and `status` again.
    """
    location = store if isinstance(store, Location) else Location.of(store)
    try:
        ds = _with_added(Members.of(location))
    except NotAStore:
        ds = read_copy(location)
    ds.encoding["source"] = location.url
    return ds if as_saved else as_whole(ds, str(location))


def _with_added(members: Members) -> xr.Dataset:
    ds, store = as_dataset(members), members.stores.get(())
    if store and store.added:
        return ds.assign(on_labels(added_to(store), ds))
    if members.index.added:
        return ds.assign(on_labels(open_arrays(members.location, members.index.added), ds))
    return ds


def as_whole(ds: xr.Dataset, name: str) -> xr.Dataset:
    order = [*(dimension["name"] for dimension in varied.dimensions(ds)), "filter", *DIMS]
    for dim in DIMS if "r" not in ds else ("filter", *DIMS):
        if dim not in ds.coords:
            raise InputError(f"{name} has lost its {dim} labels; save the slice without drop=True")
    if "status" not in ds and not {"r", "conductivity"} & set(ds):
        raise InputError(f"{name} holds neither r nor conductivity, so it is no cube")
    scalars = [dim for dim in order if dim in ds.coords and dim not in ds.dims]
    if scalars:
        # A dimension cannot be added to what is still on disk, but it can to a Dask array.
        encoding, ds = ds.encoding, on_dask(ds).expand_dims(scalars)
        ds.encoding = encoding
        for key in {*STATES, "status"} & set(ds) if "filter" in scalars else ():
            ds[key] = ds[key].isel(filter=0, drop=True)
    if STORED_TIME in ds.coords and STORED_TIME not in ds.dims:
        encoding, ds = ds.encoding, on_dask(ds)
        along = ds[list(histories_in(ds).values())].expand_dims(STORED_TIME, -1)
        ds = ds.drop_vars(STORED_TIME).assign(along)
        ds.encoding = encoding
    ds = _without_broadcasting(ds)
    order.append(STORED_TIME)
    if any(
        [dim for dim in order if dim in array.dims] != [dim for dim in array.dims if dim in order]
        for array in ds.values()
    ):
        ds = ds.transpose(*(dim for dim in order if dim in ds.dims), ...)
    if "status" not in ds:
        done = (
            ds["r"].notnull().any("filter")
            if "r" in ds
            else ds[STATES[0]].isel(edge=0, drop=True).notnull()
        )
        ds["status"] = xr.where(done, DONE, NOT_PLANNED).astype(np.uint8)
    return ds


def _any_value(values: Any, axis: tuple[int, ...]) -> Any:
    """Of a Dask array. Unlike `nanmax`, it does not warn where there is none."""
    whole = values.rechunk(dict.fromkeys(np.atleast_1d(axis).tolist(), -1))
    return whole.map_blocks(
        lambda block: np.fmax.reduce(block, axis), drop_axis=axis, dtype=values.dtype
    )


def _without_broadcasting(ds: xr.Dataset) -> xr.Dataset:
    """`ds.where` gives each variable the condition's dimensions, and NaN where it is false."""
    for name in [name for name in (*STATES, "status") if name in ds]:
        if spare := [dim for dim in ("filter", STORED_TIME) if dim in ds[name].dims]:
            encoding, ds = ds.encoding, on_dask(ds)
            ds[name] = ds[name].reduce(_any_value, spare, keep_attrs=True)
            ds.encoding = encoding
    return ds


def member(ds: xr.Dataset | str | os.PathLike[str], **labels: Any) -> xr.Dataset:
    """One member of a cube with [vary], as an ordinary cube: `cube.member(ds, layout=3)`.

    Where the members' edges differ, only this gives its networks. It reads them from the store
    again, and adds them to `ds`, whose own variables and changes stay.

    Parameters
    ----------
    ds
        A cube, a slice of one, or a store's path.
    **labels
        The member's label along each dimension of [vary] that `ds` still has.
    """
    ds = ds if isinstance(ds, xr.Dataset) else open_cube(ds)
    chosen = masks(labels, {dim: ds[dim].values for dim in varied.member_dims(ds)})
    one = varied.as_ordinary(ds.isel(chosen))
    if "u" in one.coords or "member" not in one.attrs or "source" not in ds.encoding:
        return one
    try:
        members = Members.of(Location.of(ds.encoding["source"]))
    except NotAStore:  # A saved copy holds no more than the Dataset does.
        return one
    settings = recorded(one)
    for store in members.stores.values():
        if (store.header.member, store.header.fingerprint) == (
            settings.member,
            settings.fingerprint,
        ):
            _check_same_inputs(one, store)
            return _with_networks(one, members, store)
    raise InputError(f"{ds.encoding['source']} no longer holds this member")


def _check_same_inputs(ds: xr.Dataset, store: CubeStore) -> None:
    header = store.header
    settings = Settings.model_validate(json.loads(ds.attrs["sweep"]))
    ours = inputs_of(settings, header.fingerprint, header.axes.activation, header.axes.filter)
    if changes := differences(header.inputs, ours):
        raise InputError(
            f"{store.location} has changed since it was opened ({in_words(changes)}); open it again"
        )


def _with_networks(ds: xr.Dataset, members: Members, store: CubeStore) -> xr.Dataset:
    """A member's slice with its graph and conductivities, less the labels of other members."""
    whole = on_dask(as_own_dataset(store))
    known = joint_labels([other.axes for other in members.stores.values()])
    for dim in [dim for dim in ("filter", *DIMS) if dim in ds.coords]:
        values = np.atleast_1d(ds[dim].values)
        if not np.isin(values, known[dim]).all():
            raise InputError(
                f"the store has other labels of {dim} than this Dataset, so its networks cannot be "
                "matched; call cube.member before you change them"
            )
        there = np.isin(values, whole[dim].values)
        if dim in ds.dims:
            ds = ds.isel({dim: there})
        elif not there.all():
            raise InputError(f"this member has no {dim} of {values.item()!r}")
    states = whole[[name for name in STATES if name in whole]].assign_coords(store.graph.coords)
    states = states.sel({dim: ds[dim].values for dim in DIMS if dim in ds.coords})
    return states.assign_coords(ds.coords).assign(ds.data_vars).assign_attrs(ds.attrs)
