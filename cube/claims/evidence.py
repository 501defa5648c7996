"""A cube as the tables that the claims are tested on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis import significance, statistics
from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import Recorded, recorded
from cube.claims.verdicts import LEAST, Effect


@dataclass(frozen=True, eq=False)
class Evidence:
    name: str
    ds: xr.Dataset

    @cached_property
    def settings(self) -> Recorded:
        return recorded(self.ds)

    @property
    def filter(self) -> str:
        """The paper's filter if the cube has it, else the cube's first."""
        stored = list(self.ds["filter"].values)
        return "disparity" if "disparity" in stored else str(stored[0])

    def of_kind(self, *kinds: str) -> list[str]:
        names = self.ds["activation"].values
        return [name for name in names if self.settings.activations[name].kind in kinds]

    @cached_property
    def _measures(self) -> xr.Dataset:
        return self.ds[list(MEASURES)].compute()

    @cached_property
    def size(self) -> int:
        return int(self._measures["r"].sel(filter=self.filter).count())

    def _map(self, activation: str, filter: str | None) -> xr.Dataset:
        part = self._measures.sel(activation=activation, drop=True)
        return part.reindex(filter=[filter or self.filter]).squeeze("filter", drop=True)

    def runs(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by (I0, alpha, trajectory). Empty if the cube lacks the filter."""
        return self._map(activation, filter).to_dataframe(["I0", "alpha", "trajectory"]).dropna()

    def noiseless(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by I0."""
        return self.runs(activation, filter).query("alpha == 0").droplevel(["alpha", "trajectory"])

    def cells(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """The `cell_table` of one map. Empty if the cube lacks the filter."""
        return cell_table(self._map(activation, filter))


def cell_table(part: xr.Dataset) -> pd.DataFrame:
    """A row for each noisy cell of one map that has enough trajectories and a connected baseline.

    A measure y has the columns y (Δy/y₀), y_low, y_high, y_error and y_sign: ±1 where Δy is
    significant, else 0. `spread` is the standard deviation of r over r₀.
    """
    tests = significance(part, relative=True)
    r0 = part["r"].sel(alpha=0, trajectory=0, drop=True)
    spread = statistics(part[["r"]])["r"].sel(statistic="std", drop=True) / r0.where(r0 > 0)
    columns = {"n": tests["count"], "spread": spread}
    for name in MEASURES:
        one = tests.sel(measure=name, drop=True)
        columns |= {name: one["delta"], f"{name}_sign": one["significant"] * np.sign(one["delta"])}
        columns |= {f"{name}_{key}": one[key] for key in ("low", "high", "error")}
    table = xr.Dataset(columns).to_dataframe(["I0", "alpha"]).reset_index()
    return table[(table["alpha"] > 0) & (table["n"] >= LEAST) & table["r"].notna()]


def effect_in(cell: pd.Series, measure: str = "r") -> Effect:
    return Effect(cell[measure], cell[f"{measure}_low"], cell[f"{measure}_high"], int(cell["n"]))


def curve(cells: pd.DataFrame, x: pd.Series, label: object, measure: str = "r") -> pd.DataFrame:
    """Points for a Panel, in per cent."""
    ends = {end: 100 * cells[f"{measure}_{end}"] for end in ("low", "high")}
    return pd.DataFrame({"curve": label, "x": x, "y": 100 * cells[measure], **ends})


def where(cell: pd.Series) -> str:
    return f"I₀ = {cell['I0']:g}, α = {cell['alpha']:g}"
