"""Fill a cube: fit the store to the sweep, find what is missing, and run it."""

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import xarray as xr

from cube.dynamics.activations import Definition
from cube.support.errors import InputError, notices
from cube.sweep.fill.deep_check import deep_check
from cube.sweep.fill.estimate import announce_repeats
from cube.sweep.fill.preparing import (
    announce_corrections,
    check_sweep,
    mark_plans,
    resolve_sweep,
    setups_for,
    writing_to,
)
from cube.sweep.fill.schedule import Tally, find_backlog, in_turn, selected_parts
from cube.sweep.plan.selection import Selection
from cube.sweep.plan.spec import Sweep, SweepLike
from cube.sweep.store import lease, verify
from cube.sweep.store.files.location import Location
from cube.sweep.store.growth import update_store
from cube.sweep.store.members import Members
from cube.sweep.store.owed import read_owed, settle
from cube.sweep.store.reading import open_cube

if TYPE_CHECKING:
    from distributed import Client


def build(
    sweep: SweepLike | None,
    store: str | os.PathLike[str],
    client: "Client | str | None" = None,
    *,
    workers: int | None = None,
    solver: str = "compiled",
    select: Selection | None = None,
    verify: bool = False,
    activations: Mapping[str, Definition] | None = None,
    deep: int = 0,
) -> xr.Dataset:
    """Compute what the store lacks of the sweep, and open the cube.

    Trajectories that fail are logged, and marked in `status`.

    Parameters
    ----------
    sweep
        A catalog name, a path, or a dict with a sweep file's keys. None resumes the store's own.
    store
        A folder or an fsspec URL.
    client
        A Dask client or a scheduler's address. By default the current client, if there is one.
    workers
        Without a client, the number of local processes. By default there is one for each core.
    solver
        "compiled" or "scipy".
    select
        The part to compute, by dimension, as in ``{"I0": slice(0.02, 0.03)}``.
    verify
        Whether to check every chunk first, and to compute all stored measures again.
    activations
        Custom functions or other definitions, by name.
    deep
        How many stored trajectories to simulate again. If one differs, WorkError is raised.
    """
    location = Location.of(store)
    resolved = resolve_sweep(sweep, location, activations)
    tally = fill(
        resolved,
        location,
        client,
        workers=workers,
        solver=solver,
        selection=select,
        check=verify,
        deep=deep,
    )
    if tally.failed:
        notices.warning(f"{tally.failed:,} trajectories failed; cube status shows why")
    return open_cube(location.url)


def fill(
    sweep: Sweep,
    location: Location,
    client: "Client | str | None" = None,
    *,
    workers: int | None = None,
    solver: str = "compiled",
    selection: Selection | None = None,
    check: bool = False,
    progress: Callable[[Tally], None] = lambda tally: None,
    deep: int = 0,
) -> Tally:
    """`build` for a resolved sweep. It reports to `progress`, and returns what it did."""
    from cube.sweep.fill.cluster import connect, reach
    from cube.sweep.fill.driver import Driver

    if workers is not None and (workers < 1 or client is not None):
        raise InputError(
            "workers must be 1 or more, and cannot be given with a client or scheduler"
        )
    if isinstance(deep, bool) or not isinstance(deep, int) or deep < 0:
        raise InputError(f"deep must be a number of trajectories, not {deep!r}")
    member_index, updates = check_sweep(sweep, location, solver)
    selected_parts(
        selection or {},
        member_index,
        {position: update.header for position, update in updates.items()},
    )
    check, tally = check or bool(deep), Tally()
    with contextlib.ExitStack() as stack:
        given = stack.enter_context(reach(client))
        stack.enter_context(writing_to(location))
        held = stack.enter_context(lease.hold(location))
        if check and (old := Members.find(held.guarded)):
            for store in old.stores.values():
                verify.clear_small_arrays(store)
        members = update_store(held.guarded, sweep)
        stores, setups = members.stores, setups_for(sweep, members, solver)
        headers = {position: store.header for position, store in stores.items()}
        parts = selected_parts(selection or {}, members.index, headers)
        counts = mark_plans(members, {})
        for store in stores.values() if check else ():
            verify.check_states(store)
        if deep:
            deep_check(members, setups, parts, deep)
        debts = {position: owed for position, store in stores.items() if (owed := read_owed(store))}
        payable = {position: setups[position].can_simulate(headers[position]) for position in debts}
        changed, driver = list(stores), None
        while True:
            first = driver is None
            backlogs = {
                position: find_backlog(
                    stores[position],
                    counts[position],
                    parts[position],
                    retry=first,
                    remeasure=first
                    and (check or (position in debts and debts[position].remeasure)),
                    owed=debts[position].only(payable[position])
                    if first and position in debts
                    else None,
                )
                for position in changed
            }
            if not (size := sum(map(len, backlogs.values()))):
                break
            tally.total += size
            if driver is None:
                announce_repeats(stores, backlogs, setups)
                cluster = stack.enter_context(connect(given, workers))
                driver = Driver(
                    cluster, members, lease=held, setups=setups, tally=tally, progress=progress
                )
            progress(tally)
            driver.run(in_turn(backlogs))
            before, counts = counts, mark_plans(members, counts)
            changed = [
                position for position in stores if (counts[position] != before[position]).any()
            ]
        for position, owed in debts.items():
            settle(stores[position], owed.only(~payable[position] | bool(tally.failed)))
    announce_corrections(tally.corrected)
    return tally
