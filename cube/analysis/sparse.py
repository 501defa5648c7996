"""The parts of a large cube that hold results. Most of its places may be empty."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from cube.analysis.reductions import per_cell
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError

#: Up to so many values of a measure are loaded at once.
MOST_VALUES = 2_000_000
#: Of a measure, where all trajectories must be in memory together.
MOST_PLACES = 50_000_000
_MAP = ("I0", "alpha")


def without_empty_end(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """For what needs all of `ds` in memory. A large one loses the trajectories that no cell has."""
    if ds["r"].size <= MOST_PLACES or "trajectory" not in ds.dims:
        return ds
    ds = ds.isel(trajectory=slice(max(filled_lengths(ds["r"]).max(), 1)))
    if ds["r"].chunks and ds["r"].size > MOST_PLACES:
        raise InputError(
            f"{purpose} would load {ds['r'].size:,} places of each measure, above the limit of "
            f"{MOST_PLACES:,}; select fewer cells, or as in ds.isel(trajectory=slice(1000))"
        )
    return ds


def filled_lengths(r: xr.DataArray) -> Indices:
    """Over (I0, α), how far along `trajectory` there are results. A missing axis has one place."""

    def length(values: Floats) -> Floats:
        held = ~np.isnan(values)
        return np.where(held.any(axis=-1), held.shape[-1] - held[..., ::-1].argmax(axis=-1), 0.0)

    lengths = per_cell(length, r).variable.compute()
    lengths = lengths.max([dim for dim in lengths.dims if dim not in _MAP])
    return np.asarray(lengths.set_dims(_MAP).values, np.int64)


def filled_parts(ds: xr.Dataset, with_every_I0: bool = False) -> Iterator[xr.Dataset]:
    """Slices in memory that together hold every result, so that a few long cells pad no others.

    Each has the baselines of its cells, and `with_every_I0` those of the whole noiseless front.
    """
    if ds["r"].size <= MOST_VALUES:
        yield ds.compute()
        return
    lengths = filled_lengths(ds["r"])
    most = MOST_VALUES * lengths.size * ds.sizes["trajectory"] / ds["r"].size
    is_baseline = np.atleast_1d(ds["alpha"] == 0) if "alpha" in ds.coords else np.array([False])
    baseline = np.flatnonzero(is_baseline)
    boxes = [(np.arange(len(lengths)), np.flatnonzero(~is_baseline))]
    while boxes:
        rows, noisy = boxes.pop()
        noisy = noisy[lengths[np.ix_(rows, noisy)].any(axis=0)]
        columns = np.union1d(baseline, noisy) if len(baseline) + len(noisy) else np.array([0])
        filled = lengths[np.ix_(rows, columns)].any(axis=1)
        rows = rows[filled] if filled.any() else rows[:1]
        box = lengths[np.ix_(rows, columns)]
        # Where notices tell of the front, a map that is half full stays in one piece.
        fits = box.size * box.max() <= max(most, 2 * box.sum() * with_every_I0)
        if not fits and len(rows) > 1 and not with_every_I0:
            boxes += [(half, noisy) for half in _in_two(rows, box.max(axis=1))]
        elif not fits and len(noisy) > 1:
            longest = lengths[np.ix_(rows, noisy)].max(axis=0)
            boxes += [(rows, half) for half in _in_two(noisy, longest)]
        else:
            part = ds.isel(trajectory=slice(max(box.max(), 1)))
            yield part.isel(I0=rows, alpha=columns, missing_dims="ignore").compute()


def _in_two(places: Indices, lengths: Indices) -> list[Indices]:
    """The long ones apart from the short, or else two halves."""
    is_long = lengths > lengths.max() / 2
    return np.array_split(places, 2) if is_long.all() else [places[is_long], places[~is_long]]


def on_whole_map(parts: Sequence[xr.DataArray], ds: xr.Dataset) -> xr.DataArray:
    """Values by cell, one array for each of `filled_parts`, as one. Empty cells get NaN or 0."""
    first = parts[0]
    dims = [dim for dim in _MAP if dim in first.dims]
    if len(parts) == 1 and all(first.sizes[dim] == ds.sizes[dim] for dim in dims):
        return first
    shape = [(ds if dim in dims else first).sizes[dim] for dim in first.dims]
    values = np.full(shape, np.nan if first.dtype.kind == "f" else 0, first.dtype)
    coords = {name: ds.coords.get(name, coord).variable for name, coord in first.coords.items()}
    whole = xr.DataArray(values, coords, first.dims, attrs=first.attrs)
    for part in parts:
        places = {dim: ds.get_index(dim).get_indexer(part.get_index(dim)) for dim in dims}
        whole.variable[places] = part.variable
    return whole
