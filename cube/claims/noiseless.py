"""Claims (a) and (b): the measures without noise."""

import numpy as np
import pandas as pd
from scipy import stats

from cube.analysis.ensembles import SYMBOLS
from cube.analysis.metrics import LONG_NAMES, MEASURES
from cube.claims.evidence import Evidence
from cube.claims.verdicts import FAILS, MARGIN, Check, Claim, Effect, Panel, of_part

#: I0 values that a curve needs before its shape is judged.
_SHAPE_POINTS = 20
#: The I0/κ that a scan must reach before it can speak against a claim about I0 ≫ κ.
_FAR = 10_000


def _panels(main: Evidence, names: list[str]) -> list[Panel]:
    # A disconnected backbone leaves a gap in its curve.
    tables = {name: main.noiseless(name).where(lambda t: t["r"] > 0) for name in names}
    return [
        Panel(
            "",
            "demand strength I₀",
            LONG_NAMES[y],
            pd.concat(
                pd.DataFrame({"curve": name, "x": t.index, "y": t[y]}) for name, t in tables.items()
            ),
        )
        for y in (MEASURES if names else ())
    ]


def independent_of_demand(main: Evidence) -> Claim:
    names, checks = main.of_kind("two_norm"), []
    for name in names:
        table = main.noiseless(name)
        if len(table) < 3 or table.index.max() < 2 * table.index.min() or not table["r"].any():
            checks.append(Check(f"{name}: needs 3 values of I₀ that span a factor of 2"))
            continue
        span = f"I₀ = {table.index.min():g} to {table.index.max():g}"
        for y in MEASURES:
            effect = Effect.exact(np.ptp(table[y]) / table[y].max(), len(table))
            checks.append(
                Check(f"{name}: range of {SYMBOLS[y]} over {span}", effect, effect.negligible())
            )
    return Claim(
        "a",
        "Noiseless two-norm measures do not depend on I₀.",
        "The range of each measure over I₀ is at most 2 % of its largest value.",
        checks,
        _panels(main, names),
    )


def rising_in_steps(main: Evidence) -> Claim:
    names, checks = main.of_kind("hill", "relu"), []
    for name in names:
        table = main.noiseless(name)
        is_relu = main.settings.activations[name].kind == "relu"
        checks += of_part("the measures rise in steps", _shape(name, table[table["r"] > 0]))
        checks += of_part(
            "ReLU levels off" if is_relu else "Hill does not level off",
            [_top(main, name, table["r"])],
        )
    for kind in ("hill", "relu"):
        if not main.of_kind(kind):
            checks.append(Check(f"needs an activation of the kind {kind}", part=kind))
    return Claim(
        "b",
        "Noiseless Hill and ReLU measures rise with I₀ in steps; ReLU levels off for I₀ ≫ κ, and "
        "Hill does not.",
        "Over the connected networks: each measure's rank correlation with I₀ is above 0.8, and "
        "the largest fifth of the changes between neighbouring I₀ makes up over half of all change "
        "in log r. In a scan that reaches I₀ = 0.3, r changes by at most 2 % over their top factor "
        "of 3 in I₀ for ReLU, and rises by more for Hill. A ReLU that still rises counts "
        "against the claim only from I₀ = 10,000 κ.",
        checks,
        _panels(main, names),
    )


def _shape(name: str, table: pd.DataFrame) -> list[Check]:
    if len(table) < _SHAPE_POINTS:
        return [Check(f"{name}: needs {_SHAPE_POINTS} values of I₀ with a connected network")]
    ranks = [stats.spearmanr(table.index, table[y])[0] if np.ptp(table[y]) else 0 for y in MEASURES]
    rise = Effect.exact(min(ranks), len(table))
    changes = np.sort(np.abs(np.diff(np.log(table["r"]))))
    share = changes[-(len(changes) // 5) :].sum() / changes.sum() if changes.any() else 0
    steps = Effect.exact(share, len(table))
    return [
        Check(
            f"{name}: lowest rank correlation of a measure with I₀",
            rise,
            rise.above(0.8),
            unit="number",
        ),
        Check(
            f"{name}: share of the change in the largest steps",
            steps,
            steps.above(0.5),
            unit="share",
        ),
    ]


def _top(main: Evidence, name: str, scan: pd.Series) -> Check:
    """Saturated Hill networks are so even that the disparity filter cuts them apart."""
    r = scan[scan > 0]
    lower = r[r.index <= r.index.max() / 3]
    if not len(lower) or scan.index.max() < 0.3:
        return Check(f"{name}: levelling off needs I₀ up to 0.3")
    effect = Effect.exact(1 - lower.iloc[-1] / r.iloc[-1], 2)
    label = f"{name}: rise of r from I₀ = {lower.index[-1]:.4g} to {r.index[-1]:.4g}"
    activation = main.settings.activations[name]
    if activation.kind != "relu":
        return Check(label, effect, effect.above(MARGIN))
    far = _FAR * (activation.kappa or 0)
    if effect.negligible() == FAILS and r.index[-1] < far:
        return Check(f"{label}; it may level off before I₀ = {far:g}", effect)
    return Check(label, effect, effect.negligible())
