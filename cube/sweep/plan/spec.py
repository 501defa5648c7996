"""Read a sweep, and resolve it into what a store records: one member, or with [vary] several."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cube import catalog
from cube.dynamics.activations import BUILT_IN, Activation, Definition, as_table
from cube.dynamics.flows import notify_of_cost
from cube.dynamics.model import Model
from cube.dynamics.results import default_filter
from cube.network.graph import Network
from cube.network.load import from_keys, load_network
from cube.network.spec import NetworkFile
from cube.support.errors import InputError, unknown
from cube.support.nesting import check_nesting
from cube.support.tomlfile import read_toml, validate
from cube.sweep.plan import changes as paths
from cube.sweep.plan.inputs import Keys, flat
from cube.sweep.plan.settings import Settings
from cube.sweep.plan.vary import Changes, Dimension, MemberLabel, dimensions_of


@dataclass(frozen=True)
class Member:
    """What one ordinary cube is made from."""

    settings: Settings
    network: Network
    #: Along each dimension of [vary].
    labels: dict[str, MemberLabel] = field(default_factory=dict)
    #: With [vary]: the keys of the network's file, where it has one.
    network_keys: Keys | None = None
    #: The paths of the keys that the sweep names, and its [constants]. A store's own names all.
    named: frozenset[str] | None = field(default=None, compare=False)
    constants: dict[str, float] = field(default_factory=dict, compare=False)
    #: The physics that it has from its store, where that is not the default.
    inherited: Keys = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Sweep:
    """A resolved sweep. With [vary], `settings` and `network` are those of its first member."""

    members: tuple[Member, ...]
    dimensions: tuple[Dimension, ...] = ()
    #: None for the sweep that a store holds.
    recipe: "Recipe | None" = field(default=None, compare=False, repr=False)

    @property
    def settings(self) -> Settings:
        return self.members[0].settings

    @property
    def network(self) -> Network:
        return self.members[0].network


#: A catalog name, a path, a dict with a sweep file's keys, or what `load_sweep` returns.
SweepLike = Sweep | str | os.PathLike[str] | Mapping[str, Any]


def load_sweep(sweep: SweepLike, activations: Mapping[str, Definition] | None = None) -> Sweep:
    """Read and check a sweep.

    Parameters
    ----------
    sweep
        A catalog name, a path, or a dict with a sweep file's keys, in which `network` may also be
        a Network.
    activations
        Further definitions by name: above all NumPy functions, which no file can hold.
    """
    supplied = activations or {}
    if isinstance(sweep, Sweep):
        if not supplied:
            return sweep
        members = tuple(_supplied_with(supplied, member) for member in sweep.members)
        return _refuse_unused(supplied, Sweep(members, sweep.dimensions, sweep.recipe), "sweep")
    if isinstance(sweep, Mapping):
        data, source, file = dict(sweep), "sweep", Path("sweep.toml")
        check_nesting(data, source)
    else:
        file = catalog.locate("sweep", sweep)
        data, source = read_toml(file), str(file)
    if isinstance(name := data.get("name", ""), str) and not name.strip():
        data["name"] = file.stem

    dimensions = dimensions_of({} if (tables := data.pop("vary", None)) is None else tables, source)
    paths.refuse_misplaced_axes(data, source)
    known = paths.known_paths(data, dimensions)
    paths.check_paths(dimensions, known, source)
    recipe = Recipe(data, source, file, supplied, known)
    members = tuple(recipe.member(*combination) for combination in paths.combinations(dimensions))
    sweep = Sweep(members, dimensions, recipe)
    # One default serves all members: that of the member which asks most of it.
    defaults = {member.settings.default_filter for member in members}
    if name := next((name for name in ("living", "cutoff") if name in defaults), None):
        sweep = in_place_of_default(sweep, _as_default(name))
    return _refuse_unused(supplied, sweep, source)


def _as_default(filter: str) -> dict[str, Any]:
    return {"filters": (filter,), "default_filter": filter}


def in_place_of_default(sweep: Sweep, keys: Mapping[str, Any]) -> Sweep:
    """The sweep with these `filters` and `default_filter` in the members that name no filter."""
    members = tuple(
        dataclasses.replace(member, settings=member.settings.model_copy(update=keys))
        if member.settings.filters == (member.settings.default_filter,)
        else member
        for member in sweep.members
    )
    return dataclasses.replace(sweep, members=members)


def _supplied_with(supplied: Mapping[str, Definition], member: Member) -> Member:
    tables = {
        name: as_table(name, activation) for name, activation in member.settings.activations.items()
    }
    data = member.settings.model_dump() | {"network": member.network, "activations": tables}
    made = Recipe(data, "sweep", Path("sweep.toml"), supplied, {}).member(member.labels, {})
    given = _paths({"activations": supplied})
    named = None if member.named is None else member.named.union(given)
    return dataclasses.replace(member, settings=made.settings, named=named)


def _paths(table: Mapping[str, Any]) -> list[str]:
    """Those of the keys that it gives a value. A bare function is short for a table."""
    return [
        f"{path}.function" if callable(value) and not isinstance(value, Activation) else path
        for path, value in flat(table).items()
        if value is not None
    ]


def _refuse_unused(supplied: Mapping[str, Definition], sweep: Sweep, source: str) -> Sweep:
    used = [name for member in sweep.members for name in member.settings.used]
    if unused := [name for name in supplied if name not in used]:
        raise InputError(f"{source}: {unknown('activation', unused[0], used)}")
    return sweep


def describe(labels: Mapping[str, MemberLabel]) -> str:
    return ", ".join(f"{name} = {label!r}" for name, label in labels.items())


@dataclass(frozen=True)
class Recipe:
    """A sweep's keys as they were written, from which each member is made by its changes."""

    data: Mapping[str, Any]
    source: str
    file: Path
    supplied: Mapping[str, Definition]
    steps: Mapping[str, paths.Steps]
    #: Members with the same network share one, and so its memory and its solver.
    _networks: dict[str, tuple[Network, Keys | None]] = field(default_factory=dict)

    def again(self, stored: Member, dimensions: Sequence[Dimension]) -> Member:
        """A member of a store with these dimensions, which the sweep itself need not list."""
        steps = paths.known_paths(self.data, dimensions)
        changes = paths.changes_at(dimensions, stored.labels)
        # A change to an activation or a grid that the sweep no longer has changes nothing.
        changes = {path: value for path, value in changes.items() if path in steps}
        return dataclasses.replace(self, steps=steps).member(stored.labels, changes, stored)

    def member(
        self, labels: dict[str, MemberLabel], changes: Changes, stored: Member | None = None
    ) -> Member:
        """`stored` gives the network if that cannot be read any more."""
        source = f"{self.source}, where {describe(labels)}" if labels else self.source
        data, of_network = dict(self.data), {}
        if isinstance(tables := data.get("activations", {}), Mapping):
            data["activations"] = _definitions(tables, self.supplied)
        for path, value in sorted(changes.items(), key=lambda change: len(change[0])):
            steps = self.steps.get(path, (path,))
            if steps[0] == "network" and steps[1:]:
                of_network[steps[1:]] = value
            else:
                data = paths.changed(data, steps, value)
        if changes and isinstance(tables := data.get("activations"), Mapping):
            data["activations"] = _definitions(tables, {})

        given = data.get("network", "tokyo")
        if isinstance(given, Network | os.PathLike | Mapping):
            data["network"] = "given"
        settings = validate(Settings, data, source)
        key = repr((id(given) if isinstance(given, Network) else given, of_network))
        try:
            if key not in self._networks:
                self._networks[key] = self._network(given, of_network, with_keys=bool(labels))
                if len(self._networks) == 1:
                    notify_of_cost(self._networks[key][0])
            network, network_keys = self._networks[key]
        except InputError as error:
            if stored is None:
                raise InputError(f"{source}: network: {error}") from None
            network, network_keys = stored.network, stored.network_keys
        if clashes := sorted(labels.keys() & network.attributes.keys()):
            raise InputError(
                f"{self.source}: vary: {clashes[0]!r} is also an attribute of the edges; rename one"
            )
        activations = {name: (BUILT_IN | settings.activations)[name] for name in settings.used}
        try:
            for name, activation in activations.items():
                model = Model(network, activation, settings.dynamics)
                model.check(name, constants=data.get("constants", ()))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        resolved: dict[str, Any] = {
            "network": network.name,
            "activations": activations,
        }
        if not settings.filters:
            resolved |= _as_default(default_filter(network))
        return Member(
            settings.model_copy(update=resolved),
            network,
            labels,
            network_keys,
            named=self._named_keys(settings, activations, changes),
            constants=dict(data.get("constants", {})),
        )

    def _named_keys(
        self, settings: Settings, activations: Mapping[str, Activation], changes: Changes
    ) -> frozenset[str]:
        """An object, or a table that [vary] sets as a whole, is named by its own path."""
        filter = settings.filter.model_dump(exclude_unset=True, exclude_none=True)
        tables = [self.data, {"activations": self.supplied}, changes, {"filter": filter}]
        # An Activation always has a beta, which counts as named unless it is its kind's default.
        betas = (
            f"activations.{name}.beta"
            for name, activation in activations.items()
            if activation.beta != Activation(**activation.constants() | {"beta": None}).beta
        )
        return frozenset([*(path for table in tables for path in _paths(table)), *changes, *betas])

    def _network(
        self, given: Any, changes: Mapping[paths.Steps, Any], with_keys: bool
    ) -> tuple[Network, Keys | None]:
        folder = self.file.parent
        network = None
        if not changes and not isinstance(given, Mapping):
            network = load_network(given, folder)
            if isinstance(given, Network) or not with_keys:
                return network, None
        if isinstance(given, Network):
            raise InputError("a Network object has no keys to set; give its file or its table")
        if isinstance(given, Mapping):
            keys, path = given, self.file
        else:
            path = catalog.locate("network", given, folder)
            keys = read_toml(path)
        for steps, value in changes.items():
            # A file that the sweep names lies beside the sweep, wherever the network's file is.
            with contextlib.suppress(OSError, ValueError):
                if isinstance(value, str) and (folder / value).is_file():
                    value = str((folder / value).absolute())
            keys = paths.changed(keys, steps, value)
        network = network or from_keys(keys, path)
        return network, _network_keys(keys, path.parent) if with_keys else None


def _network_keys(keys: Mapping[str, Any], folder: Path) -> Keys:
    """Those that are not at their defaults. A file counts by its content, wherever it lies."""
    table = validate(NetworkFile, keys).model_dump(mode="json", exclude_defaults=True)
    paths_and_values = flat(table, "network.")
    for key, value in paths_and_values.items():
        with contextlib.suppress(OSError, ValueError):
            if key.endswith(".file"):
                content = (folder / value).expanduser().read_bytes().replace(b"\r\n", b"\n")
                paths_and_values[key] = (
                    f"a file with the checksum {hashlib.sha256(content).hexdigest()[:12]}"
                )
    return paths_and_values


def _definitions(tables: Mapping[str, Any], supplied: Mapping[str, Definition]) -> dict[str, Any]:
    """A bare function joins the table of its name, which may give its norm and beta."""
    merged = {
        name: as_table(name, table) if isinstance(table, Mapping) or callable(table) else table
        for name, table in tables.items()
    }
    for name, definition in supplied.items():
        bare = callable(definition) and not isinstance(definition, Activation)
        base = merged.get(name) if bare else None
        merged[name] = (base if isinstance(base, dict) else {}) | as_table(name, definition)
    return merged


def require_functions(settings: Settings) -> None:
    """Refuse to simulate a custom activation whose function was not supplied."""
    for name in settings.used:
        activation = settings.activations[name]
        if activation.kind == "custom" and activation.function is None:
            raise InputError(
                f"activation {name!r} is a custom function, which no file or store holds; supply "
                f"it with activations={{{name!r}: function}}, "
                f"or with --activation {name}=FILE.py:FUNCTION"
            )
