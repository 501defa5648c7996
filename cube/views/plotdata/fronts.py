"""The cost–robustness plane and its Pareto front."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.filters import Mask
from cube.errors import InputError
from cube.network.graph import Floats
from cube.views.plotdata.profiles import bin_borders
from cube.views.plotdata.selecting import measure_label


def trade_offs(cells: Mapping[str, xr.Dataset], measure: str, means: bool) -> pd.DataFrame:
    """A row for each computed trajectory or cell of each activation, by rising cost.

    `front` marks the best. Noiseless runs count whether or not their I0 has a noisy cell.
    The table's `attrs` hold the labels of c and of the measure.
    """
    tables = []
    for name, each in cells.items():
        runs = each[list({measure, "c", "r"})].reset_coords(drop=True).to_dataframe().dropna()
        runs = runs.reset_index().assign(connected=lambda runs: runs["r"] > 0)
        if means:
            runs = runs.drop(columns="trajectory").groupby(["I0", "alpha"], as_index=False).mean()
        tables.append(runs.assign(activation=name))
    points = pd.concat(tables)
    if points.empty:
        raise InputError("no trajectory is computed there yet")
    points["front"] = pareto_front(points["c"].to_numpy(), points[measure].to_numpy())
    points = points.sort_values("c", ignore_index=True)
    points.attrs = {key: measure_label(key, each) for key in ("c", measure)}
    return points


def window(points: pd.DataFrame, measure: str) -> list[tuple[float, float]]:
    """The limits of c and the measure: around the noisy runs, with the noiseless ones near them.

    A wide scan, or one disconnected backbone, would squeeze those into a corner.
    """
    whole = points[points["connected"] > 0] if points["connected"].any() else points
    noisy = whole[whole["alpha"] > 0] if whole["alpha"].any() else whole
    near = whole[whole["c"].between(noisy["c"].min() / 1.25, noisy["c"].max() * 1.25)]
    borders = (bin_borders(near[key].to_numpy(), 1) for key in ("c", measure))
    return [(float(low), float(high)) for low, high in borders]


def pareto_front(cost: Floats, benefit: Floats) -> Mask:
    """The points that give more than every cheaper one, and more than nothing. Twins count once."""
    order = np.lexsort((-benefit, cost))
    best_before = np.maximum.accumulate(np.append(0, benefit[order]))[:-1]
    front = np.zeros(len(cost), bool)
    front[order] = benefit[order] > best_before
    return front
