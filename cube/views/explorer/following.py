"""A cube that may still be filling or growing."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from cube.dynamics.labels import DONE, FAILED, PENDING
from cube.sweep.plan.settings import Settings
from cube.sweep.store.location import Location
from cube.sweep.store.reading import read_whole
from cube.views.plotdata.cells import load_cells, noisy_part, tabulate


@dataclass(frozen=True, eq=False)
class Reading:
    """A cube as it was at one moment. Conductivities are read when they are asked for."""

    location: Location
    stamp: object
    settings: Settings
    ds: xr.Dataset
    _slices: dict[tuple[str, str], tuple[xr.Dataset, xr.Dataset]] = field(default_factory=dict)

    @classmethod
    def of(cls, location: Location) -> Self:
        # The stamp comes first, so that a write during the reading shows up as news.
        stamp, ds = _stamp(location), read_whole(location)
        settings = Settings.model_validate(json.loads(ds.attrs["sweep"]))
        return cls(location, stamp, settings, ds.assign(status=ds["status"].compute()))

    def is_stale(self) -> bool:
        return _stamp(self.location) != self.stamp

    def slice(self, activation: str, filter: str) -> tuple[xr.Dataset, xr.Dataset]:
        """The cells of one phase diagram, and their statistics."""
        if (activation, filter) not in self._slices:
            cells = noisy_part(load_cells(self.ds, {"activation": activation, "filter": filter}))
            self._slices[activation, filter] = cells, tabulate(cells)
        return self._slices[activation, filter]

    @property
    def activations(self) -> list[str]:
        """Those with a planned cell. While a store is being created, none has one yet."""
        planned = self.ds["status"].values.any(axis=(1, 2, 3))
        names = self.ds["activation"].values
        return list((names[planned] if planned.any() else names).tolist())

    @cached_property
    def progress(self) -> str:
        status = self.ds["status"].values
        done, pending, failed = (np.count_nonzero(status == c) for c in (DONE, PENDING, FAILED))
        text = f"{done:,} of {done + pending + failed:,} trajectories computed"
        return text + f", {failed:,} failed" * bool(failed)


def _stamp(location: Location) -> object:
    """Changes with the cube, and is far cheaper to get: small files whole, and others' sizes.

    A new filter adds measures without touching `status`.
    """
    small = ["zarr.json", *sorted(location.sizes("status/c"))]
    return [location.read(key) for key in small], location.sizes("c/c")
