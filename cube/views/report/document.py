"""Test every claim, and write the report's page, figures and table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr

from cube.errors import InputError
from cube.views.export import write_csv
from cube.views.figures.sheets import RC
from cube.views.page import Section, write_page
from cube.views.report import noiseless, numerics, thresholds, two_norm
from cube.views.report.drawing import draw
from cube.views.report.evidence import Evidence
from cube.views.report.verdicts import LEAST, Check, Claim
from cube.views.style import save_figure

_INTRO = (
    "The claims of Folz, Mehlhorn and Morigi, Self-organized transport in noisy dynamic networks "
    "(arXiv:2406.13504), tested on the cubes below, whose layouts need "
    "not be the authors'. A claim "
    "holds if all its checks do, and does not hold if any fails. A check is decided only when its "
    f"whole 95 % interval lies on one side of its rule, and cells need {LEAST} trajectories. "
    "Significance holds each map's false discovery rate to 5 %."
)


def _ranked(cubes: Mapping[str, xr.Dataset]) -> list[Evidence]:
    """The main cube, which is the one with the most results, comes first."""
    if not cubes:
        raise InputError("a report needs at least one cube")
    found = [Evidence(name, ds) for name, ds in cubes.items()]
    main = max(found, key=lambda each: each.size)
    return [main, *(each for each in found if each is not main)]


def _claims(cubes: list[Evidence]) -> list[Claim]:
    main, *others = cubes
    return [
        noiseless.independent_of_demand(main),
        noiseless.rising_in_steps(main),
        two_norm.ratio_alone(main),
        two_norm.resonance([each for each in cubes if not numerics.varied_key(main, each)]),
        two_norm.relaxes_back(main),
        thresholds.noise_helps(main),
        thresholds.filters_agree(main),
        numerics.settled(main, others),
    ]


def assess(cubes: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The eight claims, tested on cubes that differ in layout or dynamics."""
    return _claims(_ranked(cubes))


def write_report(cubes: Mapping[str, xr.Dataset], folder: Path) -> list[Claim]:
    """Write index.html, a figure for each claim and checks.csv into a folder."""
    ranked = _ranked(cubes)
    claims = _claims(ranked)
    verdicts = [(f"({claim.letter}) {claim.statement}", claim.verdict) for claim in claims]
    overview = pd.DataFrame(verdicts, columns=["claim", "verdict"])
    sections = [Section("Verdicts", tables=[overview, _inventory(ranked)], links=["checks.csv"])]
    for claim in claims:
        stem = f"claim-{claim.letter}"
        with matplotlib.rc_context(RC):
            if figure := draw(claim):
                save_figure(figure, folder / stem)
        sections.append(
            Section(
                f"({claim.letter}) {claim.statement}",
                [f"Rule: {claim.rule}", *["The cubes have no data for this."] * (not claim.checks)],
                images=[f"{stem}.png"] if figure else [],
                links=[f"{stem}.pdf"] if figure else [],
                tables=[_readable(rows) for rows in (claim.checks, claim.details) if rows],
                badge=claim.verdict,
            )
        )
    rows = [
        (claim.letter, c.label, c.effect.value, c.effect.low, c.effect.high, c.effect.n, c.verdict)
        for claim in claims
        for c in claim.checks
    ]
    columns = ["claim", "check", "effect", "low", "high", "n", "verdict"]
    write_csv(pd.DataFrame(rows, columns=columns), folder / "checks.csv")
    write_page(folder / "index.html", "The paper's claims, put to the test", _INTRO, sections)
    return claims


def _inventory(cubes: list[Evidence]) -> pd.DataFrame:
    keys = {"t_end", "dt", "average", "boundary", "precision"}
    return pd.DataFrame(
        {"cube": each.name, "network": each.ds.attrs["network"], "filter": each.filter}
        | each.settings.dynamics.model_dump(include=keys)
        | {"trajectories": f"{each.size:,}"}
        for each in cubes
    )


def _readable(checks: Sequence[Check]) -> pd.DataFrame:
    def percent(value: float) -> str:
        return f"{round(100 * value, 1) + 0.0:+.1f} %" if np.isfinite(value) else "–"

    return pd.DataFrame(
        {
            "check": check.label,
            "effect": percent(check.effect.value),
            "95 % interval": f"{percent(check.effect.low)} to {percent(check.effect.high)}"
            if check.effect.low < check.effect.high
            else "–",
            "runs": f"{check.effect.n:,}",
            "verdict": check.verdict,
        }
        for check in checks
    )
