"""The distinct outcomes of each cell, and whether its trajectories have reached them."""

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.histories import STORED_TIME, histories_in, settling
from cube.analysis.members import each_member
from cube.analysis.metrics import MEASURES, SAME
from cube.analysis.recorded import recorded, require
from cube.analysis.reductions import refuse_clashes, warn_of_failures
from cube.analysis.sparse import filled_parts
from cube.support.arrays import Floats, Indices

#: A warning is due where more than this share of the trajectories has not settled.
UNSETTLED = 0.1


def topologies(ds: xr.Dataset) -> pd.DataFrame:
    """Each cell's distinct outcomes, a row each, the most frequent first.

    Trajectories have one outcome if their r, σ and c agree to nine digits, so this needs no
    networks, and mirror images count as one. After the cell's labels come `topology`, a number that
    the outcome has in every cell and that rises with its cost; `r`, `sigma` and `c`; `count` and
    `share`; and `trajectory`, the first that has it, which `replay` can show.

    Parameters
    ----------
    ds
        A cube, a thin pack, a history, or a slice of one that keeps `trajectory`.
    """
    require(ds, "topologies", list(MEASURES), ["trajectory"])
    whole, ds = ds, ds[list(MEASURES)]
    chosen = [str(key) for key, coord in ds.coords.items() if not coord.ndim]
    dims = [str(dim) for dim in ds["r"].dims if dim != "trajectory"]
    columns = [*chosen, *dims, "topology", *MEASURES, "count", "share", "trajectory"]
    refuse_clashes("topologies", columns)
    runs = pd.concat(_computed_runs(part, ds, dims) for part in filled_parts(ds))
    runs = runs.drop_duplicates(["cell", "trajectory"]).reset_index(drop=True)
    warn_of_failures(whole)
    classes = np.stack([_classes(runs[name].to_numpy()) for name in ("c", "r", "sigma")], axis=1)
    runs["topology"] = np.unique(classes, axis=0, return_inverse=True)[1].ravel()
    runs["count"] = runs.groupby(["cell", "topology"])["r"].transform("size")
    runs["share"] = runs["count"] / runs.groupby("cell")["r"].transform("size")
    table = runs.sort_values("trajectory", kind="stable").drop_duplicates(["cell", "topology"])
    table = table.sort_values(["cell", "count", "topology"], ascending=[True, False, True])
    places = np.unravel_index(table["cell"], [1, *(ds.sizes[dim] for dim in dims)])[1:]
    labels = {dim: ds[dim].values[index] for dim, index in zip(dims, places, strict=True)}
    for name, values in (labels | {key: ds[key].item() for key in chosen}).items():
        table[name] = values
    return table[columns].reset_index(drop=True)


def _computed_runs(part: xr.Dataset, ds: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """A row for each, with the number of its cell in `ds`."""
    arrays = {name: part[name].transpose(*dims, "trajectory").values for name in MEASURES}
    places = np.nonzero(~np.isnan(arrays["r"]))
    cell = np.zeros_like(places[0])
    for dim, index in zip(dims, places, strict=False):
        positions = np.flatnonzero(ds.get_index(dim).isin(part.get_index(dim)))
        cell = cell * ds.sizes[dim] + positions[index]
    labels = {"cell": cell, "trajectory": part["trajectory"].values[places[-1]]}
    return pd.DataFrame({name: values[places] for name, values in arrays.items()} | labels)


def _classes(values: Floats) -> Indices:
    """The values' ranks, shared by those that differ by rounding alone."""
    distinct, index = np.unique(values, return_inverse=True)
    apart = np.diff(distinct, prepend=-np.inf) > SAME * abs(distinct)
    return np.cumsum(apart, dtype=np.int64)[index]


def _has_history(ds: xr.Dataset) -> bool:
    stored = set(MEASURES) <= histories_in(ds).keys() and STORED_TIME in ds.dims
    return stored and "sweep" in ds.attrs and "activation" in ds.coords


def settling_warnings(*cubes: xr.Dataset) -> list[str]:
    """A sentence for each activation of which many trajectories may not have settled by `t_end`.

    With several filters, members or cubes, it tells of the one with the largest such share.
    """
    rows = []
    for one in (one for ds in cubes if _has_history(ds) for _, one in each_member(ds)):
        settings = recorded(one)
        end, member = settings.dynamics.t_end, settings.member
        earlier = one[STORED_TIME].values[one[STORED_TIME].values < end]
        if not len(earlier):
            continue
        times = settling(one).compute()
        if "activation" not in times.dims:
            times = times.expand_dims("activation")
        within = [dim for dim in times.dims if dim not in ("activation", "filter")]
        shares = (times == end).sum(within) / times.count(within).clip(min=1)
        shares = shares.max([dim for dim in shares.dims if dim != "activation"])
        where = "".join(f" ({dim} = {label})" for dim, label in member.items())
        for name, share in zip(shares["activation"].values, shares.values, strict=True):
            text = (
                f"{share:.0%} of the trajectories of {name}{where} still changed after "
                f"t = {earlier.max():g} or have no backbone, so they may not have settled by "
                f"t_end = {end:g}; raise t_end, or store a time nearer to it"
            )
            rows.append((name, share, text))
    worst = {name: text for name, share, text in sorted(rows) if share > UNSETTLED}
    return list(worst.values())
