"""Claims (f) and (g): the activations with a threshold, Hill and ReLU, under noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cube.claims.evidence import Evidence, curve, effect_in, where
from cube.claims.verdicts import (
    FAILS,
    HOLDS,
    MARGIN,
    UNDECIDED,
    Check,
    Claim,
    Effect,
    Panel,
    of_part,
)

#: I0 values that a map needs before it can speak against a range.
_RANGE_POINTS = 5
_DRAWS = 4000
#: How many α a panel shows, unless it needs more.
_CURVES = 5


def _lacking(cubes: list[Evidence]) -> list[Check]:
    missing = [kind for kind in ("hill", "relu") if not any(each.of_kind(kind) for each in cubes)]
    return [Check(f"needs an activation of the kind {kind}", part=kind) for kind in missing]


def with_thresholds(cubes: list[Evidence]) -> Iterator[tuple[str, Evidence, str]]:
    """Each distinct Hill or ReLU activation: what to call it, its cube, and its name there."""
    seen = []
    for each in cubes:
        for name in each.of_kind("hill", "relu"):
            if (key := (name, each.settings.activations[name])) not in seen:
                seen.append(key)
                yield name if len(cubes) == 1 else f"{name} ({each.name})", each, name


def noise_helps(cubes: list[Evidence]) -> Claim:
    checks, maps = _lacking(cubes), []
    for name, cube, key in with_thresholds(cubes):
        cells, activation = cube.cells(key), cube.settings.activations[key]
        raises = f"{name}: noise raises r, σ and c"
        if not len(cells):
            checks.append(
                Check(f"{name}: needs noisy cells with a connected noiseless backbone", part=raises)
            )
            continue
        gains = (cells[["r_sign", "sigma_sign", "c_sign"]] > 0).all(axis=1)
        checks += of_part(raises, [gain_in(name, cells, gains)])
        if gains.any():
            checks += of_part(f"{name}: the spread narrows", [_narrowing(name, cells, gains)])
        if activation.kind == "relu" or activation.n == 2:
            checks += of_part(f"{name}: the ranges widen with α", [_widening(name, cells)])
        maps.append((name, cells, gains, cube.noisy_labels(key)))
    return Claim(
        "f",
        "Hill and ReLU have ranges of I₀ where noise raises r and σ, at higher cost. The spread of "
        "r narrows there, and for Hill with n = 2 and ReLU the ranges widen with α.",
        "Some cell has significant Δr, Δσ and Δc above 0; this fails if no cell of 5 or more I₀ "
        "leaves room for Δr/r₀ ≥ 2 %. The standard deviation of r/r₀ is on average lower in those "
        "cells than in the others at their α. The share of I₀ values "
        "with Δr/r₀ above 2 % is larger "
        "at the highest α than at the lowest; its interval redraws each cell within its error.",
        checks,
        along_I0(maps),
    )


def along_I0(
    maps: list[tuple[str, pd.DataFrame, pd.Series, pd.DataFrame]], y: str = "Δr / r₀ (%)"
) -> list[Panel]:
    """A panel for each name, cells, gains and labels. A label without a cell breaks its curve.

    The panels share a few α, with those that are quoted.
    """
    quoted = [_surest(cells, gains) for _, cells, gains, _ in maps]
    alphas = [cells["alpha"] for _, cells, *_ in maps]
    needed = {cell["alpha"] for cell in quoted}.union(*((a.min(), a.max()) for a in alphas))
    levels, panels = _filled_up(needed, sorted(set().union(*alphas))), []
    for (name, cells, _, labels), cell in zip(maps, quoted, strict=True):
        shown = labels[labels["alpha"].isin(levels)].merge(cells, how="left").sort_values("alpha")
        points = curve(shown, shown["I0"], shown["alpha"].map("α = {:g}".format))
        panels.append(Panel(name, "demand strength I₀", y, points, (cell["I0"], 100 * cell["r"])))
    return panels


def _filled_up(needed: set[float], values: list[float]) -> list[float]:
    """The needed values, and others in the widest gaps between them."""
    taken = [values.index(each) for each in needed]
    while len(taken) < min(_CURVES, len(values)):
        taken.append(max(range(len(values)), key=lambda k: min(abs(k - j) for j in taken)))
    return [values[k] for k in taken]


def _surest(cells: pd.DataFrame, gains: pd.Series) -> pd.Series:
    candidates = cells[gains] if gains.any() else cells
    return candidates.iloc[candidates["r_low"].argmax()]


def gain_in(name: str, cells: pd.DataFrame, gains: pd.Series) -> Check:
    none = cells["I0"].nunique() >= _RANGE_POINTS and (cells["r_high"] < MARGIN).all()
    cell = _surest(cells, gains)
    label = f"{name}: Δr/r₀ at {where(cell)}; {gains.sum()} of {len(cells)} cells gain"
    return Check(label, effect_in(cell), HOLDS if gains.any() else FAILS if none else UNDECIDED)


def _narrowing(name: str, cells: pd.DataFrame, gains: pd.Series) -> Check:
    label = f"{name}: spread of r/r₀ in the gaining cells, less that in the others"
    inside, outside = cells[gains], cells[~gains & cells["alpha"].isin(cells[gains]["alpha"])]
    if min(len(inside), len(outside)) < 2:
        return Check(f"{label}; needs two cells of each")
    effect = Effect.around(
        inside["spread"].mean() - outside["spread"].mean(),
        np.hypot(inside["spread"].sem(), outside["spread"].sem()),
        min(len(inside), len(outside)) - 1,
        int(inside["n"].sum() + outside["n"].sum()),
    )
    return Check(label, effect, effect.below(0), unit="difference")


def _widening(name: str, cells: pd.DataFrame) -> Check:
    ends = [cells[cells["alpha"] == alpha] for alpha in cells["alpha"].agg(["min", "max"])]
    shared = np.intersect1d(ends[0]["I0"], ends[1]["I0"])
    if len(shared) < _RANGE_POINTS or cells["alpha"].nunique() < 2:
        return Check(f"{name}: widening needs {_RANGE_POINTS} values of I₀ at two α")
    low, high = (end[end["I0"].isin(shared)] for end in ends)
    rng = np.random.default_rng(0)
    drawn = [
        (rng.normal(end["r"], end["r_error"], (_DRAWS, len(end))) > MARGIN).mean(axis=1)
        for end in (low, high)
    ]
    lower, upper = np.quantile(drawn[1] - drawn[0], [0.025, 0.975])
    value = (high["r"] > MARGIN).mean() - (low["r"] > MARGIN).mean()
    effect = Effect(value, lower, upper, int(low["n"].sum() + high["n"].sum()))
    label = (
        f"{name}: share of I₀ that gain, α = {high['alpha'].max():g} less {low['alpha'].max():g}"
    )
    return Check(label, effect, effect.above(0), unit="difference")


def filters_agree(cubes: list[Evidence]) -> Claim:
    checks, agree = _lacking(cubes), "the filters agree"
    for name, cube, key in with_thresholds(cubes):
        plain, cutoff, relaxed = (
            cube.runs(key, each).query("alpha > 0")["r"]
            for each in ("disparity", "cutoff", "deterministic")
        )
        for part, label, change in (
            (agree, "r by cutoff against disparity", _relative(cutoff, plain)),
            (agree, "r by deterministic against disparity", _relative(relaxed, plain)),
            (
                "runs end near fixed points",
                "size of the change of r on relaxing",
                _relative(relaxed, plain).abs(),
            ),
        ):
            effect = Effect.mean_of(change)
            checks.append(Check(f"{name}: {label}", effect, effect.negligible(), part))
    return Claim(
        "g",
        "For Hill and ReLU the three filters agree, and noisy runs end near fixed points of the "
        "noiseless dynamics.",
        "Trajectory by trajectory, r under the other filters differs from r under the disparity "
        "filter by less than 2 % of the larger, on average. A run counts as near a fixed point if "
        "the noiseless run from it changes r little: by less than 2 % on "
        "average, whatever the sign.",
        checks,
    )


def _relative(other: pd.Series, reference: pd.Series) -> pd.Series:
    """Over the larger of the two, so that a backbone that falls apart counts as −100 %."""
    other, reference = other.align(reference, join="inner")
    return ((other - reference) / np.maximum(other, reference)).fillna(0)
