"""`cube report`."""

from argparse import Namespace
from pathlib import Path

from cube.cli.text import table
from cube.sweep import open_cube
from cube.views.report import write_report


def report(arguments: Namespace) -> None:
    stores = list(dict.fromkeys(arguments.stores))
    names = [Path(store).name.removesuffix(".zarr") for store in stores]
    names = names if len(set(names)) == len(names) else stores
    folder = Path(arguments.out)
    claims = write_report(dict(zip(names, map(open_cube, stores), strict=True)), folder)
    rows = [[f"({claim.letter})", claim.verdict, claim.statement] for claim in claims]
    print(table(["", "verdict", "claim"], rows, left=3))
    print(f"\nThe report is {folder / 'index.html'}")
