"""Create a store for a sweep, or fit an existing one to it."""

import contextlib
import dataclasses
import uuid
from dataclasses import dataclass
from typing import Any

from cube.errors import InputError, notices
from cube.network import Network
from cube.sweep.plan.changes import changes_at
from cube.sweep.plan.plan import MAX_TRAJECTORIES, Axes, planned
from cube.sweep.plan.spec import Member, Sweep, describe
from cube.sweep.plan.vary import MAX_MEMBERS, Dimension
from cube.sweep.store.differences import filter_changes, physics_changes
from cube.sweep.store.location import Location
from cube.sweep.store.members import Members, Position, Roster, group_name, write_root
from cube.sweep.store.root import holds_results
from cube.sweep.store.schema import Header, skeleton, with_header
from cube.sweep.store.store import CubeStore


class OtherPhysics(InputError):
    """The store holds other trajectories than the sweep would give."""


@dataclass(frozen=True)
class Fitting:
    """One member, as the store has it and as it will."""

    member: Member
    old: CubeStore | None
    header: Header


def next_state(sweep: Sweep, location: Location) -> tuple[Roster, dict[Position, Fitting]]:
    """The store once the sweep is taken in. Refuses other physics. Writes nothing."""
    old = Members.find(location)
    if old and not old.roster.dimensions and old.stores[()].header.member:
        raise InputError(f"{location} is one member of a store; build into the folder above it")
    roster = _next_roster(sweep, old.roster if old else None, location)
    members = {roster.position(each.labels): each for each in sweep.members}
    if old:
        members |= {at: _dropped(sweep, old, at) for at in old.stores if at not in members}
    fittings = {}
    for at, member in members.items():
        store = old.stores.get(at) if old else None
        if at and not store and holds_results(place := location.inside(group_name(at))):
            raise InputError(f"{place} holds results that the store does not list; delete it")
        where = f"{location}, where {describe(member.labels)}," if at else str(location)
        fittings[at] = Fitting(
            member, store, _next_header(member, store.header if store else None, where)
        )
    current = [fittings[at].header for at in roster.current]
    total = sum(int(planned(each.settings, each.axes, most=True).sum()) for each in current)
    if total > MAX_TRAJECTORIES:
        raise InputError(
            f"the members have {total:,} trajectories, above the limit of {MAX_TRAJECTORIES:,}; "
            "split the sweep"
        )
    return roster, fittings


def _next_roster(sweep: Sweep, old: Roster | None, location: Location) -> Roster:
    dimensions = sweep.dimensions
    if old:
        there, here = (varied_keys(each) for each in (old.dimensions, dimensions))
        if there != here:
            raise InputError(
                f"{location} varies {there}, and this sweep {here}. A store takes new values, but "
                "no other dimensions; choose another store"
            )
        new = {each.name: each for each in dimensions}
        dimensions = tuple(joined(each, new[each.name]) for each in old.dimensions)
    current = tuple(Roster(dimensions).position(each.labels) for each in sweep.members)
    stored = tuple(dict.fromkeys([*(old.stored if old else ()), *current]))
    if len(stored) > MAX_MEMBERS:
        raise InputError(
            f"{location} would have {len(stored):,} members, above the limit of {MAX_MEMBERS:,}"
        )
    return Roster(dimensions, stored, current)


def varied_keys(dimensions: tuple[Dimension, ...]) -> str:
    return " and ".join(sorted(f"{d.name} ({d.key or 'cases'})" for d in dimensions)) or "nothing"


def joined(old: Dimension, new: Dimension) -> Dimension:
    return dataclasses.replace(old, changes=old.changes | new.changes)


def _dropped(sweep: Sweep, old: Members, position: Position) -> Member:
    """A member that the sweep no longer lists, as the sweep would make it, with its own cells.

    So it is held to the physics and the filter constants of the members that it stands beside.
    """
    stored, labels = old.stores[position].header.settings, old.roster.labels(position)
    if sweep.recipe:
        with contextlib.suppress(InputError):  # Its network's files may be gone.
            made = sweep.recipe.member(labels, changes_at(old.roster.dimensions, labels))
            kept = {key: getattr(stored, key) for key in ("grid", "filters", "measures")}
            return dataclasses.replace(made, settings=made.settings.model_copy(update=kept))
    return old.member(position)


def _next_header(member: Member, old: Header | None, where: str) -> Header:
    settings, fingerprint = member.settings, member.network.fingerprint
    if old is None:
        axes, identity = Axes().grown(settings), uuid.uuid4().hex
        return Header(
            settings, axes, settings.measures, fingerprint, (), False, identity, member.labels
        )
    if old.thinned:
        raise InputError(f"{where} keeps only some conductivities; build into another store")
    if changed := physics_changes(old, settings, fingerprint):
        raise OtherPhysics(
            f"{where} was built with other physics: {'; '.join(changed)}. "
            "Restore these keys, or choose another store"
        )
    activations = settings.activations | old.settings.activations | settings.activations
    return dataclasses.replace(
        old,
        settings=settings.model_copy(update={"activations": activations}),
        axes=old.axes.grown(settings),
        measures=tuple(dict.fromkeys([*old.measures, *settings.measures])),
        identity=uuid.uuid4().hex if filter_changes(old.settings, settings) else old.identity,
    )


def fit_store(location: Location, sweep: Sweep) -> Members:
    """Create or grow the store, under its lease. Stopping at any point leaves a sound cube."""
    roster, fittings = next_state(sweep, location)
    stores, told = {}, False
    for at, fitting in fittings.items():
        place, header = location.inside(group_name(at)), fitting.header
        # Outdated results go before the header changes, or they could pass for new ones.
        if (old := fitting.old and fitting.old.header) and old.identity != header.identity:
            if not told:
                notices.info("the filters' constants changed, so the measures are computed again")
            told = True
            for name in old.measures:
                place.delete(f"{name}/c")
            if old.settings.t_relax != header.settings.t_relax:
                place.delete("relaxed_conductivity/c")
        stores[at] = commit(place, header, fitting.member.network)
    write_root(location, roster)
    return Members(location, roster, stores)


def commit(location: Location, header: Header, network: Network) -> CubeStore:
    for key, data in skeleton(header, network).items():
        if location.read(key) != data:
            location.write(key, data)
    for name in location.names():
        if name.endswith(".partial"):
            location.delete(name)
    return CubeStore(location, writable=True)


def record_provenance(store: CubeStore, records: list[dict[str, Any]]) -> bool:
    """Returns whether any was new."""
    known = list(store.header.provenance)
    known += [record for i, record in enumerate(records) if record not in [*known, *records[:i]]]
    if new := len(known) > len(store.header.provenance):
        store.header = dataclasses.replace(store.header, provenance=tuple(known))
        root = store.location.read("zarr.json")
        store.check_unchanged()
        store.location.write("zarr.json", with_header(root or b"", store.header))
    return new
