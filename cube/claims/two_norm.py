"""Claims (c), (d) and (e): the two-norm under noise."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cube.analysis import backbone, measures
from cube.analysis.ensembles import SYMBOLS
from cube.analysis.metrics import MEASURES
from cube.claims.evidence import Evidence, cell_table, curve, effect_in, where
from cube.claims.verdicts import (
    FAILS,
    HOLDS,
    MARGIN,
    UNDECIDED,
    Check,
    Claim,
    Effect,
    Panel,
    best,
)

BETAS = (0.10, 0.12, 0.14, 0.16)
#: α/I0 counts as small up to the first, and as large from the second.
_SMALL, _LARGE = 0.002, 0.05
_RATIO = "α / I₀"


def _ratio(cells: pd.DataFrame) -> pd.Series:
    return (cells["alpha"] / cells["I0"]).round(9)


def ratio_alone(main: Evidence) -> Claim:
    checks, panels = [], []
    for name in main.of_kind("two_norm")[:1]:
        cells = main.cells(name)
        groups = [group for _, group in cells.groupby(_ratio(cells)) if len(group) > 1]
        large = cells[_ratio(cells) >= _LARGE]
        for y in MEASURES:
            effect = _between_ends(groups, y)
            label = f"Δ{SYMBOLS[y]}/{SYMBOLS[y]}₀, highest less lowest I₀, {len(groups)} ratios"
            checks.append(Check(label, effect, effect.negligible()))
        for y in MEASURES if len(large) else ():
            cell = large.iloc[_ratio(large).argmax()]
            effect = effect_in(cell, y)
            checks.append(
                Check(f"Δ{SYMBOLS[y]}/{SYMBOLS[y]}₀ at {where(cell)}", effect, effect.below(0))
            )
        if not len(large):
            checks.append(Check(f"needs a cell with α/I₀ of {_LARGE} or more"))
        shown = (
            cells[
                cells["I0"].isin(np.quantile(cells["I0"], np.linspace(0, 1, 6), method="nearest"))
            ]
            if len(cells)
            else cells
        )
        labels = shown["I0"].map("I₀ = {:g}".format)
        panels = [
            Panel(
                "",
                _RATIO,
                f"Δ{SYMBOLS[y]} / {SYMBOLS[y]}₀ (%)",
                curve(shown, _ratio(shown), labels, y),
            )
            for y in MEASURES
        ]
    return Claim(
        "c",
        "With noise, two-norm measures depend on α/I₀ alone, and fall below the noiseless ones at "
        "large α/I₀.",
        "Among cells of equal α/I₀, the highest and the lowest I₀ differ by less than 2 % on "
        "average. At the largest α/I₀, which must reach 0.05, each Δ is below 0.",
        checks,
        panels,
    )


def _between_ends(groups: list[pd.DataFrame], y: str) -> Effect:
    if not groups:
        return Effect()
    ends = pd.concat(group.iloc[[0, -1]] for group in groups)
    return _pooled(np.diff(ends[y])[::2], ends, y)


def _pooled(terms: np.ndarray, cells: pd.DataFrame, y: str) -> Effect:
    """The mean of `terms`, in which each of the independent `cells` is added or taken away once."""
    error = np.sqrt((cells[f"{y}_error"] ** 2).sum()) / len(terms)
    return Effect.around(terms.mean(), error, cells["n"].min() - 1, int(cells["n"].sum()))


def resonance(cubes: list[Evidence]) -> Claim:
    checks: list[Check] = []
    details: list[Check] = []
    curves: dict[float | None, list[pd.DataFrame]] = {}
    for cube in cubes:
        for name in cube.of_kind("two_norm")[:1]:
            maps = _maps_by_beta(cube, name)
            found = {
                beta: _gain(cube.name + (f", β = {beta:g}" if beta else ""), cells)
                for beta, cells in maps.items()
            }
            details += found.values()
            chosen = best(found.values())
            beta = next(key for key, check in found.items() if check is chosen)
            checks += [chosen, *_spread(cube.name, maps[beta])]
            for beta, cells in maps.items():
                cut = cells[cells["I0"] == _fullest(cells)]
                curves.setdefault(beta, []).append(curve(cut, _ratio(cut), cube.name))
    return Claim(
        "d",
        "The two-norm has a range of α with Δr > 0 and Δσ > 0 at lower cost, and the spread of r "
        "shrinks there.",
        "In each cube, for some β, a cell has significant Δr > 0, Δσ > 0 and Δc < 0, and r has a "
        "smaller standard deviation there than at the next lower α without that gain. It fails in "
        "a cube that covers α/I₀ from 0.002 to 0.05 if, for each β with a connected noiseless "
        "backbone, every cell's intervals rule out "
        "Δr/r₀ ≥ 2 %, or Δσ > 0, or Δc < 0. The effect is Δr/r₀ in the most promising cell.",
        checks,
        [
            Panel(f"β = {beta:g}" if beta else "", _RATIO, "Δr / r₀ (%)", pd.concat(curves[beta]))
            for beta in sorted(curves, key=lambda beta: beta or 0)
        ],
        details if len(details) > len(checks) else (),
    )


def _fullest(cells: pd.DataFrame) -> float:
    return float(cells.groupby("I0")["n"].sum().idxmax()) if len(cells) else np.nan


def _maps_by_beta(cube: Evidence, name: str) -> dict[float | None, pd.DataFrame]:
    """The stored map, and its fullest cut filtered again at the other levels."""
    cells = cube.cells(name)
    if cube.filter != "disparity":
        return {None: cells}
    maps: dict[float | None, pd.DataFrame] = {cube.settings.beta(name): cells}
    others = [beta for beta in BETAS if beta not in maps]
    # Not from `cells`, which is empty where the stored level disconnects the baseline.
    sizes = cube.runs(name).query("alpha > 0").groupby("I0").size()
    if len(sizes) and "conductivity" in cube.ds and not cube.ds.attrs.get("thinned"):
        cut = cube.ds[["conductivity"]].sel(activation=name, I0=[sizes.idxmax()])
        cut = cut.assign_coords(cube.ds.drop_dims(["filter", "activation", "I0"]).coords)
        levels = xr.DataArray(others, coords={"beta": others})
        again = measures(cut, backbone(cut, "disparity", beta=levels)).compute(
            scheduler="synchronous"
        )
        maps |= {beta: cell_table(again.sel(beta=beta).reset_coords(drop=True)) for beta in others}
    return dict(sorted(maps.items()))


def _gains(cells: pd.DataFrame) -> pd.Series:
    return (cells["r_sign"] > 0) & (cells["sigma_sign"] > 0) & (cells["c_sign"] < 0)


def _gain(label: str, cells: pd.DataFrame) -> Check:
    if not len(cells):
        return Check(f"{label}: needs noisy cells with a connected noiseless backbone")
    ruled_out = (cells["r_high"] < MARGIN) | (cells["sigma_high"] <= 0) | (cells["c_low"] >= 0)
    covered = _ratio(cells).min() <= _SMALL and _ratio(cells).max() >= _LARGE
    verdict = HOLDS if _gains(cells).any() else FAILS if covered and ruled_out.all() else UNDECIDED
    candidates = next(
        part for part in (cells[_gains(cells)], cells[~ruled_out], cells) if len(part)
    )
    cell = candidates.iloc[candidates["r_low"].argmax()]
    return Check(f"{label}: {where(cell)}", effect_in(cell), verdict)


def _spread(label: str, cells: pd.DataFrame) -> list[Check]:
    """Only where there is a gain: the ratio of standard deviations, less 1, with its F interval."""
    gains = cells[_gains(cells)]
    if not len(gains):
        return []
    cell = gains.iloc[gains["r_low"].argmax()]
    lower = cells[(cells["I0"] == cell["I0"]) & (cells["alpha"] < cell["alpha"]) & ~_gains(cells)]
    if not len(lower) or not lower.iloc[-1]["spread"]:
        return [Check(f"{label}: the spread needs a varying cell at lower α without the gain")]
    other = lower.iloc[-1]
    quantiles = stats.f.ppf([0.975, 0.025], cell["n"] - 1, other["n"] - 1)
    ratio = cell["spread"] / other["spread"]
    low, high = ratio / np.sqrt(quantiles) - 1
    effect = Effect(ratio - 1, low, high, int(cell["n"] + other["n"]))
    return [
        Check(f"{label}: change of spread from α = {other['alpha']:g}", effect, effect.below(0))
    ]


def relaxes_back(main: Evidence) -> Claim:
    checks, panels = [], []
    for name in main.of_kind("two_norm")[:1]:
        relaxed, plain = main.cells(name, "deterministic"), main.cells(name)
        for alpha, cells in relaxed.groupby("alpha"):
            effect = _pooled(cells["r"].to_numpy(), cells, "r")
            checks.append(Check(f"Δr/r₀ at α = {alpha:g}", effect, effect.negligible()))
        if checks:
            cuts = {"deterministic": relaxed, main.filter: plain}
            cuts = {key: each[each["I0"] == _fullest(relaxed)] for key, each in cuts.items()}
            points = pd.concat(curve(cut, _ratio(cut), key) for key, cut in cuts.items())
            panels = [Panel(f"I₀ = {_fullest(relaxed):g}", _RATIO, "Δr / r₀ (%)", points)]
    return Claim(
        "e",
        "The deterministic filter takes the two-norm's Δr back to 0.",
        "At each α, over all I₀, Δr/r₀ under the deterministic filter is within 2 %.",
        checks or [Check("needs noisy two-norm cells with the deterministic filter")],
        panels,
    )
