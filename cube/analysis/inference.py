"""Error bars and significance for Δ-maps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # Its parts load on first use. `stats` is avoided, as it takes half a second.
import xarray as xr

from cube.analysis.ensembles import (
    AT_EQUAL_COST,
    Comparison,
    comparison,
    count,
    measure_names,
    per_cell,
    std,
)
from cube.analysis.equal_cost import EqualCost, check_gain, wanted
from cube.analysis.front import ROUNDING
from cube.analysis.metrics import check_measure
from cube.analysis.recorded import require
from cube.errors import InputError
from cube.network.graph import Floats

#: An outcome that n trajectories all missed may have a chance of up to ln(40) / n (97.5 %).
#: Over 1.96, that is its weight in a standard error.
_UNSEEN = np.log(40) / 1.96

_LONG_NAMES = {
    "delta": "Δ",
    "error": "standard error of Δ",
    "low": "lower end of the confidence interval",
    "high": "upper end of the confidence interval",
    "p": "two-sided p-value of Δ = 0",
    "q": "p-value adjusted for the map's false discovery rate",
    "significant": "whether Δ stands out from the noise",
}


def significance(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    connected_only: bool = False,
    relative: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Δ with its `error`, interval (`low`, `high`), `p`, `q` and `significant`, along `measure`.

    Intervals are Student's. Backbones often take few distinct values, and a small sample then
    misses the rare ones, so the error of a cell with ties grows by what one unseen outcome could
    change. A map is all the (I0, α) cells that share every other label: `significant` holds its
    false discovery rate to 1 − `confidence` (Benjamini–Hochberg). This computes at once.

    With `equal_cost`, as in `delta`, the test is of each trajectory's gain over the front.
    """
    require(ds, "significance", ["r"], ["alpha", "trajectory"])
    names = measure_names(ds)
    check_confidence(confidence)
    found = comparison(ds[names].compute(), names, connected_only, equal_cost)
    return inferred(found, confidence, relative).assign_attrs(ds.attrs)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")


def inferred(
    found: Comparison,
    confidence: float,
    relative: bool = False,
    across: Sequence[str] = (),
    exact_baseline: bool = True,
) -> xr.Dataset:
    """`significance`, of a comparison in memory. A map also spans the dimensions `across`.

    No measure is negative, so against an `exact_baseline` an interval ends at −y₀.
    """
    n = found.cells["count"]
    freedom, noisy = n.where(n > 1) - 1, n["alpha"] > 0
    reach = xr.apply_ufunc(scipy.special.stdtrit, freedom, (1 + confidence) / 2).where(noisy, 0)
    map_dims: list[str] = [dim for dim in ("I0", "alpha", *across) if dim in n.dims]

    maps = []
    for name, y0 in found.y0.items():
        change = found.change(name)
        error = _error(found.y[name], y0, map_dims).where(noisy, 0).where(change.notnull())
        value = change.where(~(abs(change) <= ROUNDING * abs(y0)), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = (abs(value) / error).where(value != 0, 0)
        p = 2 * xr.apply_ufunc(scipy.special.stdtr, freedom.where(noisy), -t)
        q = xr.apply_ufunc(
            _adjust, p, input_core_dims=[map_dims], output_core_dims=[map_dims], vectorize=True
        )
        below = np.minimum(reach * error, abs(value + y0)) if exact_baseline else reach * error
        sizes = {"delta": value, "error": error}
        sizes |= {"low": value - below, "high": value + reach * error}
        if relative:
            sizes = {key: size / y0.where(y0 != 0) for key, size in sizes.items()}
        maps.append(xr.Dataset(sizes | {"p": p, "q": q, "significant": q <= 1 - confidence}))
    result = xr.concat(maps, pd.Index(list(found.y0), name="measure", dtype=object))
    result = result.transpose("measure", *n.dims)
    for key, long_name in _LONG_NAMES.items():
        result[key].attrs = {"long_name": long_name}
    result["delta"].attrs["long_name"] += AT_EQUAL_COST * ("coarse" in found.cells)
    return result.assign(found.cells)


def _error(y: xr.DataArray, y0: xr.DataArray, map_dims: list[str]) -> xr.DataArray:
    """√(s²/n + (1.88 τ R / n)²), with τ the share of ties and R the size of a jump.

    R is the cell's range, y₀ included, or if larger the median range of the map's varying cells.
    """
    n = per_cell(count, y).clip(min=1)
    top = per_cell(lambda v: np.fmax.reduce(v, axis=-1), y)
    bottom = per_cell(lambda v: np.fmin.reduce(v, axis=-1), y)
    jump = np.maximum(top, y0) - np.minimum(bottom, y0)
    typical = xr.apply_ufunc(
        lambda seen: np.median(seen[seen > 0]) if (seen > 0).any() else 0.0,
        xr.where(top - bottom > ROUNDING * abs(top), top - bottom, 0),
        input_core_dims=[map_dims],
        vectorize=True,
    )
    unseen = _UNSEEN * per_cell(_ties, y) * np.maximum(jump, typical) / n
    return (per_cell(std, y) ** 2 / n + unseen**2) ** 0.5


def _ties(y: Floats) -> Floats:
    """0 where all values differ, and 1 where all are equal."""
    ordered = np.sort(y, axis=-1)
    equal = np.diff(ordered, axis=-1) <= ROUNDING * np.abs(ordered[..., 1:])
    return equal.sum(axis=-1) / np.maximum(count(y) - 1, 1)


def _adjust(p: Floats) -> Floats:
    """Benjamini–Hochberg: of m known values, the k-th least gets the least m pⱼ / j for j ≥ k."""
    m, q = np.count_nonzero(~np.isnan(p)), np.full(p.size, np.nan)
    order = np.argsort(p, axis=None)[:m][::-1]
    q[order] = np.minimum.accumulate(p.flat[order] * (m / np.arange(m, 0, -1)))
    return q.reshape(p.shape)


def resonances(
    ds: xr.Dataset, measure: str = "r", confidence: float = 0.95, *, equal_cost: EqualCost = False
) -> pd.DataFrame:
    """The regions of the I0–α plane where noise raises a measure significantly, a row each.

    A region is a set of neighbouring cells. Its best cell has the highest lower bound, which
    favours lucky cells less than the highest mean would. `gain`, `low` and `high` are Δ and its
    interval there, and `relative_gain` is Δ / y₀. With `equal_cost`, as in `delta`, `coarse` says
    whether the noiseless front is too coarse at that cell.
    """
    require(ds, "resonances", [check_measure(measure), "I0"], ["alpha", "trajectory"])
    check_confidence(confidence)
    needed, flags = {measure, "r"}, []
    if wanted(equal_cost):
        needed, flags = {check_gain(measure), "r", "c"}, ["coarse"]
    found = comparison(ds[list(needed & set(ds))].compute(), [measure], False, equal_cost)
    tests = inferred(found, confidence).sel(measure=measure, drop=True).assign(y0=found.y0[measure])
    chosen = [key for key, each in tests.coords.items() if not each.ndim]
    tests = tests.expand_dims(
        sorted(chosen, key=lambda key: (key != "filter", key != "activation"))
    )
    outer = [str(dim) for dim in tests.dims if dim not in ("I0", "alpha")]
    rows = []
    for index in np.ndindex(*(tests.sizes[dim] for dim in outer)):
        plane = tests.isel(dict(zip(outer, index, strict=True))).sortby(["I0", "alpha"])
        # A cell without a gain at equal cost still parts the regions on its two sides.
        plane["sampled"] = plane["count"].where((plane["count"] > 1) & (plane["alpha"] > 0))
        for dim in ("I0", "alpha"):
            plane = plane.dropna(dim, how="all", subset=["sampled" if flags else "p"])
        helps = (plane["significant"] & (plane["delta"] > 0)).transpose("I0", "alpha")
        regions, n_regions = scipy.ndimage.label(helps.values, np.ones((3, 3)))
        table = plane.to_dataframe(["I0", "alpha"]).reset_index()
        for region in range(1, n_regions + 1):
            cells = table[regions.ravel() == region]
            best = cells.iloc[cells["low"].argmax()]
            rows.append(
                [
                    *(plane[dim].item() for dim in outer),
                    len(cells),
                    *cells["I0"].agg(["min", "max"]),
                    *cells["alpha"].agg(["min", "max"]),
                    *best[["I0", "alpha", "delta", "low", "high"]],
                    best["delta"] / best["y0"] if best["y0"] else np.nan,
                    *best[["connected", *flags]],
                ]
            )
    extent = ["cells", "I0_min", "I0_max", "alpha_min", "alpha_max"]
    peak = ["best_I0", "best_alpha", "gain", "low", "high", "relative_gain", "connected"]
    return pd.DataFrame(rows, columns=[*outer, *extent, *peak, *flags])
