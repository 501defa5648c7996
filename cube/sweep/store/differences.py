"""The keys by which two sweeps would give other results."""

from typing import Any

from cube.sweep.plan.settings import Settings
from cube.sweep.store.schema import Header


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


def filter_changes(old: Settings, new: Settings) -> list[str]:
    """The same for the keys by which only the measures would differ."""
    both = sorted(old.activations.keys() & new.activations.keys())
    before, after = (
        {"filter.offset": each.filter.offset, "filter.threshold": each.filter.threshold}
        | {"filter.t_relax": each.t_relax}
        | {f"beta of {name}": each.beta(name) for name in both}
        for each in (old, new)
    )
    return _differences("", before, after)


def _differences(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [
        f"{prefix}{key} is {old[key]!r} there and {new[key]!r} here"
        for key in old
        if old[key] != new[key]
    ]
