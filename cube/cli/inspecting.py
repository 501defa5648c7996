"""`cube status`, `summary` and `catalog`."""

import collections
import json
import sys
from argparse import Namespace
from pathlib import Path

from cube import analysis
from cube import catalog as named
from cube.analysis.ensembles import measure_names, with_room_for_baseline
from cube.analysis.members import member_attrs, member_dims
from cube.analysis.recorded import require
from cube.cli import text
from cube.cli.selecting import opened, selected
from cube.errors import InputError, notices
from cube.sweep.plan import selection
from cube.sweep.store.location import Location
from cube.sweep.store.reading import read_whole, scans_beside
from cube.sweep.store.status import failures_in, status_of
from cube.views import files
from cube.views.intake import write_intake


def status(arguments: Namespace) -> None:
    location = Location.of(arguments.store)
    ds = read_whole(location)
    found, sweep = status_of(ds), json.loads(ds.attrs["sweep"])
    shape = " × ".join(f"{size} {dim}" for dim, size in ds["status"].sizes.items())
    name, network = sweep.get("name", "a run"), ds.attrs.get("network", "several networks")
    print(f"{name} on {network}: {shape}, {text.size(location.size())} on disk\n")
    rows = [
        *found.counts.items(),
        ("total", tuple(map(sum, zip(*found.counts.values(), strict=True)))),
    ]
    cells = [[name, *(f"{count:,}" for count in counts)] for name, counts in rows]
    print(text.table(["activation", "done", "pending", "failed"], cells))
    if member_dims(ds):
        print(f"\n{found.complete:,} of {len(member_attrs(ds)):,} members are complete")
    if lines := failure_lines(location):
        print("\n" + "\n".join(lines))


def failure_lines(location: Location) -> list[str]:
    """A line for each of the commonest causes, with the first trajectory that it struck."""
    failures = failures_in(location)
    first = {cause: label for label, cause in sorted(failures.items(), reverse=True)}
    return [
        "{:,} × {} (first: {}, I0 = {:g}, alpha = {:g}, trajectory {}{})".format(
            n, cause, *first[cause][:4], "".join(f", {member}" for member in first[cause][4:])
        )
        for cause, n in collections.Counter(failures.values()).most_common(10)
    ]


def summary(arguments: Namespace) -> None:
    ds = opened(arguments.store)
    if "trajectory" in selection.parse(arguments.select):
        raise InputError("--select: a summary is over all trajectories of a cell")
    require(ds, "a summary", ["r"], [])
    ds = with_room_for_baseline(ds[measure_names(ds)])
    part = selected(ds, arguments.select)
    # The front is that of the whole cube, whichever I0 are listed.
    scans = scans_beside(arguments.store, part["filter"].values.tolist())
    fronts = [ds, *scans, *map(opened, arguments.front)]
    cells = analysis.summary(
        ds.sel({dim: part[dim] for dim in ds["r"].dims if dim not in ("alpha", "trajectory")}),
        connected_only=arguments.connected_only,
        equal_cost=fronts if arguments.equal_cost or arguments.front else False,
    )
    cells = cells[cells["alpha"].isin(part["alpha"].values)]
    if cells.empty:
        notices.info("no trajectory is computed there yet")
    if arguments.csv == "-":
        sys.stdout.write(files.csv_text(cells))
    elif arguments.csv:
        files.write_csv(cells, Path(arguments.csv))
        print(f"{arguments.csv}: {len(cells):,} rows")
    elif not cells.empty:
        print(text.summary_table(cells, ds.attrs))


def catalog(arguments: Namespace) -> None:
    if arguments.intake:
        stores = arguments.stores or sorted(map(str, Path().glob("*.zarr")))
        if not stores:
            raise InputError("there is no *.zarr in this folder; name the stores to list")
        write_intake(stores, Path(arguments.intake))
        print(f"{arguments.intake}: {len(stores)} cubes")
        return
    if arguments.stores:
        raise InputError("stores are listed only with --intake FILE")
    for kind in ("sweep", "network"):
        rows = [[name, named.describe(path)] for name, path in named.entries(kind).items()]
        print(text.table([kind.upper(), ""], rows, left=2), end="\n\n" if kind == "sweep" else "\n")
