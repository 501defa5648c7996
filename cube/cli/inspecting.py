"""`cube status`, `summary`, `catalog` and `export`."""

import collections
import sys
from argparse import Namespace
from pathlib import Path

from cube import analysis
from cube import catalog as named
from cube.cli import text
from cube.cli.selecting import selected
from cube.errors import InputError, notices
from cube.sweep import open_cube
from cube.sweep.plan import selection
from cube.sweep.plan.plan import DIMS
from cube.sweep.store.location import Location
from cube.sweep.store.status import Status, status_of
from cube.sweep.store.store import CubeStore
from cube.views import export as exporting


def status(arguments: Namespace) -> None:
    store = CubeStore(Location.of(arguments.store))
    found, settings = status_of(store), store.header.settings
    shape = " × ".join(f"{size} {dim}" for size, dim in zip(store.axes.shape, DIMS, strict=True))
    print(f"{settings.name} on {settings.network}: {shape}, {text.size(found.size)} on disk\n")
    rows = [
        *found.counts.items(),
        ("total", tuple(map(sum, zip(*found.counts.values(), strict=True)))),
    ]
    cells = [[name, *(f"{count:,}" for count in counts)] for name, counts in rows]
    print(text.table(["activation", "done", "pending", "failed"], cells))
    if found.failures:
        print("\n" + "\n".join(failure_lines(found)))


def failure_lines(found: Status) -> list[str]:
    """A line for each of the commonest causes, with the first trajectory that it struck."""
    first = {cause: label for label, cause in sorted(found.failures.items(), reverse=True)}
    return [
        "{:,} × {} (first: {}, I0 = {:g}, alpha = {:g}, trajectory {})".format(
            n, cause, *first[cause]
        )
        for cause, n in collections.Counter(found.failures.values()).most_common(10)
    ]


def summary(arguments: Namespace) -> None:
    ds = open_cube(arguments.store)
    if "trajectory" in selection.parse(arguments.select):
        raise InputError("--select: a summary is over all trajectories of a cell")
    ds = ds.drop_vars([name for name in ds.data_vars if "edge" in ds[name].dims])
    part = selected(ds, arguments.select)
    # The front is that of the whole cube, whichever I0 are listed.
    fronts = [ds, *map(open_cube, arguments.front)]
    cells = analysis.summary(
        ds.sel({dim: part[dim] for dim in ds["r"].dims if dim not in ("alpha", "trajectory")}),
        connected_only=arguments.connected_only,
        equal_cost=fronts if arguments.equal_cost or arguments.front else False,
    )
    cells = cells[cells["alpha"].isin(part["alpha"].values)]
    if cells.empty:
        notices.info("no trajectory is computed there yet")
    if arguments.csv == "-":
        sys.stdout.write(exporting.csv_text(cells))
    elif arguments.csv:
        exporting.write_csv(cells, Path(arguments.csv))
        print(f"{arguments.csv}: {len(cells):,} rows")
    elif not cells.empty:
        print(text.summary_table(cells))


def catalog(arguments: Namespace) -> None:
    if arguments.intake:
        stores = arguments.stores or sorted(map(str, Path().glob("*.zarr")))
        if not stores:
            raise InputError("there is no *.zarr in this folder; name the stores to list")
        exporting.write_intake(stores, Path(arguments.intake))
        print(f"{arguments.intake}: {len(stores)} cubes")
        return
    if arguments.stores:
        raise InputError("stores are listed only with --intake FILE")
    for kind in ("sweep", "network"):
        rows = [[name, named.describe(path)] for name, path in named.entries(kind).items()]
        print(text.table([kind.upper(), ""], rows, left=2), end="\n\n" if kind == "sweep" else "\n")
