"""What a sweep does not name is its store's."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from cube.analysis.filters import FilterConstants
from cube.dynamics.activations import Activation
from cube.dynamics.model import Model
from cube.dynamics.settings import Dynamics
from cube.support.errors import InputError, first_few
from cube.support.tomlfile import validate
from cube.sweep.plan.inputs import Keys, flat
from cube.sweep.plan.settings import Settings
from cube.sweep.plan.spec import Member
from cube.sweep.plan.vary import Changes


class Donor(NamedTuple):
    """A stored member's settings, and what its labels set, which no other member shares."""

    settings: Settings
    changes: Changes
    fingerprint: str
    #: Reads the member with its network.
    member: Callable[[], Member]


def _offering(path: str, named: frozenset[str], donors: Iterable[Donor]) -> Settings | None:
    """The settings that an unnamed key is taken from."""
    sharing = (
        donor.settings
        for donor in donors
        if not any(f"{path}.".startswith(f"{changed}.") for changed in donor.changes)
    )
    return None if path in named else next(sharing, None)


def inherit_physics(member: Member, donors: Sequence[Donor]) -> Member:
    """The member with the donors' network, seed, dynamics and activations, key by key."""
    if (named := member.named) is None or not donors:
        return member
    heir, given = _with_network(member, named, donors), member.settings
    dynamics = given.dynamics.model_dump()
    for key in () if "dynamics" in named else Dynamics.model_fields:
        dynamics[key] = getattr(
            (_offering(f"dynamics.{key}", named, donors) or given).dynamics, key
        )
    constants = {
        name: source.dynamics.constants[name]
        for name in {name for donor in donors for name in donor.settings.dynamics.constants}
        if (source := _offering(f"constants.{name}", named, _using(name, donors)))
    }
    dynamics["constants"] = constants | given.dynamics.constants | member.constants
    changes: dict[str, Any] = {
        "seed": (_offering("seed", named, donors) or given).seed,
        "activations": {
            name: _activation(name, given, named, donors) for name in given.activations
        },
    }
    try:
        changes["dynamics"] = validate(Dynamics, dynamics, "dynamics")
        settings = heir.settings.model_copy(update=changes)
        if not (taken := _differing(settings, given)) and heir is member:
            return member
        validate(Settings, settings.model_dump(), "sweep")
        for name, activation in settings.activations.items():
            Model(heir.network, activation, settings.dynamics).check(name)
    except InputError as error:
        raise InputError(f"with the store's keys for those that it lacks: {error}") from None
    taken.pop("dynamics.floor", None)  # Every store of formats 1 to 3 states the default.
    taken |= {} if heir is member else {"network": settings.network}
    return dataclasses.replace(heir, settings=settings, inherited=taken)


def inheritance_notice(member: Member) -> str:
    keys = first_few([f"{key} = {value!r}" for key, value in member.inherited.items()])
    return f"what the sweep does not name is the store's, and not the default: {keys}"


def _using(constant: str, donors: Sequence[Donor]) -> list[Donor]:
    return [donor for donor in donors if constant in donor.settings.dynamics.constants]


def _differing(settings: Settings, other: Settings) -> Keys:
    ours, theirs = (flat(table.model_dump(exclude={"network"})) for table in (settings, other))
    return {key: value for key, value in ours.items() if value != theirs.get(key)}


def _with_network(member: Member, named: frozenset[str], donors: Sequence[Donor]) -> Member:
    def sets_network(paths: Iterable[str]) -> bool:
        return any(path.partition(".")[0] == "network" for path in paths)

    donor = next((donor for donor in donors if not sets_network(donor.changes)), None)
    if sets_network(named) or not donor or donor.fingerprint == member.network.fingerprint:
        return member
    stored = donor.member()
    settings = member.settings.model_copy(update={"network": stored.settings.network})
    return dataclasses.replace(
        member, settings=settings, network=stored.network, network_keys=stored.network_keys
    )


def _activation(
    name: str, given: Settings, named: frozenset[str], donors: Sequence[Donor]
) -> Activation:
    """Only one of the same kind has constants to give."""
    activation, path = given.activations[name], f"activations.{name}"
    alike = [
        donor
        for donor in donors
        if name in donor.settings.activations
        and donor.settings.activations[name].kind == activation.kind
    ]
    constants = {
        key: getattr(source.activations[name], key)
        for key in ("n", "kappa", "exponent", "norm")
        if path not in named and (source := _offering(f"{path}.{key}", named, alike))
    }
    return activation.model_copy(update=constants)


def inherit_filter_constants(
    settings: Settings, named: frozenset[str] | None, donors: Sequence[Donor]
) -> Settings:
    """`settings`, with each constant whose path is not `named` from the first donor that has it."""
    if named is None:
        return settings
    constants = {
        key: getattr(source.filter, key)
        for key in FilterConstants.model_fields
        if (source := _offering(f"filter.{key}", named, donors))
    }
    betas = {}
    for name in settings.activations:
        holders = (donor for donor in donors if name in donor.settings.activations)
        if source := _offering(f"activations.{name}.beta", named, holders):
            betas[name] = source.activations[name].beta
    unnamed = [name for name in settings.activations if f"activations.{name}.beta" not in named]
    if constants.get("beta") and len(unnamed) < len(settings.activations):
        # The store's one β would overrule an activation's own that the sweep names.
        betas, constants["beta"] = dict.fromkeys(unnamed, constants["beta"]), None
    activations = {
        name: activation.model_copy(update={"beta": betas.get(name, activation.beta)})
        for name, activation in settings.activations.items()
    }
    filter = settings.filter.model_copy(update=constants)
    return settings.model_copy(update={"filter": filter, "activations": activations})
