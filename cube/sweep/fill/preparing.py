"""What builds, lazy cubes and estimates all do, apart from simulating."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from cube.analysis.filters import get_filter
from cube.dynamics.activations import Definition
from cube.dynamics.backends import check_solver
from cube.support.errors import WorkError, notices
from cube.sweep.fill import adaptive
from cube.sweep.fill.tasks import WorkerSetup
from cube.sweep.plan.inheriting import inheritance_notice
from cube.sweep.plan.plan import Counts
from cube.sweep.plan.spec import Member, Sweep, SweepLike, load_sweep, require_functions
from cube.sweep.store import index
from cube.sweep.store.files.location import Location
from cube.sweep.store.growth import MemberUpdate, plan_update
from cube.sweep.store.members import MemberIndex, Members, Position


def resolve_sweep(
    sweep: SweepLike | None, location: Location, activations: Mapping[str, Definition] | None
) -> Sweep:
    return load_sweep(Members.of(location).sweep() if sweep is None else sweep, activations)


def check_sweep(
    sweep: Sweep, location: Location, solver: str
) -> tuple[MemberIndex, dict[Position, MemberUpdate]]:
    """Refuse bad input while nothing is written yet. Returns what the store will hold."""
    check_solver(solver)
    member_index, updates = plan_update(sweep, location)
    location.check_writable()
    members = [updates[position].member for position in member_index.current]
    for member in members:
        require_functions(member.settings)
    for text in dict.fromkeys(text for member in members for text in _warnings(member)):
        notices.warning(text)
    return member_index, updates


def _warnings(member: Member) -> Iterator[str]:
    settings = member.settings
    if member.inherited:
        yield inheritance_notice(member)
    if any(adaptive.cannot_judge(settings, grid) for grid in settings.grid):
        yield (
            "an adaptive grid with relax = false has no measures under the deterministic filter, "
            "so its cells fill to their max; list another filter too"
        )
    for name in settings.used:
        for filter in map(get_filter, settings.filters):
            if warning := filter.warning(member.network, settings.filter_constants(name)):
                yield f"{name}: {warning}"


def setups_for(sweep: Sweep, members: Members, solver: str) -> dict[Position, WorkerSetup]:
    """A member that the sweep has dropped gets no functions, and is only measured."""
    setups = dict.fromkeys(members.stores, WorkerSetup(solver))
    for member in sweep.members:
        activations = member.settings.activations.items()
        setups[members.index.position(member.labels)] = WorkerSetup(
            solver, {name: a.function for name, a in activations if a.function}
        )
    return setups


def mark_plans(members: Members, before: Mapping[Position, Counts]) -> dict[Position, Counts]:
    """What each member wants by now. `status` follows wherever that is not as `before`."""
    counts = {}
    for position, store in members.stores.items():
        if position in members.index.current:
            counts[position] = adaptive.wanted_counts(store.header.settings, store)
        else:
            counts[position] = np.zeros(store.axes.shape[:3], np.int32)
        if position not in before or (counts[position] != before[position]).any():
            index.mark_plan(store, counts[position])
    return counts


@contextlib.contextmanager
def writing_to(location: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WorkError(
            f"cannot write to {location}: {error.strerror or error}. "
            "What is stored is sound; rerun to go on"
        ) from error


def announce_corrections(count: int) -> None:
    if count:
        notices.warning(
            f"{count:,} trajectories had measures that were not those of their stored networks "
            "under the store's filter constants. They are corrected; compute again what you "
            "derived from them"
        )
