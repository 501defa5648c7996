"""A cube as the tables that the claims are tested on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis import significance, statistics
from cube.analysis.equal_cost import EqualCost
from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import Recorded, recorded
from cube.claims.verdicts import LEAST, Effect

#: α/I0 counts as small up to the first, and as large from the second.
SMALL, LARGE = 0.002, 0.05
RATIO = "α / I₀"


@dataclass(frozen=True, eq=False)
class Evidence:
    name: str
    ds: xr.Dataset
    #: Noiseless cubes of the same network and activations, over more I0.
    scans: tuple["Evidence", ...] = ()

    @cached_property
    def settings(self) -> Recorded:
        return recorded(self.ds)

    @property
    def filter(self) -> str:
        """The paper's filter if the cube has it, else the cube's first."""
        stored = list(self.ds["filter"].values)
        return "disparity" if "disparity" in stored else str(stored[0])

    def of_kind(self, *kinds: str) -> list[str]:
        names, known = self.ds["activation"].values, self.settings.activations
        return [name for name in names if name in known and known[name].kind in kinds]

    @property
    def network(self) -> str:
        return str(self.ds.attrs.get("network_fingerprint"))

    def scans_of(self, activation: str) -> list["Evidence"]:
        own = self.settings.activations[activation], self.settings.beta(activation)
        return [
            each
            for each in self.scans
            if (each.settings.activations.get(activation), each.settings.beta(activation)) == own
            and activation in each.ds["activation"].values
            and self.filter in each.ds["filter"].values
        ]

    @cached_property
    def _measures(self) -> xr.Dataset:
        return self.ds[list(MEASURES)].compute()

    @cached_property
    def size(self) -> int:
        return int(self._measures["r"].sel(filter=self.filter).count())

    @cached_property
    def is_noiseless(self) -> bool:
        return not self._measures["r"].where(self.ds["alpha"] > 0).count()

    def _map(self, activation: str, filter: str | None) -> xr.Dataset:
        part = self._measures.sel(activation=activation, drop=True)
        return part.reindex(filter=[filter or self.filter]).squeeze("filter", drop=True)

    def runs(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by (I0, alpha, trajectory). Empty if the cube lacks the filter."""
        return self._map(activation, filter).to_dataframe(["I0", "alpha", "trajectory"]).dropna()

    def noisy_labels(self, activation: str) -> pd.DataFrame:
        """The I0 and alpha of each noisy cell that has runs, whether or not it can be judged."""
        labels = self.runs(activation).index.droplevel("trajectory").unique()
        return labels.to_frame(index=False).query("alpha > 0")

    def noiseless(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by I0, from the cube or scan that has the most values of it."""
        runs = [
            each.runs(activation, filter or self.filter)
            for each in (self, *self.scans_of(activation))
        ]
        return max((each.query("alpha == 0") for each in runs), key=len).droplevel(
            ["alpha", "trajectory"]
        )

    def at_equal_cost(self, activation: str) -> pd.DataFrame:
        """The `cell_table` of the gain over the noiseless front, to which the scans add."""
        scans = [
            each._map(activation, self.filter).drop_attrs() for each in self.scans_of(activation)
        ]
        return cell_table(
            self._map(activation, None).assign_coords(activation=activation), scans or True
        )

    def cells(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """The `cell_table` of one map. Empty if the cube lacks the filter."""
        return cell_table(self._map(activation, filter))


def cell_table(part: xr.Dataset, equal_cost: EqualCost = False) -> pd.DataFrame:
    """A row for each noisy cell of one map that has enough trajectories and a connected baseline.

    A measure y has the columns y (Δy/y₀), y_low, y_high, y_error and y_sign: ±1 where Δy is
    significant, else 0. `spread` is the standard deviation of r over r₀.
    """
    tests = significance(part, relative=True, equal_cost=equal_cost)
    r0 = part["r"].sel(alpha=0, trajectory=0, drop=True)
    spread = statistics(part[["r"]])["r"].sel(statistic="std", drop=True) / r0.where(r0 > 0)
    columns = {"n": tests["count"], "spread": spread, "coarse": tests.get("coarse", False)}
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


def fullest_I0(cells: pd.DataFrame) -> float:
    return float(cells.groupby("I0")["n"].sum().idxmax()) if len(cells) else np.nan


def ratio_of(cells: pd.DataFrame) -> pd.Series:
    return (cells["alpha"] / cells["I0"]).round(9)
