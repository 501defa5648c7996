"""The settings that a Dataset records of how it was made."""

import json
from dataclasses import dataclass

import xarray as xr

from cube.analysis.filters import FilterConstants
from cube.dynamics import Activation, Dynamics
from cube.errors import InputError
from cube.tomlfile import validate


@dataclass(frozen=True)
class Recorded:
    filters: tuple[str, ...]
    filter: FilterConstants
    dynamics: Dynamics
    activations: dict[str, Activation]

    def beta(self, activation: str) -> float:
        return self.filter.beta or self.activations[activation].beta


def recorded(ds: xr.Dataset) -> Recorded:
    if "sweep" not in ds.attrs:
        raise InputError(
            "the Dataset lacks its 'sweep' attribute; pass a cube, a slice of one or a result of "
            "simulate, and use keep_attrs=True in reductions"
        )
    sweep = json.loads(ds.attrs["sweep"])
    return Recorded(
        tuple(sweep["filters"]),
        validate(FilterConstants, sweep.get("filter", {})),
        validate(Dynamics, sweep["dynamics"]),
        {name: validate(Activation, table) for name, table in sweep["activations"].items()},
    )


def require(ds: xr.Dataset, purpose: str, variables: list[str], dims: list[str]) -> None:
    """Refuse a Dataset that lacks what `purpose` works on."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"{purpose} takes a Dataset, not a {type(ds).__name__}")
    for name in variables:
        if name not in ds.variables:
            hint = "; make it with cube.measures" if name in ("r", "sigma", "c") else ""
            raise InputError(f"{purpose} needs the variable {name!r}, which is missing{hint}")
    for dim in dims:
        if dim not in ds.dims:
            raise InputError(
                f"{purpose} needs the dimension {dim!r}; select along it with a list or a slice"
            )
