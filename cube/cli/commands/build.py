"""`cube build`."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cube
from cube.cli import options
from cube.cli.commands.status import failure_lines
from cube.support.errors import InputError, WorkError, notices, without_secrets

if TYPE_CHECKING:
    from cube.sweep.plan.spec import Sweep
    from cube.sweep.store.files.location import Location

SUMMARY = "compute what a cube lacks of a sweep"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sweep",
        nargs="?",
        metavar="SWEEP",
        help="a catalog name or a file (default: the sweep of an existing --store, else demo)",
    )
    parser.add_argument(
        "--store", metavar="PATH", help="a folder or an fsspec URL (default: SWEEP.zarr)"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local workers (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    parser.add_argument("--solver", choices=["compiled", "scipy"], default="compiled")
    options.add_select(parser, "compute only this part and its baselines")
    options.add_activation(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--dry-run", action="store_true", help="estimate the cost, and write nothing")
    mode.add_argument(
        "--verify", action="store_true", help="check every chunk, and redo damaged ones"
    )
    parser.add_argument(
        "--deep",
        nargs="?",
        type=int,
        const=16,
        default=0,
        metavar="N",
        help="with --verify, which it implies: simulate N random trajectories again (default: 16)",
    )


def run(arguments: Namespace) -> None:
    from dask.utils import format_time

    from cube.cli import text
    from cube.support.progress import reporter
    from cube.sweep.fill.building import fill
    from cube.sweep.fill.preparing import resolve_sweep
    from cube.sweep.plan import selection
    from cube.sweep.store.files.location import Location
    from cube.sweep.store.members import read_index

    functions = options.activations(arguments)
    chosen = selection.parse(arguments.select)
    store, name = arguments.store, arguments.sweep
    if name is None and not (store is not None and read_index(Location.of(store))):
        name = "demo"
    sweep = None if name is None else cube.load_sweep(name, functions)
    if store is None:
        assert sweep is not None
        store = _default_store(sweep.settings.name)
    location = Location.of(store)
    if sweep is None:
        sweep = resolve_sweep(name, location, functions)
    if arguments.deep and arguments.dry_run:
        raise InputError("--deep belongs to --verify, not to --dry-run")
    if arguments.dry_run:
        _dry_run(sweep, location, arguments, chosen)
        return

    start = time.monotonic()
    case_notes = {case.get("note") for dim in sweep.dimensions for case in dim.changes.values()}
    if sweep.settings.note and sweep.settings.note not in case_notes:
        notices.info(sweep.settings.note)
    with reporter(True) as report:
        tally = fill(
            sweep,
            location,
            arguments.scheduler,
            workers=arguments.workers,
            solver=arguments.solver,
            selection=chosen,
            check=arguments.verify,
            deep=arguments.deep,
            progress=lambda tally: report("trajectories", tally.finished, tally.total),
        )
    store = without_secrets(store)
    if tally.total:
        taken = format_time(time.monotonic() - start)
        print(f"{store}: {tally.simulated:,} runs simulated, {tally.total:,} measured, in {taken}.")
    else:
        print(f"{store}: nothing to compute.")
    _closing_table(location)
    print(f"\nNext: {text.command_line('explore', store)}")
    if tally.failed:
        causes = "\n".join(failure_lines(location))
        raise WorkError(f"{tally.failed:,} trajectories failed; the rest are stored\n{causes}")


def _default_store(name: str) -> str:
    if not Path(f"{name}.zarr").name.removesuffix(".zarr").strip(". "):
        raise InputError(f"name = {name!r} gives the store no name; change it, or give --store")
    return f"{name}.zarr"


def _dry_run(sweep: "Sweep", location: "Location", arguments: Namespace, chosen: Any) -> None:
    from dask.system import CPU_COUNT
    from dask.utils import format_bytes, format_time

    from cube.sweep.fill.estimate import estimate

    cost = estimate(sweep, location, arguments.solver, chosen)
    workers = max(arguments.workers or CPU_COUNT, 1)
    for warning in cost.warnings:
        notices.warning(warning)
    adaptive = any(g.least != g.most for member in sweep.members for g in member.settings.grid)
    print(f"{sweep.settings.name} on {cost.network!r}")
    if sweep.dimensions:
        sizes = " × ".join(
            f"{len(dimension.changes)} {dimension.name}" for dimension in sweep.dimensions
        )
        print(f"members: {len(sweep.members):,} ({sizes}); that network is the first one's")
    count = f"at most {cost.trajectories:,}" if adaptive else f"{cost.trajectories:,}"
    print(f"trajectories to simulate: {count}")
    if cost.relaxations:
        print(f"runs of the deterministic filter: {cost.relaxations:,}")
    if cost.repeats:
        print(f"stored trajectories to simulate again, for their histories: {cost.repeats:,}")
    wall = format_time(cost.cpu_seconds / workers)
    print(f"CPU time: about {format_time(cost.cpu_seconds)}, or {wall} on {workers} workers")
    print(f"disk: at most {format_bytes(cost.bytes)}")


def _closing_table(location: "Location") -> None:
    """For each activation, the cell with the highest Δr and its baseline."""
    import pandas as pd

    from cube.analysis.members import member_dims
    from cube.cli import text

    ds = cube.open_cube(location.url)
    name = ds["filter"].values[0]
    rows = []
    for activation in ds["activation"].values:  # One at a time, which bounds the memory.
        cells = cube.summary(ds.sel(filter=[name], activation=[activation])).drop(columns="filter")
        if len(cells):
            # Against a disconnected baseline, Δr is 0 or all of r, and says nothing about noise.
            column = cells.groupby([*member_dims(ds), "I0"]).ngroup()
            sound = column.isin(column[(cells["alpha"] == 0) & (cells["r"] > 0)])
            cells = cells[sound] if sound.any() else cells
            noisy = cells[(cells["alpha"] > 0) & cells["delta_r"].notna()]
            best = noisy["delta_r"].idxmax() if len(noisy) else cells["r"].idxmax()
            beside = (column[cells.index] == column[best]) & (cells["alpha"] == 0)
            rows.append(cells[beside | (cells.index == best)])
    if rows:
        table = pd.concat(rows)
        title = "Where noise raises r most, or lowers it least, with the baseline"
        title = title if table["alpha"].any() else "The most robust noiseless networks"
        print(f"\n{title} ({name} filter):\n\n{text.summary_table(table, ds.attrs)}")
        for activation in table["activation"][(table["alpha"] == 0) & (table["r"] == 0)]:
            notices.warning(
                f"{activation}: no noiseless backbone so far is connected; try another I0, or a "
                "milder filter under [filter]"
            )
