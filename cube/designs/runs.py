"""Runs of the model for a budget: noiseless scans choose the cells, and noise samples them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cube.analysis.backbones import backbone
from cube.analysis.front import Front
from cube.designs.attempts import NOISELESS, NOISY, Candidate
from cube.designs.existing import with_existing
from cube.designs.goal import Goal, measure_design
from cube.network.graph import Network
from cube.support.errors import notices
from cube.support.progress import Report
from cube.sweep.plan.spec import load_sweep
from cube.sweep.store.files.location import Location
from cube.sweep.store.reading import open_cube

if TYPE_CHECKING:
    from distributed import Client

LABELS = ["activation", "I0", "alpha", "trajectory"]

#: The runs only have to propose networks, and every design is measured afresh in float64.
_DYNAMICS = {"precision": "float32", "t_end": 300.0, "solve_every": 10}
#: I0 times the traffic of the least busy terminal: from where it is cut off to where the Hill
#: functions saturate. The two-norm's backbone is the same at any I0.
_HILL, _RELU = np.geomspace(0.03, 10, 16), np.geomspace(0.1, 10, 16)
_SCANS: dict[str, Any] = {"hill_1.6": _HILL, "hill_2": _HILL, "relu": _RELU, "two_norm": [1.0]}
#: α over the largest conductivity of the noiseless run.
_NOISE = (0.001, 0.003, 0.01)
#: For each budget: the activations that get noise, and the trajectories of a cell at effort 1.
_ACTIVATIONS, _TRAJECTORIES = 2, 5


@dataclass
class ModelRuns:
    """A cube that grows, and which of its runs were asked for: a store may hold others too."""

    network: Network
    goal: Goal
    seed: int
    location: Location
    client: "Client"
    report: Report
    grids: list[dict[str, Any]] = field(default_factory=list)
    #: A row for each run that connects every demand, with its labels and measures.
    table: pd.DataFrame = field(init=False)
    _noiseless: pd.DataFrame = field(init=False)

    def scan(self, budgets: Sequence[float]) -> None:
        """Each activation over a wide range of I0, and then more finely around the budgets."""
        network = self.network
        traffic = np.bincount(np.append(network.source, network.sink), np.tile(network.weight, 2))
        least = traffic[network.terminals].min()
        wide = {name: [_digits(f / least, 3) for f in flows] for name, flows in _SCANS.items()}
        self._fill("noiseless scan", [_grid(name, I0) for name, I0 in wide.items()])
        finer, costs = [], np.array(budgets)
        for name, runs in self._noiseless.groupby("activation"):
            y = runs[self.goal.measure].where(runs["r"] > 0)
            front = Front.of(*(column.to_numpy() for column in (runs["I0"], runs["c"], y)))
            if name != "two_norm" and (I0 := {*front.to_refine(costs), *front.to_extend(costs)}):
                finer.append(_grid(name, sorted(I0)))
        self._fill("finer scan", finer)

    def sample(self, budgets: Sequence[float], effort: float) -> None:
        """Noisy runs at the I0 of the activations that came closest to each budget's best."""
        cells, ds = {}, open_cube(self.location.url)
        for budget in budgets:
            ranked = self.ranking(budget, noisy=False).drop_duplicates("activation")
            for run in ranked.head(_ACTIVATIONS).to_dict("records"):
                peak = float(ds["conductivity"].sel({key: run[key] for key in LABELS}).values.max())
                cells[run["activation"], run["I0"]] = [_digits(share * peak, 1) for share in _NOISE]
        count = math.ceil(_TRAJECTORIES * effort)
        self._fill("noisy runs", [_grid(a, [I0], alpha, count) for (a, I0), alpha in cells.items()])

    def ranking(self, budget: float, noisy: bool) -> pd.DataFrame:
        """Those within the budget first, from the best, and then the others from the cheapest."""
        runs = self.table[(self.table["alpha"] > 0) == noisy]
        over = (runs["c"] - budget).clip(lower=0)
        short = (self.goal.floor - runs.get("fault_tolerance", 0 * over)).clip(lower=0)
        keys = runs["c"], -runs["r"], -runs[self.goal.measure], short, over
        return runs.iloc[np.lexsort(keys)].drop_duplicates(["r", "c"])

    def best(self, budget: float, noisy: bool, count: int) -> list[Candidate]:
        ds, kind, candidates = open_cube(self.location.url), NOISY if noisy else NOISELESS, []
        for labels in self.ranking(budget, noisy)[LABELS].head(count).to_dict("records"):
            mask = with_existing(self.network, self.goal.keep, backbone(ds.sel(labels)).values)
            candidates.append(
                Candidate(
                    mask, measure_design(self.network, mask, self.goal.keep), kind, kind, labels
                )
            )
        return candidates

    def _fill(self, phase: str, grids: list[dict[str, Any]]) -> None:
        from cube.sweep.fill.building import fill

        if not grids:
            return
        self.grids += grids
        measures = [self.goal.measure]
        if self.goal.floor:
            measures.append("fault_tolerance")
        keys = {"name": "design", "network": self.network, "seed": self.seed, "measures": measures}
        if self.network.fluctuation is not None:  # Such loads have no one-norm.
            keys["activations"] = {grid["activation"]: {"norm": 2} for grid in self.grids}
        sweep = load_sweep(keys | {"dynamics": _DYNAMICS, "grid": self.grids})

        def show(tally: Any) -> None:
            self.report(phase, tally.finished, tally.total)

        tally = fill(sweep, self.location, self.client, progress=show)
        if tally.failed:
            notices.warning(f"{tally.failed:,} runs failed, and are left out of the design")
        ds = open_cube(self.location.url)[list(sweep.settings.measures)]
        ds = ds.sel(filter=sweep.settings.filters[0]).compute()
        parts = [
            ds.sel(activation=[grid["activation"]], I0=grid["I0"], alpha=grid["alpha"])
            .isel(trajectory=slice(grid["trajectories"]))
            .reset_coords(drop=True)
            .to_dataframe(LABELS)
            for grid in self.grids
        ]
        runs = pd.concat(parts).reset_index().drop_duplicates(LABELS).dropna()
        self._noiseless, self.table = runs[runs["alpha"] == 0], runs[runs["r"] > 0]


def _grid(
    name: Any, I0: list[float], alpha: Sequence[float] = (0.0,), n: int = 1
) -> dict[str, Any]:
    return {"activation": name, "I0": I0, "alpha": list(alpha), "trajectories": n}


def _digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
