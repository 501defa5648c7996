"""`cube report`."""

import re
from argparse import Namespace
from pathlib import Path

from cube.cli.selecting import opened
from cube.cli.text import table
from cube.views.report import write_report


def report(arguments: Namespace) -> None:
    stores = list(dict.fromkeys(arguments.stores))
    names = [re.sub(r"\.(zarr|zip|nc)$", "", Path(store).name) for store in stores]
    names = names if len(set(names)) == len(names) else stores
    folder = Path(arguments.out)
    claims = write_report(dict(zip(names, map(opened, stores), strict=True)), folder)
    rows = []
    for claim in claims:
        rows.append([f"({claim.letter})", claim.verdict, claim.statement])
        if len(set(claim.parts.values())) > 1:
            rows += [["", f"  {verdict}", f"  {part}"] for part, verdict in claim.parts.items()]
    print(table(["", "verdict", "claim"], rows, left=3))
    print(f"\nThe report is {folder / 'index.html'}")
