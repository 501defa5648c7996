"""Significance and resonances of Δ-maps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # Its parts load on first use.
import xarray as xr

from cube.analysis.ensembles import AT_EQUAL_COST
from cube.analysis.equal_cost import EqualCost, check_gain, is_at_equal_cost
from cube.analysis.error_bars import adjust, by_map
from cube.analysis.metrics import get_measure
from cube.analysis.recorded import require
from cube.analysis.reductions import measure_names, refuse_clashes, require_measure
from cube.analysis.samples import Samples, samples_in
from cube.support.errors import InputError, notices

_LONG_NAMES = {
    "delta": "Δ",
    "error": "standard error of Δ",
    "low": "lower end of the confidence interval",
    "high": "upper end of the confidence interval",
    "p": "two-sided p-value of Δ = 0",
    "q": "p-value adjusted for the map's false discovery rate",
    "significant": "whether Δ stands out from the noise",
    "gain": "whether Δ is above 0, by the one-sided test, and over a connected network",
}


def significance(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    connected_only: bool = False,
    relative: bool = False,
    equal_cost: EqualCost = False,
) -> xr.Dataset:
    """Δ with its `error`, interval (`low`, `high`), `p`, `q`, `significant` and `gain`.

    The measures lie along `measure`. Intervals are Student's, and with random starts those of the
    differences between trajectories of one number. Backbones often take few distinct values, and a
    small sample then misses the rare ones, so the error of a cell with ties grows by what one
    unseen outcome could change.

    A map is all the (I0, α) cells that share every other label. `significant` marks changes of
    either sign, and `gain` rises alone. Each holds the map's false discovery rate to at most
    1 − `confidence` (Benjamini–Hochberg). To ask where a measure rises, read `gain`: among the
    significant cells, real losses make room for false gains. A rise is never a `gain` where it only
    mends a disconnected baseline, or where the conductivities show that the network has died out
    and the backbones are noise. This computes at once.

    Parameters
    ----------
    ds
        As for `delta`.
    confidence
        The intervals' level, between 0 and 1.
    connected_only, relative, equal_cost
        As for `delta`. At equal cost, the test is of each trajectory's gain over the front.
    """
    require(ds, "significance", ["r"], ["alpha", "trajectory"])
    names = measure_names(ds)
    check_confidence(confidence)
    samples = samples_in(ds, names, connected_only, equal_cost)
    return significance_of(samples, confidence, relative).assign_attrs(ds.attrs)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")


def significance_of(
    samples: Samples,
    confidence: float,
    relative: bool = False,
    across: Sequence[str] = (),
    exact_baseline: bool = True,
) -> xr.Dataset:
    """`significance`, of reduced cells. A map also spans the dimensions `across`.

    Against an `exact_baseline`, the interval of a measure that is never negative ends at −y₀.
    """
    cells = samples.cells["count"]
    refuse_clashes("significance", [*cells.coords, "measure", *_LONG_NAMES, *samples.cells])
    map_dims = [dim for dim in ("I0", "alpha", *across) if dim in cells.dims]
    dims = [*(dim for dim in cells.dims if dim not in map_dims), *map_dims]
    maps = []
    for name, tests in samples.estimates(dims, len(map_dims)).items():
        low, high = tests.interval(confidence, exact_baseline and get_measure(name).nonnegative)
        sizes = {"delta": tests.delta, "error": tests.error, "low": low, "high": high}
        if relative:
            sizes = {key: tests.relative(size) for key, size in sizes.items()}
        q = by_map(adjust, p := tests.p_of_change(), len(map_dims))
        # At one tail's share of the rate, so that every gain is also significant.
        gain = by_map(adjust, tests.p_of_rise(), len(map_dims)) <= (1 - confidence) / 2
        maps.append(sizes | {"p": p, "q": q, "significant": q <= 1 - confidence, "gain": gain})
    variables = {
        key: (
            ["measure", *dims],
            np.stack([one_map[key] for one_map in maps]),
            {"long_name": long_name},
        )
        for key, long_name in _LONG_NAMES.items()
    }
    result = xr.Dataset(variables, cells.coords).transpose("measure", *cells.dims)
    if "coarse" in samples.cells:
        result["delta"].attrs["long_name"] += AT_EQUAL_COST
    return result.assign_coords(measure=pd.Index(list(samples.measures), dtype=object)).assign(
        samples.cells
    )


def resonances(
    ds: xr.Dataset,
    measure: str = "r",
    confidence: float = 0.95,
    *,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
) -> pd.DataFrame:
    """The regions of the I0–α plane where noise raises a measure, a row each.

    It finds rises, which for cost or dissipation are no help. For falls, pass the negative.

    A region is a set of neighbouring cells that `significance` marks with `gain`. Its best cell has
    the highest lower bound, which favours lucky cells less than the highest mean would. The columns
    `gain`, `low` and `high` are Δ and its interval there, and `relative_gain` is Δ / abs(y₀).

    Parameters
    ----------
    ds
        As for `delta`.
    measure
        Any numeric variable along `trajectory`.
    confidence
        As for `significance`.
    connected_only, equal_cost
        As for `delta`. At equal cost, the column `coarse` says whether the noiseless front is too
        coarse at the best cell.
    """
    require(ds, "resonances", [require_measure(ds, measure), "I0"], ["alpha", "trajectory"])
    check_confidence(confidence)
    flags = []
    if is_at_equal_cost(equal_cost):
        measure, flags = check_gain(measure), ["coarse"]
    if measure in ("c", "dissipation"):
        notices.warning(
            f"resonances finds where {measure} rises, which is no help; for where it falls, pass "
            f'ds.assign(saving=-ds.{measure}) and "saving"'
        )
    samples = samples_in(ds, [measure], connected_only, equal_cost)
    tests = significance_of(samples, confidence).sel(measure=measure, drop=True)
    is_spurious = samples.field(measure, "spurious") == 1
    rises = (is_spurious & tests["significant"] & (tests["delta"] > 0)).sum().item()
    if rises:
        notices.info(
            f"{measure} also rises in {rises:,} cells whose noiseless backbone is disconnected, or "
            "whose network has died out; that is no gain"
        )
    extent = ["cells", "I0_min", "I0_max", "alpha_min", "alpha_max"]
    peak = ["best_I0", "best_alpha", "gain", "low", "high", "relative_gain", "connected"]
    refuse_clashes("resonances", [*tests.coords, *extent, *peak, "y0", "sampled"])
    tests = tests.assign(y0=samples.field(measure, "y0"))
    chosen = [key for key, coord in tests.coords.items() if not coord.ndim]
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
        helps = plane["gain"].transpose("I0", "alpha")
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
                    best["delta"] / abs(best["y0"]) if best["y0"] else np.nan,
                    *best[["connected", *flags]],
                ]
            )
    return pd.DataFrame(rows, columns=[*outer, *extent, *peak, *flags])
