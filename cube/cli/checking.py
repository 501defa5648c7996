"""`cube check`."""

import math
from argparse import Namespace
from typing import Any

import pandas as pd
from dask.system import CPU_COUNT

from cube.analysis.metrics import MEASURES
from cube.cli import text
from cube.cli.functions import supplied
from cube.errors import InputError
from cube.sweep.fill.paired import SHORTCUTS, paired_check
from cube.sweep.plan.spec import describe, load_sweep

_HEADER = ["activation", "filter", "I0", "α", "connected", "equal", "run again"]
_HEADER += ["r, %", "σ, %", "c, %", "verdict"]


def check(arguments: Namespace) -> int:
    """Returns 1 if a shortcut is shown to bias a measure."""
    members = load_sweep(arguments.sweep, supplied(arguments)).members
    if not 1 <= arguments.member <= len(members):
        raise InputError(f"--member must be from 1 to {len(members)}, not {arguments.member}")
    member = members[arguments.member - 1]
    if len(members) > 1:
        print(
            f"Member {arguments.member} of {len(members)}: {describe(member.labels)}. "
            "Choose another with --member.\n"
        )
    rows = paired_check(
        member,
        [arguments.only] if arguments.only else SHORTCUTS,
        cells=arguments.cells,
        trajectories=arguments.trajectories,
        solve_every=arguments.solve_every,
        tolerance=arguments.tolerance / 100,
        workers=CPU_COUNT if arguments.workers is None else arguments.workers,
    )
    show(rows, arguments.tolerance)
    return int((rows["verdict"] == "biased").any())


def show(rows: pd.DataFrame, percent: float) -> None:
    """A table for each shortcut, and what follows from it at that tolerance."""
    for shortcut, part in rows.groupby("shortcut", sort=False):
        print(f"{shortcut}: the change of each mean under the same noise, with its 95 % interval\n")
        print(text.table(_HEADER, map(_line, part.itertuples()), left=2))
        print(f"\n{_conclusion(part, percent)}\n")


def _line(row: Any) -> list[str]:
    def bias(name: str) -> str:
        value, reach = getattr(row, name), getattr(row, f"{name}_reach")
        interval = f" ± {100 * reach:.2f}" if row.alpha and not math.isnan(reach) else ""
        return "–" if math.isnan(value) else f"{100 * value:+.2f}{interval}"

    cell = [row.activation, row.filter, f"{row.I0:.6g}", f"{row.alpha:.6g}"]
    counts = [f"{row.connected}/{row.pairs}", f"{row.equal}/{row.pairs}", str(row.run_again)]
    failed = f", {row.failed} failed" if row.failed else ""
    return [*cell, *counts, *map(bias, MEASURES), row.verdict + failed]


def _conclusion(rows: pd.DataFrame, tolerance: float) -> str:
    biased, unclear = ((rows["verdict"] == each).sum() for each in ("biased", "unclear"))
    lines = [f"{rows['equal'].sum():,} of {rows['pairs'].sum():,} backbones are equal."]
    if biased:
        lines += [f"Not safe: a bias is above {tolerance:g} % in {biased} of {len(rows)} rows."]
    if unclear:
        lines += [
            f"Unclear in {unclear} of {len(rows)} rows: a bias above {tolerance:g} % is not ruled "
            "out. More --trajectories narrow the intervals."
        ]
    if not biased and not unclear:
        lines += [f"Every bias is within {tolerance:g} % in these cells."]
    if cut := (rows["connected"] == 0).sum():
        lines += [f"In {cut} of the rows no backbone is connected, so r and σ are 0 there."]
    if rows["run_again"].any():
        lines += ["Trajectories that were run again are right, but gained no time."]
    return "\n".join(lines)
