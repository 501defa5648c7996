"""A cube as the tables that the claims are tested on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cube.analysis.baselines import has_ensemble_baseline
from cube.analysis.ensembles import comparison
from cube.analysis.equal_cost import EqualCost
from cube.analysis.error_bars import UNSEEN, error_with_unseen, median_above_zero
from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import Recorded, recorded
from cube.analysis.reductions import highest, lowest, mean, std, ties
from cube.analysis.samples import Samples
from cube.claims.verdicts import LEAST, LEAST_JUMP, MARGIN, TAIL, Effect
from cube.support.arrays import Floats

#: α/I0 counts as small up to the first, and as large from the second.
SMALL, LARGE = 0.002, 0.05
RATIO = "α / I₀"


@dataclass(frozen=True, eq=False)
class Evidence:
    name: str
    ds: xr.Dataset
    #: Noiseless cubes of the same network and activations, over more I0.
    scans: tuple["Evidence", ...] = ()
    _runs: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict, repr=False)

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
        wanted = self.settings.activations[activation], self.settings.beta(activation)
        return [
            scan
            for scan in self.scans
            if (scan.settings.activations.get(activation), scan.settings.beta(activation)) == wanted
            and activation in scan.ds["activation"].values
            and self.filter in scan.ds["filter"].values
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

    @cached_property
    def has_random_starts(self) -> bool:
        """Then α = 0 is an ensemble, and cells that share their starts are not independent."""
        return has_ensemble_baseline(self._measures)

    def map_of(self, activation: str, filter: str | None = None) -> xr.Dataset:
        """The measures over (I0, alpha, trajectory). NaN if the cube lacks the filter."""
        part, filter = self._measures.sel(activation=activation), filter or self.filter
        if filter not in part["filter"].values:
            part = part.reindex(filter=[filter])
        return part.sel(filter=filter).transpose("I0", "alpha", "trajectory")

    def runs(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by (I0, alpha, trajectory). Empty if the cube lacks the filter."""
        if (key := (activation, filter or self.filter)) not in self._runs:
            self._runs[key] = self.map_of(*key).reset_coords(drop=True).to_dataframe().dropna()
        return self._runs[key]

    def mean_change(self, changes: pd.Series) -> Effect:
        """Of runs in several cells. Those from one random start count as one."""
        if self.has_random_starts:
            changes = changes.groupby("trajectory").mean()
        return Effect.mean_of(changes)

    def pool_cells(self, terms: Floats, cells: pd.DataFrame, y: str) -> Effect:
        """The mean of `terms`, in which each of the `cells` is added or taken away once."""
        errors = cells[[f"{y}_error", f"{y}_down", f"{y}_up"]].to_numpy(copy=True)
        if len(cells) > len(terms):
            errors[:, 1:] = errors[:, 1:].max(axis=1, keepdims=True)
        # Cells that share their starts may all err the same way.
        total = errors.sum(axis=0) if self.has_random_starts else np.linalg.norm(errors, axis=0)
        error, down, up = total / len(terms)
        n = cells["n"]
        return Effect.around(terms.mean(), error, n.min() - 1, int(n.sum()), (down, up))

    def noisy_labels(self, activation: str) -> pd.DataFrame:
        """The I0 and alpha of each noisy cell that has runs, whether or not it can be judged."""
        labels = self.runs(activation).index.droplevel("trajectory").unique()
        return labels.to_frame(index=False).query("alpha > 0")

    def noiseless(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """r, sigma and c by (I0, trajectory), from the cube or scan with the most values of I0."""
        runs = [
            cube.runs(activation, filter or self.filter).query("alpha == 0").droplevel("alpha")
            for cube in (self, *self.scans_of(activation))
        ]
        return max(runs, key=lambda table: len(table.index.unique("I0")))

    def at_equal_cost(self, activation: str) -> pd.DataFrame:
        """The `cell_table` of the gain over the noiseless front, to which the scans add."""
        scans = [
            scan.map_of(activation, self.filter).drop_attrs() for scan in self.scans_of(activation)
        ]
        return cell_table(self.map_of(activation), scans or True)

    def cells(self, activation: str, filter: str | None = None) -> pd.DataFrame:
        """The `cell_table` of one map. Empty if the cube lacks the filter."""
        return cell_table(self.map_of(activation, filter))


def cell_table(part: xr.Dataset, equal_cost: EqualCost = False) -> pd.DataFrame:
    """A row for each noisy cell of one map that has enough trajectories and a connected baseline.

    A measure y has these columns, in which all sizes are shares of y₀:

    y, y_low, y_high, y_error
        Δy with its interval and error, as in `significance`.
    y_down, y_up, y_least, y_most
        The errors of a rise and of a fall, and the bounds that they give. Verdicts rest on these.
    y_rise, y_fall, y_over, y_under
        One-sided p-values, small where Δy is above 0, below 0, above 2 % and below 2 %.

    `spread` is the standard deviation of r over r₀, between `spread_low` and `spread_high`.
    """
    part = part.transpose("I0", "alpha", "trajectory")
    compared = comparison(part, MEASURES, False, equal_cost)
    n, tests = compared.cells["count"].values, Samples.of(compared).estimates(["I0", "alpha"], 2)
    I0, alpha = np.meshgrid(part["I0"], part["alpha"], indexing="ij")
    kept = (alpha > 0) & (n >= LEAST) & np.isfinite(tests["r"].relative(tests["r"].error))
    columns = {"I0": I0, "alpha": alpha, "n": n}
    columns["coarse"] = compared.cells["coarse"].values if "coarse" in compared.cells else n < 0
    for name, estimate in tests.items():
        low, high = estimate.interval(1 - 2 * TAIL, nonnegative=True)
        tied_jump = ties(part[name].values) * LEAST_JUMP * estimate.y0
        unseen = error_with_unseen(0, estimate.freedom + 1, tied_jump)
        down, up = (
            np.maximum(estimate.error_of_rise, unseen),
            np.maximum(estimate.error_of_fall, unseen),
        )
        t = stats.t.ppf(1 - TAIL, estimate.freedom)
        sizes = {"": estimate.delta, "_low": low, "_high": high, "_error": estimate.error}
        sizes |= {"_down": down, "_up": up}
        sizes |= {"_least": estimate.delta - t * down, "_most": estimate.delta + t * up}
        columns |= {name + key: estimate.relative(size) for key, size in sizes.items()}
        columns |= {f"{name}_rise": estimate.p_of_rise(), f"{name}_fall": estimate.p_of_fall()}
        columns[f"{name}_over"] = estimate.p_of_rise(MARGIN)
        columns[f"{name}_under"] = estimate.p_of_fall(MARGIN)
    table = {key: values[kept] for key, values in columns.items()}
    spreads = _spreads(part["r"].values[kept] / tests["r"].y0[kept, None], n[kept])
    return pd.DataFrame(
        table | dict(zip(("spread", "spread_low", "spread_high"), spreads, strict=True))
    )


def _spreads(r: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's standard deviation, with an interval that holds for runs that are not normal.

    As in Bonett's interval, the error of log s² grows with the kurtosis, here at least a normal
    distribution's. Where runs tie, the upper end also allows for one unseen outcome.
    """
    s, z = std(r), stats.norm.ppf(1 - TAIL)
    with np.errstate(invalid="ignore", divide="ignore"):
        kurtosis = np.fmax(mean((r - mean(r)[:, None]) ** 4) / (s**2 * (n - 1) / n) ** 2, 3)
    small_sample = n / (n - z)
    reach = np.exp(z * small_sample * np.sqrt((kurtosis - (n - 3) / n) / (n - 1)))
    width = highest(r) - lowest(r)
    jump = np.maximum(np.maximum(width, median_above_zero(width)), LEAST_JUMP)
    unseen = z * UNSEEN * ties(r) * jump**2 / n
    variance = small_sample * s**2
    return s, np.sqrt(variance / reach), np.sqrt(variance * reach + unseen)


def effect_in(cell: pd.Series, measure: str = "r") -> Effect:
    value, low, high, least, most = (
        cell[measure + key] for key in ("", "_low", "_high", "_least", "_most")
    )
    return Effect(value, low, high, int(cell["n"]), (low - least, most - high))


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
