"""States of a model as a labelled Dataset, which filters, measures and plots all take."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cube.dynamics.continuing import checksum
from cube.dynamics.flows import has_plain_demands
from cube.dynamics.labels import ATTRS, DONE, FAILED
from cube.dynamics.model import Model
from cube.dynamics.settings import rounded
from cube.network.dataset import to_dataset
from cube.network.graph import Network
from cube.support.arrays import Floats, Indices

MAX_RESULT_BYTES = 4_000_000_000


def states_as_dataset(
    model: Model,
    mean: Floats,
    final: Mapping[str, Floats],
    *,
    numbers: Indices,
    first_step: int,
    ends: list[int],
) -> xr.Dataset:
    """The network with ⟨D⟩ and the final states, which are over (trajectory, end, edge).

    Their rows are repeated where they stand for several of the trajectories' `numbers`.
    """
    dt, repeats = model.dynamics.dt, len(numbers) // len(mean)
    ds = to_dataset(model.network).assign_coords(
        trajectory=numbers, time=[rounded(end * dt) for end in ends]
    )
    finals = {f"final_{name}": values for name, values in final.items()}
    for name, values in ({"conductivity": mean} | finals).items():
        ds[name] = (
            ("trajectory", "time", "edge"),
            values.repeat(repeats, 0) if repeats > 1 else values,
        )
    ds["final_time"] = "time", [rounded((first_step + end) * dt) for end in ends]
    sums = checksum(mean, model.network).repeat(repeats, axis=0)
    ds["status"] = "trajectory", np.where(np.isnan(sums).any(axis=1), FAILED, DONE).astype(np.uint8)
    ds["checksum"] = ("trajectory", "time"), sums
    return ds


def with_record(
    ds: xr.Dataset, model: Model, cell: Mapping[str, Any], record: Mapping[str, Any]
) -> xr.Dataset:
    """With the labels of its cell, and attributes that say how it was made, as a cube's do."""
    filter = default_filter(model.network)
    sweep = {
        "filters": [filter],
        "default_filter": filter,
        "dynamics": model.dynamics.model_dump(),
        "activations": {cell["activation"]: model.activation.constants()},
        **record,
    }
    ds = ds.assign_coords(cell)
    for key in ATTRS.keys() & ds.variables.keys():
        ds[key].attrs.update(ATTRS[key])
    return ds.assign_attrs(sweep=json.dumps(sweep), network_fingerprint=model.network.fingerprint)


def default_filter(network: Network) -> str:
    """The disparity filter erases chains of degree-2 nodes, so it suits only grids.

    Conductivities span many decades where loads flow together, and a cutoff would part them.
    """
    if not has_plain_demands(network):
        return "living"
    return "disparity" if network.is_grid else "cutoff"
