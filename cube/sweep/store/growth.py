"""Create a store for a sweep, or update an existing one to it."""

import contextlib
import dataclasses
import functools
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cube.analysis.filters import get_filter
from cube.analysis.histories import history_of
from cube.network.graph import Network
from cube.support.errors import InputError, WorkError, first_few, notices
from cube.sweep.plan import inputs
from cube.sweep.plan.changes import changes_at
from cube.sweep.plan.inheriting import Donor, inherit_filter_constants, inherit_physics
from cube.sweep.plan.plan import MAX_TRAJECTORIES, Axes, planned_counts
from cube.sweep.plan.settings import Settings
from cube.sweep.plan.spec import Member, Sweep, describe, in_place_of_default
from cube.sweep.plan.vary import MAX_MEMBERS, join_dimensions, varied_keys
from cube.sweep.store import added, overwritten
from cube.sweep.store.files.location import Location
from cube.sweep.store.members import MemberIndex, Members, Position, group_name, write_index
from cube.sweep.store.owed import Owed, read_owed, stored_histories, stored_relaxed, write_owed
from cube.sweep.store.root import REPLACED, holds_results, read_root, write_root
from cube.sweep.store.schema import Header, skeleton, with_arrays, with_header
from cube.sweep.store.store import CubeStore


class OtherPhysics(InputError):
    """The store holds other trajectories than the sweep would give."""


@dataclass(frozen=True)
class MemberUpdate:
    """One member, as the store has it and as it will."""

    member: Member
    old: CubeStore | None
    header: Header
    #: The stored results whose inputs change, and how. They are made again.
    outdated: dict[inputs.Results, list[str]]

    @functools.cached_property
    def owed(self) -> Owed | None:
        """What the store must hold again after this update, on its present axes."""
        if (store := self.old) is None:
            return None
        if not (self.outdated or store.may_be_stale):
            return None
        relaxed, histories = (Owed.nothing(store.axes).relaxed,) * 2
        if inputs.Results(inputs.RELAXED) in self.outdated:
            relaxed = stored_relaxed(store)
        if self.outdated:
            histories = stored_histories(store, self.keeps)
        return Owed(relaxed, histories, store.may_be_stale)

    def keeps(self, activation: str, filter: str) -> bool:
        """Whether the measures that are stored under these labels stay."""
        if inputs.Results(inputs.RELAXED) in self.outdated and get_filter(filter).relaxes:
            return False
        return not any(
            inputs.Results(inputs.MEASURE, name, filter) in self.outdated
            for name in ("", activation)
        )


def plan_update(
    sweep: Sweep, location: Location
) -> tuple[MemberIndex, dict[Position, MemberUpdate]]:
    """The store once the sweep is taken in. Refuses other physics. Writes nothing."""
    old = Members.find(location)
    if old and not old.index.dimensions and old.stores[()].header.member:
        raise InputError(f"{location} is one member of a store; build into the folder above it")
    if old:  # A sweep that names no filter goes on under the store's, with the meaning they have.
        stored = old.settings(old.index.current[0])
        sweep = in_place_of_default(sweep, stored.model_dump(include={"filters", "default_filter"}))
    index = _next_index(sweep, old.index if old else None, location)
    members = {index.position(member.labels): member for member in sweep.members}
    if old:
        members |= {
            position: _unlisted_member(sweep, old, position)
            for position in old.stores
            if position not in members
        }
    listed = {name for member in sweep.members for name in member.settings.filters}
    donors = _donors(old) if old else {}
    updates = {}
    for position, given in members.items():
        itself = [donors[position]._replace(changes={})] if position in donors else []
        member = inherit_physics(given, itself or list(donors.values()))
        if old and position in old.stores:
            where = f"{location}, where {describe(member.labels)}," if position else str(location)
            settings = _next_settings(member, old, position, listed, donors)
            updates[position] = _plan_change(member, settings, old.stores[position], where)
        elif position and holds_results(place := location.inside(group_name(position))):
            raise InputError(f"{place} holds results that the store does not list; delete it")
        else:
            settings = inherit_filter_constants(member.settings, member.named, [*donors.values()])
            updates[position] = _plan_creation(member, settings)
    _check_members(
        index, {position: update.header for position, update in updates.items()}, location
    )
    return index, updates


def _next_index(sweep: Sweep, old: MemberIndex | None, location: Location) -> MemberIndex:
    dimensions = sweep.dimensions
    if old:
        there, here = (varied_keys(listed) for listed in (old.dimensions, dimensions))
        if there != here:
            raise InputError(
                f"{location} varies {there}, and this sweep {here}. A store takes new values, but "
                "no other dimensions; choose another store"
            )
        new = {dimension.name: dimension for dimension in dimensions}
        dimensions = tuple(
            join_dimensions(dimension, new[dimension.name]) for dimension in old.dimensions
        )
    current = tuple(MemberIndex(dimensions).position(member.labels) for member in sweep.members)
    stored = tuple(dict.fromkeys([*(old.stored if old else ()), *current]))
    if len(stored) > MAX_MEMBERS:
        raise InputError(
            f"{location} would have {len(stored):,} members, above the limit of {MAX_MEMBERS:,}"
        )
    return MemberIndex(dimensions, stored, current, added=old.added if old else {})


def _unlisted_member(sweep: Sweep, old: Members, position: Position) -> Member:
    """A member that the sweep no longer lists, as the sweep would make it, with its own cells.

    So it takes the same filter constants as the others. One that cannot be made stays as it is.
    """
    stored = old.member(position)
    if sweep.recipe:
        with contextlib.suppress(InputError):
            made = sweep.recipe.again(stored, old.index.dimensions)
            its_keys = "grid", "filters", "default_filter", "measures", "times"
            kept = {key: getattr(stored.settings, key) for key in its_keys}
            return dataclasses.replace(made, settings=made.settings.model_copy(update=kept))
    return stored


def _donors(old: Members) -> dict[Position, Donor]:
    return {
        position: Donor(
            old.settings(position),
            changes_at(old.index.dimensions, old.index.labels(position)),
            store.header.fingerprint,
            functools.partial(old.member, position),
        )
        for position, store in old.stores.items()
    }


def _next_settings(
    member: Member,
    old: Members,
    position: Position,
    listed: set[str],
    donors: Mapping[Position, Donor],
) -> Settings:
    """The settings of the sweep, and of the store for what the sweep leaves out."""
    new, stored, committed = member.settings, old.stores[position].header, donors[position].settings
    activations = new.activations | stored.settings.activations | committed.activations
    for name, activation in new.activations.items():
        # A function that is not supplied again is still the stored one.
        samples = activation.samples or (
            activations[name].samples if activation.kind == "custom" else None
        )
        activations[name] = activation.model_copy(update={"samples": samples})
    unlisted = inputs.filter_keys(new, stored.axes.filter) - inputs.filter_keys(new, listed)
    # The default filter's results keep their meaning until a sweep names the filter of that label.
    default = committed.default_filter if committed.default_filter not in listed else None
    update = {"activations": activations, "default_filter": new.default_filter or default}
    whole = new.model_copy(update=update)
    # What only its own labels had set stays, unless the sweep or another member has it.
    candidates = [donors[position], *donors.values(), donors[position]._replace(changes={})]
    whole = inherit_filter_constants(whole, member.named, candidates)
    # Only a sweep that lists the deterministic filter asks for other relaxed states.
    return inputs.with_constants(whole, committed, unlisted & {"t_relax"})


def _plan_creation(member: Member, settings: Settings) -> MemberUpdate:
    header = Header(
        settings,
        Axes().grown(settings),
        settings.measures,
        member.network.fingerprint,
        identity=uuid.uuid4().hex,
        member=member.labels,
        network_keys=member.network_keys,
    )
    return MemberUpdate(member, None, header, {})


def _plan_change(member: Member, settings: Settings, store: CubeStore, where: str) -> MemberUpdate:
    old = store.header
    if old.thinned:
        raise InputError(f"{where} keeps only some conductivities; build into another store")
    header = dataclasses.replace(
        old,
        settings=settings,
        axes=old.axes.grown(settings),
        measures=tuple(dict.fromkeys([*old.measures, *settings.measures])),
        fingerprint=member.network.fingerprint,
        network_keys=member.network_keys,
        recorded_inputs={},
    )
    outdated = inputs.differences(old.inputs, header.inputs)
    physics = {key: phrases for key, phrases in outdated.items() if key.kind == inputs.TRAJECTORY}
    if not physics and (stored := _stored_network(store)):
        if kept := {
            k: v for k, v in stored.attributes.items() if k not in member.network.attributes
        }:
            attributes = {**member.network.attributes, **kept}
            member = dataclasses.replace(
                member, network=dataclasses.replace(member.network, attributes=attributes)
            )
        if phrases := inputs.edge_differences(
            inputs.edge_names(old.settings), stored, member.network
        ):
            physics[inputs.Results(inputs.TRAJECTORY)] = phrases
    if physics:
        advice = "Restore these keys, or choose another store"
        if header.fingerprint != old.fingerprint:
            advice += "; cube build --store, without a sweep file, resumes on the stored network"
        raise OtherPhysics(
            f"{where} was built with other physics: {inputs.in_words(physics)}. {advice}"
        )
    if outdated:
        header = dataclasses.replace(header, identity=uuid.uuid4().hex)
    update = MemberUpdate(member, store, header, outdated)
    for name in np.array(old.axes.activation)[update.owed.needs_runs] if update.owed else ():
        supplied = member.settings.activations.get(name)
        if settings.activations[name].kind == "custom" and not (supplied and supplied.function):
            raise InputError(
                f"{where} holds histories or relaxed states of the custom activation '{name}', "
                "which the new filter constants need again. Give it a grid and its function, or "
                "choose another store"
            )
    return update


def _stored_network(store: CubeStore) -> Network | None:
    """None where it is damaged. The sweep's then restores it."""
    with contextlib.suppress(WorkError):
        return store.network
    return None


def _check_members(
    index: MemberIndex, headers: Mapping[Position, Header], location: Location
) -> None:
    current = [headers[position] for position in index.current]
    total = sum(
        int(planned_counts(header.settings, header.axes, most=True).sum()) for header in current
    )
    if total > MAX_TRAJECTORIES:
        raise InputError(
            f"the members have {total:,} trajectories, above the limit of {MAX_TRAJECTORIES:,}; "
            "split the sweep"
        )
    members = [(header.member, header.inputs_among_members) for header in headers.values()]
    members.reverse()  # Those that the sweep no longer lists come first, as what is there.
    if difference := next(inputs.unvaried_differences(index.dimensions, members), None):
        there, here, phrase = difference
        raise OtherPhysics(
            f"in {location}, the members with {describe(members[there][0])} (there) and "
            f"{describe(members[here][0])} (here) would differ in what is not varied: {phrase}. "
            "Build it from a sweep file that gives both the same, or choose another store"
        )


def update_store(location: Location, sweep: Sweep) -> Members:
    """Create or grow the store, under its lease. Stopping at any point leaves a sound cube."""
    index, updates = plan_update(sweep, location)
    if old := updates[()].old if () in updates else None:
        overwritten.restore_order(old)
    _announce(list(updates.values()))
    stores = {}
    for position, update in updates.items():
        place = location.inside(group_name(position))
        if update.old and update.owed:
            write_owed(place, update.owed | read_owed(update.old))
        # Outdated results go before the header changes, or they could pass for new ones.
        _drop_outdated(place, update)
        arrays = added.adopt(update.old, place, update.header.axes) if update.old else {}
        stores[position] = commit(place, update.header, update.member.network, arrays)
        added.remove_unused_chunks(place, arrays)
        overwritten.clear_stage(place)
    write_index(location, index)
    return Members(location, index, stores)


def _announce(updates: list[MemberUpdate]) -> None:
    outdated = {key: phrases for update in updates for key, phrases in update.outdated.items()}
    if inputs.Results(inputs.RELAXED) in outdated:
        notices.warning("t_relax changed, so all relaxed states are computed again")
    if outdated:
        notices.info("the filters or their constants changed, so their measures are computed again")
    elif any(update.owed for update in updates):
        notices.info("the store is upgraded or mended, so its measures are computed again")
    kept = {
        f"{key} = {value:g}": None
        for update in updates
        for name in update.member.settings.used
        for key, value in update.header.settings.filter_constants(name).items()
        if value != update.member.settings.filter_constants(name)[key]
    }
    if kept:
        notices.info(f"the store's own filter constants stay: {first_few(list(kept))}")
    for update in updates:
        if update.member.settings.filter.t_relax not in (None, update.header.settings.t_relax):
            notices.warning(
                f"the store keeps t_relax = {update.header.settings.t_relax:g}, since this sweep "
                "does not list the deterministic filter"
            )
            return


def _drop_outdated(place: Location, update: MemberUpdate) -> None:
    if not (update.old and update.outdated):
        return
    axes = update.old.axes
    for f, a in np.ndindex(len(axes.filter), len(axes.activation)):
        if not update.keeps(axes.activation[a], axes.filter[f]):
            for name in update.old.header.measures:
                place.delete(f"{name}/c/{f}/{a}")
                if axes.stored_time:
                    place.delete(f"{history_of(name)}/c/{f}/{a}")
    if inputs.Results(inputs.RELAXED) in update.outdated:
        place.delete("relaxed_conductivity/c")


def commit(
    location: Location, header: Header, network: Network, added_arrays: Mapping[str, Any]
) -> CubeStore:
    files = skeleton(header, network)
    root = files.pop("zarr.json")
    for key, data in files.items():
        if location.read(key) != data:
            location.write(key, data)
    write_root(location, with_arrays(root, added_arrays) if added_arrays else root)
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
        root = read_root(store.location)
        store.check_unchanged()
        if root and REPLACED not in root:  # Only `update_store` can mend that.
            write_root(store.location, with_header(json.dumps(root).encode(), store.header))
    return new
