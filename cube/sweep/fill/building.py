"""Fill a cube: fit the store to the sweep, find what is missing, and run it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import xarray as xr

from cube.dynamics.activations import Definition
from cube.dynamics.solvers import check_solver
from cube.errors import InputError, WorkError, notices
from cube.sweep.fill import adaptive
from cube.sweep.fill.schedule import SelectedPart, Tally, find_backlog
from cube.sweep.fill.tasks import WorkerSetup
from cube.sweep.plan.selection import Selection
from cube.sweep.plan.spec import Sweep, SweepLike, load_sweep, require_functions
from cube.sweep.store import index, lease, verify
from cube.sweep.store.growth import fit_store, next_header
from cube.sweep.store.location import Location
from cube.sweep.store.reading import open_cube
from cube.sweep.store.schema import Header
from cube.sweep.store.store import CubeStore, read_header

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
) -> xr.Dataset:
    """Compute what the store lacks of the sweep, and open the cube.

    `sweep` is a catalog name, a path or a dict; None resumes the store's own. The work runs on
    `client` (or at a scheduler's address), else on the current client, else on `workers` local
    processes, by default one a core. `select` limits it, as in {"I0": slice(0.02, 0.03)}. `verify`
    first checks every chunk. `activations` supplies custom functions by name.

    Trajectories that fail are logged, and marked in `status`.
    """
    location = Location.of(store)
    resolved = resolve_sweep(sweep, location, activations)
    tally = fill(resolved, location, client, workers, solver, select or {}, verify)
    if tally.failed:
        notices.warning(f"{tally.failed:,} trajectories failed; cube status shows why")
    return open_cube(location.url)


def resolve_sweep(
    sweep: SweepLike | None, location: Location, activations: Mapping[str, Definition] | None
) -> Sweep:
    if sweep is None:
        store = CubeStore(location)
        sweep = Sweep(store.header.settings, store.network)
    return load_sweep(sweep, activations)


def admit(sweep: Sweep, location: Location, solver: str) -> tuple[Header, WorkerSetup]:
    """Refuse bad input while nothing is written yet. Returns the header that the store will get."""
    check_solver(solver)
    header = next_header(sweep, read_header(location), location)
    location.check_writable()
    require_functions(sweep.settings)
    activations = sweep.settings.activations.items()
    return header, WorkerSetup(solver, {name: a.function for name, a in activations if a.function})


@contextlib.contextmanager
def writing_to(location: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WorkError(
            f"cannot write to {location}: {error.strerror or error}. "
            "What is stored is sound; rerun to go on"
        ) from error


def fill(
    sweep: Sweep,
    location: Location,
    client: "Client | str | None" = None,
    workers: int | None = None,
    solver: str = "compiled",
    selection: Selection | None = None,
    check: bool = False,
    progress: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
    """`build` for a resolved sweep. It reports to `progress`, and returns what it did."""
    from cube.sweep.fill.cluster import connect, reach
    from cube.sweep.fill.driver import Driver

    if workers is not None and (workers < 1 or client is not None):
        raise InputError(
            "workers must be 1 or more, and cannot be given with a client or scheduler"
        )
    settings, tally = sweep.settings, Tally()
    header, setup = admit(sweep, location, solver)
    SelectedPart.of(selection or {}, header.axes, settings.filters)
    with contextlib.ExitStack() as stack:
        given = stack.enter_context(reach(client))
        stack.enter_context(writing_to(location))
        held = stack.enter_context(lease.hold(location))
        if check:
            verify.clear_small_arrays(location)
        store = fit_store(location, sweep)
        scope = SelectedPart.of(selection or {}, store.axes, settings.filters)
        counts = adaptive.wanted(settings, store)
        index.mark_plan(store, counts)
        if check:
            verify.check_states(store)
        work, driver = find_backlog(store, counts, scope, retry=True), None
        while len(work):
            tally.total += len(work)
            if driver is None:
                cluster = stack.enter_context(connect(given, workers))
                driver = Driver(cluster, store, held, setup, tally, progress)
            progress(tally)
            driver.run(work.tasks())
            if ((more := adaptive.wanted(settings, store)) == counts).all():
                break
            index.mark_plan(store, counts := more)
            work = find_backlog(store, counts, scope, retry=False)
    return tally
