"""Create a store for a sweep, or fit an existing one to it."""

import dataclasses
from typing import Any

from cube.errors import InputError, notices
from cube.network import Network
from cube.sweep.plan.plan import Axes
from cube.sweep.plan.spec import Settings, Sweep
from cube.sweep.store.location import Location
from cube.sweep.store.schema import Header, skeleton
from cube.sweep.store.store import CubeStore, read_header


def next_header(sweep: Sweep, old: Header | None, location: Location) -> Header:
    """The header once the sweep is taken in. Refuses other physics. Writes nothing."""
    settings, fingerprint = sweep.settings, sweep.network.fingerprint
    if old is None:
        return Header(settings, Axes().grown(settings), settings.measures, fingerprint)
    if old.thinned:
        raise InputError(f"{location} keeps only some conductivities; build into another store")
    if changed := physics_changes(old, settings, fingerprint):
        raise InputError(
            f"{location} was built with other physics: {'; '.join(changed)}. "
            "Restore these keys, or choose another store"
        )
    activations = settings.activations | old.settings.activations | settings.activations
    return dataclasses.replace(
        old,
        settings=settings.model_copy(update={"activations": activations}),
        axes=old.axes.grown(settings),
        measures=tuple(dict.fromkeys([*old.measures, *settings.measures])),
    )


def physics_changes(stored: Header, settings: Settings, fingerprint: str) -> list[str]:
    """A phrase for each key by which the sweep's trajectories would differ from the stored ones."""
    old = stored.settings
    changed = ["network (its edges, lengths or demands)"] * (fingerprint != stored.fingerprint)
    changed += _differences("", {"seed": old.seed}, {"seed": settings.seed})
    changed += _differences("dynamics.", old.dynamics.model_dump(), settings.dynamics.model_dump())
    for name in sorted(old.activations.keys() & settings.activations.keys()):
        pair = old.activations[name], settings.activations[name]
        tables = (each.model_dump(exclude={"beta", "samples"}) for each in pair)
        changed += _differences(f"activations.{name}.", *tables)
        if pair[1].samples and not pair[0].same_samples(pair[1]):
            changed.append(f"activations.{name} (its function gives other values than the stored)")
    return changed


def filters_changed(old: Settings, new: Settings) -> bool:
    both = sorted(old.activations.keys() & new.activations.keys())
    before, after = (
        (each.filter.offset, each.filter.threshold, each.t_relax, *map(each.beta, both))
        for each in (old, new)
    )
    return before != after


def _differences(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [
        f"{prefix}{key} is {old[key]!r} there and {new[key]!r} here"
        for key in old
        if old[key] != new[key]
    ]


def fit_store(location: Location, sweep: Sweep) -> CubeStore:
    """Create or grow the store, under its lease. Stopping at any point leaves a sound cube."""
    old = read_header(location)
    header = next_header(sweep, old, location)
    # Outdated results go before the header changes, or they could pass for new ones.
    if old and filters_changed(old.settings, header.settings):
        notices.info("the filters' constants changed, so the measures are computed again")
        for name in old.measures:
            location.delete(f"{name}/c")
        if old.settings.t_relax != header.settings.t_relax:
            location.delete("relaxed_conductivity/c")
    return commit(location, header, sweep.network)


def commit(location: Location, header: Header, network: Network) -> CubeStore:
    for key, data in skeleton(header, network).items():
        if location.read(key) != data:
            location.write(key, data)
    for name in location.names():
        if name.endswith(".partial"):
            location.delete(name)
    return CubeStore(location, writable=True)


def record_provenance(store: CubeStore, network: Network, records: list[dict[str, Any]]) -> None:
    known = list(store.header.provenance)
    known += [record for i, record in enumerate(records) if record not in [*known, *records[:i]]]
    if len(known) > len(store.header.provenance):
        store.header = dataclasses.replace(store.header, provenance=tuple(known))
        commit(store.location, store.header, network)
