"""Trajectories against the noiseless runs of the same cost, on labelled arrays.

Every dimension but I0, α and trajectory tells fronts apart.
"""

import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.front import WIDE, Front
from cube.analysis.members import member_attrs
from cube.analysis.metrics import LONG_NAMES, check_measure
from cube.analysis.recorded import require
from cube.errors import InputError, notices
from cube.network.graph import Floats

#: True for a cube's own noiseless runs, or other cubes whose noiseless runs join them.
EqualCost = bool | xr.Dataset | Sequence[xr.Dataset]

_WITHIN_A_FRONT = ("I0", "alpha", "trajectory")
_RUN = "noiseless_run"
_MOST_NOTICES = 6


def wanted(equal_cost: EqualCost) -> bool:
    return not isinstance(equal_cost, bool | np.bool_) or bool(equal_cost)


def other_cubes(equal_cost: EqualCost) -> list[xr.Dataset]:
    if isinstance(equal_cost, bool | np.bool_):
        return []
    cubes: list[Any] = list(equal_cost) if isinstance(equal_cost, list | tuple) else [equal_cost]
    for each in cubes:
        if not isinstance(each, xr.Dataset):
            raise InputError(
                f"equal_cost takes True or an opened cube, not a {type(each).__name__}"
            )
    return cubes


def check_gain(measure: str) -> str:
    if measure == "c":
        raise InputError("at equal cost, Δc is 0; choose another measure")
    return check_measure(measure)


def noiseless_runs(ds: xr.Dataset, equal_cost: EqualCost) -> xr.Dataset:
    """The runs behind each front of `ds`, along one dimension: their `I0` and their measures."""
    require(ds, "the gain at equal cost", ["r", "c", "I0"], ["alpha", "trajectory"])
    names = [name for name in LONG_NAMES if name in ds.data_vars]
    parts = [_noiseless(ds)] if _has_noiseless(ds) else []
    for other in other_cubes(equal_cost):
        require(other, "equal_cost", ["r", "c", "I0", "alpha"], [])
        if not _has_noiseless(other):
            raise InputError("the cube in equal_cost lacks alpha = 0 or trajectory 0")
        _check_same_model(ds, other)
        parts.append(_at_labels_of(ds, _noiseless(other)))
    if not parts:
        raise InputError("Δ needs the noiseless run: keep alpha = 0 and trajectory 0 in the slice")
    parts = [
        part.assign({name: np.nan * part["c"] for name in names if name not in part})
        .reset_coords()[[*names, "I0"]]
        .drop_attrs()
        for part in parts
    ]
    runs = xr.concat(parts, _RUN, data_vars="all", coords="minimal", join="exact")
    return runs.chunk({_RUN: -1}) if runs.chunks else runs


def _has_noiseless(ds: xr.Dataset) -> bool:
    return all(0 in np.atleast_1d(ds[dim]) for dim in ("alpha", "trajectory") if dim in ds.coords)


def _noiseless(ds: xr.Dataset) -> xr.Dataset:
    ds = ds[[name for name in LONG_NAMES if name in ds.data_vars]]
    ds = ds.sel({dim: 0 for dim in ("alpha", "trajectory") if dim in ds.dims})
    ds = ds.drop_vars(["alpha", "trajectory"], errors="ignore")
    ds = ds if "I0" in ds.dims else ds.expand_dims("I0")
    return ds.drop_indexes("I0").rename_dims(I0=_RUN)


def _at_labels_of(ds: xr.Dataset, runs: xr.Dataset) -> xr.Dataset:
    """Another cube's runs, each under the label of `ds` that it shares, and under no other."""
    outer = _outer(ds)
    labels = {dim: np.atleast_1d(ds[dim]) for dim in (*outer, *_chosen(ds))}
    for dim, ours in labels.items():
        if dim not in runs.dims and dim not in runs.coords:
            if dim in outer:
                raise InputError(
                    f"the cube in equal_cost lacks the dimension {dim!r}, "
                    "and each of its labels has a front of its own"
                )
            continue
        runs = runs if dim in runs.dims else runs.expand_dims(dim)
        theirs = runs[dim].values
        if not set(ours.tolist()) & set(theirs.tolist()):
            some = ", ".join(map(str, ours[:8]))
            raise InputError(f"the cube in equal_cost has no run with {dim} = {some}")
        runs = runs.assign_coords({dim: theirs}).reindex({dim: ours})
        if dim not in outer:
            runs = runs.squeeze(dim, drop=True)
        elif dim not in ds.coords:
            runs = runs.drop_vars([dim])
    for dim in set(runs.dims) - {*outer, _RUN}:
        if runs.sizes[dim] > 1:
            raise InputError(f"choose one {dim} of the cube in equal_cost")
        runs = runs.squeeze([dim], drop=True)
    return runs


def _outer(ds: xr.Dataset) -> list[Hashable]:
    return [dim for dim in ds["r"].dims if dim not in _WITHIN_A_FRONT]


def _chosen(ds: xr.Dataset) -> list[Hashable]:
    """The dimensions of which a slice holds one label."""
    return [key for key, each in ds.coords.items() if not each.ndim and key not in _WITHIN_A_FRONT]


def _check_same_model(ds: xr.Dataset, other: xr.Dataset) -> None:
    """Another network or activation is refused. Other numerics still give a rival, and a notice."""
    for attrs in member_attrs(ds):
        labels = json.loads(attrs.get("member", "{}")).items()
        for rival in member_attrs(other):
            its = json.loads(rival.get("member", "{}"))
            if all(its.get(dim, label) == label for dim, label in labels):
                _check_same_member(ds, attrs, rival)


def _check_same_member(ds: xr.Dataset, *attrs: dict[str, Any]) -> None:
    if len({each.get("network_fingerprint") for each in attrs} - {None}) > 1:
        raise InputError("the cube in equal_cost is on another network")
    if not all("sweep" in each for each in attrs):
        return
    ours, theirs = (json.loads(each["sweep"]) for each in attrs)
    used = np.atleast_1d(ds["activation"]).tolist() if "activation" in ds.coords else []
    for name in sorted(ours["activations"].keys() & theirs["activations"].keys() & set(used)):
        if keys := _differing(ours["activations"][name], theirs["activations"][name]):
            raise InputError(f"the cube in equal_cost gives {name} another {', '.join(keys)}")
    tables = ("dynamics", "filter")
    if keys := [key for t in tables for key in _differing(ours.get(t, {}), theirs.get(t, {}))]:
        notices.warning("the cube in equal_cost was made with another %s", ", ".join(keys))


def _differing(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))


def ask_fronts(
    question: Callable[[Front, Floats], Any], runs: xr.Dataset, name: str, cost: xr.DataArray
) -> xr.DataArray:
    """A method of `Front`, such as `at`, of each cost and the front that it belongs to."""

    def ask(cost: Floats, I0: Floats, c: Floats, y: Floats) -> Floats:
        I0, c, y = np.broadcast_arrays(I0, c, y)
        shape = (1,) * (cost.ndim - c.ndim + 1) + c.shape[:-1]
        I0, c, y = (each.reshape(*shape, -1) for each in (I0, c, y))
        answers = np.empty(cost.shape)
        for index in np.ndindex(shape):
            own = tuple(i if n > 1 else slice(None) for i, n in zip(index, shape, strict=True))
            answers[own] = question(Front.of(I0[index], c[index], y[index]), cost[own])
        return answers

    found: xr.DataArray = xr.apply_ufunc(
        ask,
        cost,
        runs["I0"],
        runs["c"],
        runs[name].where(runs["r"] > 0),
        input_core_dims=[[], [_RUN], [_RUN], [_RUN]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return found


def front_gaps(
    ds: xr.Dataset,
    measure: str = "r",
    *,
    equal_cost: EqualCost = True,
    connected_only: bool = False,
) -> pd.DataFrame:
    """Where a noiseless front is too "short" or too "coarse" for the noisy cells, a row each.

    `cells` counts those that it concerns, `c_min` and `c_max` span the costs in question, and
    `add_I0` lists the noiseless runs to add. It is empty where no I0 is likely to help.
    """
    require(ds, "front_gaps", [check_gain(measure)], [])
    return gaps_of(ds, noiseless_runs(ds, equal_cost), [measure], connected_only)


def gaps_of(
    ds: xr.Dataset, runs: xr.Dataset, names: Sequence[str], connected_only: bool
) -> pd.DataFrame:
    """`front_gaps`, for the fronts of several measures together."""
    cost = (ds["c"].where(ds["r"] > 0) if connected_only else ds["c"]).where(ds["alpha"] > 0)
    cost, runs, outer = cost.compute(), runs.compute(), _outer(ds)
    labels, rows = [*_chosen(ds), *outer], []
    for index in np.ndindex(*(cost.sizes[dim] for dim in outer)):
        at = dict(zip(outer, index, strict=True))
        own, plane = runs.isel(at), cost.isel(at).transpose(..., "trajectory")
        c = plane.values
        fronts = [
            Front.of(own["I0"].values, own["c"].values, own[name].where(own["r"] > 0).values)
            for name in names
        ]
        for problem, advise, masks in (
            ("short", Front.to_extend, [~np.isnan(c) & np.isnan(each.at(c)) for each in fronts]),
            ("coarse", Front.to_refine, [each.coarse(c) for each in fronts]),
        ):
            hit = np.any(masks, axis=0)
            if hit.any():
                add = {I0 for f, m in zip(fronts, masks, strict=True) for I0 in advise(f, c[m])}
                label = [
                    at[key] if key not in plane.coords else plane[key].item() for key in labels
                ]
                extent = int(hit.any(axis=-1).sum()), c[hit].min(), c[hit].max()
                rows.append([*label, problem, *extent, sorted(add)])
    return pd.DataFrame(rows, columns=[*labels, "problem", "cells", "c_min", "c_max", "add_I0"])


def announce(gaps: pd.DataFrame) -> None:
    """A warning for each row of `front_gaps`."""
    labels = list(gaps.columns[: list(gaps.columns).index("problem")])
    for row in gaps.head(_MOST_NOTICES).to_dict("records"):
        which = ", ".join(f"{key} = {row[key]}" for key in labels)
        span = " to ".join(dict.fromkeys(f"{row[end]:.4g}" for end in ("c_min", "c_max")))
        effect = {
            "short": "so there is no gain at equal cost",
            "coarse": f"where its steps of over {WIDE - 1:.0%} in cost may flatter noise",
        }[row["problem"]]
        add = ", ".join(f"{I0:g}" for I0 in row["add_I0"])
        notices.warning(
            "the noiseless front%s is too %s for %s at c = %s, %s; %s",
            f" ({which})" if which else "",
            row["problem"],
            "1 cell" if row["cells"] == 1 else f"{row['cells']:,} cells",
            span,
            effect,
            f"add noiseless runs at I0 = {add}" if add else "no further I0 is likely to help",
        )
    if len(gaps) > _MOST_NOTICES:
        notices.warning("cube.front_gaps lists %d more such gaps", len(gaps) - _MOST_NOTICES)
