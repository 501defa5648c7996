"""The settings that a Dataset records of how it was made."""

import json
import math
from dataclasses import dataclass

import xarray as xr

from cube.analysis.filters import FilterConstants
from cube.analysis.members import ambiguity, member_attrs
from cube.dynamics import Activation, Dynamics
from cube.errors import InputError
from cube.tomlfile import validate


@dataclass(frozen=True)
class Recorded:
    filters: tuple[str, ...]
    filter: FilterConstants
    dynamics: Dynamics
    activations: dict[str, Activation]
    seed: int

    def beta(self, activation: str) -> float:
        """NaN for an activation that only other members have."""
        known = self.activations.get(activation)
        return self.filter.beta or (known.beta if known else math.nan)


def recorded(ds: xr.Dataset) -> Recorded:
    """Of a slice with [vary], the settings that all its members share."""
    if "sweep" not in ds.attrs:
        raise InputError(
            "the Dataset lacks its 'sweep' attribute; pass a cube, a slice of one or a result of "
            "simulate, and use keep_attrs=True in reductions"
        )
    sweeps = [json.loads(attrs["sweep"]) for attrs in member_attrs(ds)]
    keys = ("seed", "filters", "filter", "dynamics", "activations")
    if len({json.dumps([each.get(key) for key in keys]) for each in sweeps}) != 1:
        raise ambiguity(ds, len(sweeps))
    sweep = sweeps[0]
    return Recorded(
        tuple(sweep["filters"]),
        validate(FilterConstants, sweep.get("filter", {})),
        validate(Dynamics, sweep["dynamics"]),
        {name: validate(Activation, table) for name, table in sweep["activations"].items()},
        sweep.get("seed", 0),
    )


def require(ds: xr.Dataset, purpose: str, variables: list[str], dims: list[str]) -> None:
    """Refuse a Dataset that lacks what `purpose` works on."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"{purpose} takes a Dataset, not a {type(ds).__name__}")
    if "edge" in dims and "u" not in ds.variables:
        variables = [*variables, "conductivity"]  # Only measures are left.
    for name in variables:
        if name not in ds.variables:
            hint = "; make it with cube.measures" if name in ("r", "sigma", "c") else ""
            if name == "conductivity" and "vary" in ds.attrs:
                hint = "; where members have different networks, open one with cube.member"
            raise InputError(f"{purpose} needs the variable {name!r}, which is missing{hint}")
    for dim in dims:
        if dim not in ds.dims:
            raise InputError(
                f"{purpose} needs the dimension {dim!r}; select along it with a list or a slice"
            )
