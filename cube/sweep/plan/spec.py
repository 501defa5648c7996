"""The sweep file, and the resolved sweep that a store records."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from cube import catalog
from cube.analysis.filters import FilterConstants, check_filter
from cube.analysis.metrics import MEASURES, with_extras
from cube.dynamics import BUILT_IN, Activation, Dynamics
from cube.dynamics.activations import Definition, as_table
from cube.dynamics.simulation import default_filter
from cube.errors import InputError, unknown
from cube.network import Network, load_network
from cube.sweep.plan.grids import Grid
from cube.tomlfile import Table, read_toml, validate


class Settings(Table):
    """A sweep file's keys. Once resolved, `activations` holds those in use, with all constants."""

    name: str = "sweep"
    network: str = "tokyo"
    #: Shown whenever the sweep is built.
    note: str = ""
    seed: int = Field(0, ge=0)
    filters: tuple[str, ...] = ()
    measures: tuple[str, ...] = MEASURES
    dynamics: Dynamics = Dynamics()
    filter: FilterConstants = FilterConstants()
    activations: dict[str, Activation] = Field(default_factory=dict)
    grid: tuple[Grid, ...]

    @field_validator("filters", "measures", "grid", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and not value:
            raise ValueError("is empty; give at least one")
        return [value] if isinstance(value, str | Mapping) else value

    @field_validator("filters")
    @classmethod
    def _known_filters(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(check_filter, names)))

    @field_validator("measures")
    @classmethod
    def _known_measures(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return with_extras(names)

    @model_validator(mode="after")
    def _check(self) -> Self:
        known = [*BUILT_IN, *self.activations]
        for number, grid in enumerate(self.grid, 1):
            for name in set(grid.activation).difference(known):
                raise ValueError(f"grid[{number}].activation: {unknown('activation', name, known)}")
        self.dynamics.steps(self.t_relax, "filter.t_relax")
        return self

    @property
    def used(self) -> list[str]:
        """The activations that some grid names, in the order in which they first appear."""
        return list(dict.fromkeys(name for grid in self.grid for name in grid.activation))

    @property
    def t_relax(self) -> float:
        return self.filter.t_relax or self.dynamics.t_end

    def beta(self, activation: str) -> float:
        return self.filter.beta or self.activations[activation].beta


@dataclass(frozen=True)
class Sweep:
    """A resolved sweep and its network."""

    settings: Settings
    network: Network


#: A catalog name, a path, a dict with a sweep file's keys, or what `load_sweep` returns.
SweepLike = Sweep | str | os.PathLike[str] | Mapping[str, Any]


def load_sweep(sweep: SweepLike, activations: Mapping[str, Definition] | None = None) -> Sweep:
    """Read and check a sweep. In a dict, `network` may also be a Network.

    `activations` adds definitions by name: NumPy functions, above all, which no file can hold.
    """
    if isinstance(sweep, Sweep):
        if not activations:
            return sweep
        tables = {name: as_table(name, each) for name, each in sweep.settings.activations.items()}
        sweep = sweep.settings.model_dump() | {"network": sweep.network, "activations": tables}
    if isinstance(sweep, Mapping):
        data, source, folder = dict(sweep), "sweep", Path()
    else:
        path = catalog.locate("sweep", sweep)
        data, source, folder = {"name": path.stem, **read_toml(path)}, str(path), path.parent

    network = data.get("network", "tokyo")
    if isinstance(network, Network | os.PathLike):
        data["network"] = "given"
    if isinstance(tables := data.get("activations", {}), Mapping):
        data["activations"] = _definitions(tables, activations or {})
    settings = validate(Settings, data, source)
    try:
        network = load_network(network, folder)
    except InputError as error:
        raise InputError(f"{source}: network: {error}") from None
    resolved = {
        "network": network.name,
        "filters": settings.filters or (default_filter(network),),
        "activations": {name: (BUILT_IN | settings.activations)[name] for name in settings.used},
    }
    for name in set(activations or {}).difference(settings.used):
        raise InputError(f"{source}: {unknown('activation', name, settings.used)}")
    return Sweep(settings.model_copy(update=resolved), network)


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
