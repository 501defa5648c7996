"""Flows and pressures through the conductivities of runs. Both are lazy on a Dask-backed cube."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from cube.analysis.kirchhoff import node_pressures, signed_flows
from cube.analysis.members import by_member, each_member
from cube.analysis.metrics import Run
from cube.analysis.per_run import for_each_run, with_has_network
from cube.analysis.recorded import require
from cube.dynamics.results import MAX_RESULT_BYTES
from cube.network.graph import Network
from cube.support.arrays import Floats
from cube.support.errors import InputError


def flows(ds: xr.Dataset, *, signed: bool = False) -> xr.DataArray:
    """The flow Q along `edge`, through each trajectory's ⟨D⟩ under the demand that acted.

    That is I0 times the mean of `I0_factor` over the steps behind ⟨D⟩. Q is the norm over demands
    that the trajectory's activation takes. It is NaN where the trajectory has no network. Of a thin
    pack, the coordinate `has_network` says which have one.

    Parameters
    ----------
    ds
        A cube, a slice of one, or what `simulate` or `observed` returns.
    signed
        Whether to give the flow from `u` to `v` instead, under the mean loads. Several commodities
        each have their own, along `commodity`.
    """
    require(ds, "flows", ["conductivity", "activation", "I0"], ["edge"])
    if signed:
        Q = _by_commodity(ds, "edge", lambda run: run.closed_as_zero(_solve_run(signed_flows, run)))
    else:
        Q = by_member(ds, _of_runs, lambda run: run.flow, {"edge": ds.sizes["edge"]})
    Q = Q.drop_attrs(deep=False).assign_attrs(long_name="flow from u to v" if signed else "flow Q")
    return with_has_network(Q.rename("flow"), ds)


def pressures(ds: xr.Dataset) -> xr.DataArray:
    """The pressure p along `node`, for which `flows(ds, signed=True)` is (D/L)(p_u − p_v).

    The lowest is 0, in each connected part. Several commodities each have their own, along
    `commodity`.

    Parameters
    ----------
    ds
        A cube, a slice of one, or what `simulate` or `observed` returns.
    """
    require(ds, "pressures", ["conductivity", "activation", "I0"], ["edge", "node"])
    p = _by_commodity(ds, "node", lambda run: _solve_run(node_pressures, run))
    p = p.assign_coords({name: coord for name, coord in ds.coords.items() if "node" in coord.dims})
    p = p.drop_attrs(deep=False).assign_attrs(long_name="pressure p")
    return with_has_network(p.rename("pressure"), ds)


def _solve_run(solve: Callable[[Network, Floats], Floats], run: Run) -> Floats:
    return run.I0 * solve(run.network, run.positive_conductivity)


def _by_commodity(ds: xr.Dataset, dim: str, solve: Callable[[Run], Floats]) -> xr.DataArray:
    """`solve` gives (commodity, `dim`). A single commodity gets no dimension."""
    counts = {_commodities(member) for _, member in each_member(ds)}
    if len(counts) > 1:
        raise InputError("the members have different commodities; take one with cube.member")
    count, D = max(counts, default=1), ds["conductivity"]
    if count == 1:
        return by_member(ds, _of_runs, solve, {dim: ds.sizes[dim]})
    runs_at_once = 1 if D.chunks else D.size // ds.sizes["edge"]
    if (size := 8 * runs_at_once * count * ds.sizes[dim]) > MAX_RESULT_BYTES:
        raise InputError(
            f"{count:,} commodities would take {size:,} bytes, above the limit of "
            f"{MAX_RESULT_BYTES:,}; select fewer runs, or let the demands flow together with "
            'commodity = "all"'
        )
    if D.chunks:
        one_run_each = D.variable.chunk({other: 1 for other in D.dims if other != "edge"})
        ds = ds.assign(conductivity=one_run_each)
    # A [vary] dimension may have that name.
    name = "demand_group" if "commodity" in ds.coords else "commodity"
    values = by_member(ds, _of_runs, solve, {name: count, dim: ds.sizes[dim]})
    return values.assign_coords({name: np.arange(count)})


def _commodities(ds: xr.Dataset) -> int:
    if "demand_commodity" in ds.variables:
        return len(np.unique(ds["demand_commodity"]))
    return ds.sizes.get("demand", 1)


def _of_runs(ds: xr.Dataset, solve: Callable[[Run], Floats], along: dict[str, int]) -> xr.DataArray:
    def solve_all(runs: Iterable[Run]) -> Floats:
        return np.reshape([solve(run) for run in runs], (-1, *along.values()))

    everything = xr.DataArray(np.ones(ds.sizes["edge"], bool), dims="edge")
    return for_each_run(ds, everything, ds["conductivity"], solve_all, along=along, labelled=True)
