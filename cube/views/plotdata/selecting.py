"""Narrow a Dataset to the part that one picture shows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cube.dynamics.labels import NOT_PLANNED
from cube.errors import InputError
from cube.network.dataset import NETWORK_DIMS
from cube.sweep.plan.selection import masks
from cube.views.style import SYMBOLS

#: By dimension: a label, a slice or a list.
Labels = Mapping[str, Any]


def refuse_lazy(ds: xr.Dataset) -> None:
    """One picture of a lazy cube could start days of simulation, so none does."""
    for array in ds.data_vars.values():
        layers = array.data.dask.layers if array.chunks else ()
        if any(name.startswith("simulate-") for name in layers):
            raise InputError(
                "plots never simulate, and this is a lazy cube; call .compute() on a slice to "
                "fill it, or plot cube.open_cube(store) to see what is there"
            )


def narrowed(ds: xr.Dataset, labels: Labels) -> xr.Dataset:
    """Keep what the labels match. No dimension is dropped."""
    known = {
        str(dim): np.atleast_1d(coordinate.values)
        for dim, coordinate in ds.coords.items()
        if coordinate.dims in ((), (dim,))
    }
    given = {dim: label for dim, label in labels.items() if label is not None}
    found = masks(given, known)
    return ds.isel({dim: _indexer(found[dim]) for dim in given if dim in ds.dims})


def _indexer(chosen: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do: on a large cube, Dask takes it far faster than positions."""
    at = np.flatnonzero(chosen)
    return slice(at[0], at[-1] + 1) if len(at) and at[-1] - at[0] < len(at) else at


def single(ds: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """Drop dimensions that have one value in use, and refuse others. Filters give their first."""
    for dim in dims:
        if dim not in ds.dims:
            continue
        choices = np.arange(ds.sizes[dim])
        if dim == "filter":
            choices = choices[:1]
        elif len(choices) > 1:
            choices = _in_use(ds, dim)
        if not len(choices):
            raise InputError(f"the selection holds no {dim} that the sweep plans")
        if len(choices) > 1:
            some = ", ".join(map(str, ds[dim].values[choices[:12]])) + ", …" * (len(choices) > 12)
            raise InputError(f"choose one {dim} with {dim}=…, out of {some}")
        ds = ds.isel({dim: choices[0]})
    return ds


def _in_use(ds: xr.Dataset, dim: str) -> np.ndarray:
    """The planned positions along a dimension. α = 0 is in every sweep, so it counts last."""
    used = np.ones(ds.sizes[dim], bool)
    if "status" in ds and dim in ds["status"].dims:
        others = [other for other in ds["status"].dims if other != dim]
        used = (ds["status"] != NOT_PLANNED).any(others).values
    if dim == "alpha" and (noisy := used & (ds["alpha"].values > 0)).any():
        used = noisy
    return np.flatnonzero(used)


def other_dims(ds: xr.Dataset, kept: Iterable[str]) -> list[str]:
    """The dimensions beyond `kept` and the network's, widest choice first."""
    present = [str(dim) for dim in ds.dims if dim not in (*kept, *NETWORK_DIMS)]
    order = ["filter", "activation", "I0", "alpha"]
    return [dim for dim in dict.fromkeys([*order, *present]) if dim in present]


def caption(ds: xr.Dataset) -> str:
    """Say what has been chosen, as in "hill_2, I₀ = 0.04, disparity filter"."""
    fixed = {str(dim): each.item() for dim, each in ds.coords.items() if not each.ndim}
    forms = {
        "activation": "{}",
        **{dim: f"{SYMBOLS[dim]} = {{:.4g}}" for dim in ("I0", "alpha")},
        "trajectory": "trajectory {}",
        "time": "t = {:g}",
        "filter": "{} filter",
    }
    if fixed.get("alpha") == 0:
        del forms["trajectory"]
    return ", ".join(form.format(fixed[dim]) for dim, form in forms.items() if dim in fixed)
