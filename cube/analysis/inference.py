"""Error bars and significance for Δ-maps."""

import numpy as np
import pandas as pd
import scipy  # It loads `stats` on first use, which spares most commands half a second.
import xarray as xr

from cube.analysis.ensembles import baseline, count, counted, delta, measure_names, per_cell, std
from cube.analysis.metrics import check_measure
from cube.analysis.recorded import require
from cube.errors import InputError
from cube.network.graph import Floats

#: Values within this share of each other differ by rounding alone.
ROUNDING = 1e-10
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
) -> xr.Dataset:
    """Δ with its `error`, interval (`low`, `high`), `p`, `q` and `significant`, along `measure`.

    Intervals are Student's. Backbones often take few distinct values, and a small sample then
    misses the rare ones, so the error of a cell with ties grows by what one unseen outcome could
    change. A map is all the (I0, α) cells of one measure, filter and activation: `significant`
    holds its false discovery rate to 1 − `confidence` (Benjamini–Hochberg). This computes at once.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
    require(ds, "significance", ["r"], ["alpha", "trajectory"])
    names = measure_names(ds)
    ds = ds[names].compute()
    change = delta(ds, connected_only=connected_only)
    freedom = change["count"].where(change["count"] > 1) - 1
    reach = xr.apply_ufunc(scipy.stats.t.ppf, (1 + confidence) / 2, freedom).where(
        ds["alpha"] > 0, 0
    )
    map_dims = [dim for dim in ("I0", "alpha") if dim in ds.dims]

    maps = []
    for name in names:
        y0 = baseline(ds, name)
        error = _error(counted(ds, name, connected_only), y0, map_dims)
        error = error.where(ds["alpha"] > 0, 0).where(change[name].notnull())
        value = change[name].where(~(abs(change[name]) <= ROUNDING * abs(y0)), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = (abs(value) / error).where(value != 0, 0)
        p = 2 * xr.apply_ufunc(scipy.stats.t.sf, t, freedom.where(ds["alpha"] > 0))
        q = xr.apply_ufunc(
            _adjust, p, input_core_dims=[map_dims], output_core_dims=[map_dims], vectorize=True
        )
        sizes = {"delta": value, "error": error}
        sizes |= {"low": value - reach * error, "high": value + reach * error}
        if relative:
            sizes = {key: size / y0.where(y0 != 0) for key, size in sizes.items()}
        maps.append(xr.Dataset(sizes | {"p": p, "q": q, "significant": q <= 1 - confidence}))
    result = xr.concat(maps, pd.Index(names, name="measure", dtype=object))
    result = result.transpose("measure", *change["r"].dims)
    for key, long_name in _LONG_NAMES.items():
        result[key].attrs = {"long_name": long_name}
    return result.assign(change[["connected", "count"]]).assign_attrs(ds.attrs)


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
    q, tested = np.full(p.shape, np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = scipy.stats.false_discovery_control(p[tested])
    return q


def resonances(ds: xr.Dataset, measure: str = "r", confidence: float = 0.95) -> pd.DataFrame:
    """The regions of the I0–α plane where noise raises a measure significantly, a row each.

    A region is a set of neighbouring cells. Its best cell has the highest lower bound, which
    favours lucky cells less than the highest mean would. `gain`, `low` and `high` are Δ and its
    interval there, and `relative_gain` is Δ / y₀.
    """
    require(ds, "resonances", [check_measure(measure), "I0"], ["alpha", "trajectory"])
    ds = ds[list({measure, "r"})].compute()
    tests = significance(ds, confidence).sel(measure=measure, drop=True)
    tests["y0"] = baseline(ds, measure)
    tests = tests.expand_dims(
        [d for d in ("filter", "activation", "I0") if d in tests.coords and d not in tests.dims]
    )
    outer = [str(dim) for dim in tests.dims if dim not in ("I0", "alpha")]
    rows = []
    for index in np.ndindex(*(tests.sizes[dim] for dim in outer)):
        plane = tests.isel(dict(zip(outer, index, strict=True))).sortby(["I0", "alpha"])
        for dim in ("I0", "alpha"):
            plane = plane.dropna(dim, how="all", subset=["p"])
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
                    best["connected"],
                ]
            )
    extent = ["cells", "I0_min", "I0_max", "alpha_min", "alpha_max"]
    peak = ["best_I0", "best_alpha", "gain", "low", "high", "relative_gain", "connected"]
    return pd.DataFrame(rows, columns=[*outer, *extent, *peak])
