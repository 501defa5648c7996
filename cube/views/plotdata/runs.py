"""The trajectories of one cell whose networks are stored. Nothing here simulates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from cube.analysis import backbone
from cube.analysis.filters import check_filter
from cube.analysis.recorded import recorded, require
from cube.dynamics.labels import DONE, FAILED, NOT_PLANNED
from cube.errors import InputError
from cube.sweep.store.schema import STATES
from cube.views.plotdata.selecting import (
    Labels,
    caption,
    narrowed,
    other_dims,
    refuse_lazy,
    single,
)


@dataclass(frozen=True, eq=False)
class Runs:
    #: Over (trajectory, edge), and not yet read.
    ds: xr.Dataset
    filter: str

    @classmethod
    def of(cls, ds: xr.Dataset, labels: Labels) -> Self:
        """The filter need not be one that the cube has measured."""
        require(ds, "a network plot", ["conductivity", "trajectory"], ["edge"])
        own = ds["filter"].values.flat[0] if "filter" in ds.coords else recorded(ds).filters[0]
        name = check_filter(labels.get("filter") or str(own))
        wanted = {"status", *(STATES if name == "deterministic" else STATES[:1])}
        ds = ds.drop_vars([*(set(ds.data_vars) - wanted), "filter"], errors="ignore")
        refuse_lazy(ds)
        ds = narrowed(ds, {**labels, "filter": None})
        ds = single(ds, other_dims(ds, ["trajectory"]))
        return cls(ds if "trajectory" in ds.dims else ds.expand_dims("trajectory"), name)

    @property
    def title(self) -> str:
        ds = self.ds.isel(trajectory=0) if self.ds.sizes["trajectory"] == 1 else self.ds
        return caption(ds.assign_coords(filter=self.filter))

    def stored(self, state: str = "conductivity") -> list[int]:
        """The trajectories' numbers. A thinned cube says done of many that it does not keep."""
        if state not in self.ds:
            return []
        kept = self.ds[state].isel(edge=0).notnull().values
        return list(self.ds["trajectory"].values[kept].tolist())

    def required(self, state: str = "conductivity") -> list[int]:
        if found := self.stored(state):
            return found
        raise InputError(f"{self.title}: {self.absence(state)}")

    def absence(self, state: str = "conductivity") -> str:
        """Why there is no network."""
        status = self.ds["status"].values if "status" in self.ds else np.array([DONE])
        if state != "conductivity" and self.stored():
            return "the cube keeps no relaxed state here, which the deterministic filter needs"
        if (status == DONE).any():
            return "the cube keeps the measures of this, but not its network"
        if (status == NOT_PLANNED).all():
            return "the sweep does not plan this"
        if (status == FAILED).any():
            return "the run failed; cube status shows why"
        return "this is not computed yet"

    def load(self, trajectory: int) -> xr.Dataset:
        return self.ds.drop_vars("status", errors="ignore").sel(trajectory=trajectory).compute()

    def backbones(self, constants: Labels) -> xr.DataArray:
        """Over (trajectory, edge), for those that are stored."""
        usable = self.required(STATES[self.filter == "deterministic"])
        runs = self.ds.sel(trajectory=usable).compute()
        masks = backbone(runs, self.filter, **constants)
        return masks.transpose("trajectory", "edge")
