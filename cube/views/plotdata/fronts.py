"""The cost–robustness plane and its Pareto front."""

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.filters import Mask
from cube.errors import InputError
from cube.network.graph import Floats


def trade_offs(cells: xr.Dataset, measure: str, means: bool) -> pd.DataFrame:
    """A row for each computed trajectory or cell, by rising cost. `front` marks the best."""
    points = cells[[measure, "c"]].reset_coords(drop=True).to_dataframe().dropna().reset_index()
    if points.empty:
        raise InputError("no trajectory is computed there yet")
    if means:
        points = points.groupby(["I0", "alpha"], as_index=False)[[measure, "c"]].mean()
    points["front"] = pareto_front(points["c"].to_numpy(), points[measure].to_numpy())
    return points.sort_values("c", ignore_index=True)


def pareto_front(cost: Floats, benefit: Floats) -> Mask:
    """The points that give more than every cheaper one, and more than nothing. Twins count once."""
    order = np.lexsort((-benefit, cost))
    best_before = np.maximum.accumulate(np.append(0, benefit[order]))[:-1]
    front = np.zeros(len(cost), bool)
    front[order] = benefit[order] > best_before
    return front
