"""The difference between two members, trajectory by trajectory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cube.analysis.ensembles import Comparison, baseline, count, mean, measure_names, per_cell
from cube.analysis.inference import check_confidence, inferred
from cube.analysis.recorded import require
from cube.errors import InputError, unknown


def difference(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    gain: bool = False,
    relative: bool = False,
    **pair: Sequence[Any],
) -> xr.Dataset:
    """One member less another, as in `difference(ds, n=(2.0, 1.6))`, in the form of `significance`.

    Members share their noise, so trajectories of one number are paired, and what the noise does to
    both drops out of the interval. The difference is that of the means or, with `gain`, of the Δs.
    `relative` divides by the second member's mean, or with `gain` by its noiseless value. `count`
    is the number of pairs, and `connected` the share in which both backbones are.
    """
    require(ds, "difference", ["r"], ["alpha", "trajectory"])
    check_confidence(confidence)
    names = measure_names(ds)
    first, second = (each.compute() for each in _two(ds[names], pair))
    both = first["r"].notnull() & second["r"].notnull()
    y, y0 = {}, {}
    for name in names:
        change = first[name] - second[name]
        # Around the second member's own level, so that rounding is judged against that.
        if gain:
            y0[name] = baseline(second, name)
            change = change - (baseline(first, name) - y0[name])
        else:
            y0[name] = per_cell(mean, second[name].where(both))
        y[name] = change + y0[name]
    whole = ((first["r"] > 0) & (second["r"] > 0)).where(both)
    cells = {"connected": per_cell(mean, whole), "count": per_cell(count, whole).astype(int)}
    result = inferred(Comparison(y, y0, cells), confidence, relative, exact_baseline=False)
    ((dim, labels),) = pair.items()
    what = "Δ" if gain else "mean"
    result["delta"].attrs["long_name"] = f"{what} at {dim} = {labels[0]}, less that at {labels[1]}"
    return result


def _two(ds: xr.Dataset, pair: dict[str, Sequence[Any]]) -> list[xr.Dataset]:
    dim, labels = next(iter(pair.items()), ("", ()))
    if len(pair) != 1 or isinstance(labels, str) or np.shape(labels) != (2,):
        raise InputError("name one dimension and two of its labels, as in n=(2.0, 1.6)")
    choices = [str(each) for each in ds["r"].dims if each not in ("alpha", "trajectory")]
    if dim not in choices:
        raise InputError(unknown("dimension", dim, choices))
    for label in labels:
        if label not in ds[dim].values.tolist():
            raise InputError(unknown(dim, label, map(str, ds[dim].values)))
    return [ds.sel({dim: label}, drop=True) for label in labels]
