"""A store as its members. Without [vary] it is its own only one; with it, each is a group."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cube.support.errors import InputError, WorkError
from cube.sweep.plan.settings import Settings
from cube.sweep.plan.spec import Member, Sweep
from cube.sweep.plan.vary import Dimension, MemberLabel
from cube.sweep.store.files.chunks import DamagedChunk, has_checksums
from cube.sweep.store.files.location import Location
from cube.sweep.store.root import NotAStore, naming_damage, read_root, write_root
from cube.sweep.store.schema import FORMAT_VERSION, arrays_in, result_forms
from cube.sweep.store.store import CubeStore, no_cube

#: A member's place along each dimension, in stored order. New labels are appended.
Position = tuple[int, ...]


def group_name(position: Position) -> str:
    """Labels cannot serve: they are any text."""
    return "-".join(["member", *map(str, position)]) if position else ""


@dataclass(frozen=True)
class MemberIndex:
    """The members that a store has."""

    dimensions: tuple[Dimension, ...] = ()
    stored: tuple[Position, ...] = ((),)
    #: Those of the latest sweep.
    current: tuple[Position, ...] = ((),)
    #: The root's copy of each member's `sweep` attribute, by its group.
    sweeps: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: The Zarr metadata of the arrays that a user has added beside the members, with their labels.
    added: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def labels(self, position: Position) -> dict[str, MemberLabel]:
        pairs = zip(self.dimensions, position, strict=True)
        return {
            dimension.name: list(dimension.changes)[positions] for dimension, positions in pairs
        }

    def position(self, labels: Mapping[str, MemberLabel]) -> Position:
        return tuple(
            list(dimension.changes).index(labels[dimension.name]) for dimension in self.dimensions
        )

    def root(self, members: Mapping[Position, bytes]) -> bytes:
        """The root's zarr.json, from the members'. xarray reads their metadata from this copy."""
        inline = {"kind": "inline", "must_understand": False}
        below = dict(self.added)
        for position, raw in members.items():
            group, document = group_name(position), json.loads(raw)
            arrays = document["consolidated_metadata"]["metadata"]
            below[group] = document | {"consolidated_metadata": inline | {"metadata": {}}}
            below |= {f"{group}/{name}": array for name, array in arrays.items()}
        dimensions = [dimension.as_json() for dimension in self.dimensions]
        layout = {"dimensions": dimensions, "stored": self.stored, "current": self.current}
        attrs = {"format_version": FORMAT_VERSION, "layout": json.dumps(layout, default=repr)}
        document = {"attributes": attrs, "zarr_format": 3, "node_type": "group"}
        return json.dumps(
            document | {"consolidated_metadata": inline | {"metadata": below}}
        ).encode()


def read_index(location: Location) -> MemberIndex | None:
    """None where a store may be created."""
    if (document := read_root(location)) is None:
        return None
    with naming_damage(location):
        layout = json.loads(document["attributes"]["layout"])
        if "dimensions" not in layout:
            return MemberIndex()
        stored, current = (tuple(map(tuple, layout[key])) for key in ("stored", "current"))
        copies = arrays_in(document)
        groups = [name for name in map(group_name, stored) if name in copies]
        sweeps = {name: copies[name]["attributes"]["sweep"] for name in groups}
        dimensions = tuple(map(Dimension.from_json, layout["dimensions"]))
        added = {name: a for name, a in copies.items() if "/" not in name and "shape" in a}
        return MemberIndex(dimensions, stored, current, sweeps, added)


def write_index(location: Location, index: MemberIndex) -> None:
    """After the members: only this makes new ones, and new settings, those of the store."""
    if index.dimensions:
        members = {
            position: location.read(f"{group_name(position)}/zarr.json") or b""
            for position in index.stored
        }
        write_root(location, index.root(members))


@dataclass(frozen=True)
class Members:
    """A store, opened, and known to be what its attributes say."""

    location: Location
    index: MemberIndex
    stores: dict[Position, CubeStore]

    @classmethod
    def find(cls, location: Location) -> Self | None:
        """None where a store may be created."""
        if (index := read_index(location)) is None:
            return None
        order = dict.fromkeys([*index.current, *index.stored])
        stores = {
            position: _refuse_changed_copy(CubeStore(location.inside(group_name(position))))
            for position in order
        }
        for position, store in stores.items():
            if position and store.header.member != index.labels(position):
                raise InputError(f"{store.location} holds another member than its name says")
        return cls(location, index, stores)

    @classmethod
    def of(cls, location: Location) -> Self:
        if (members := cls.find(location)) is None:
            raise no_cube(location)
        return members

    def settings(self, position: Position) -> Settings:
        """Those of the last sweep that all members took. An interrupted one reached only some."""
        if (sweep := self.index.sweeps.get(group_name(position))) is None:
            return self.stores[position].header.settings
        with naming_damage(self.location):
            return Settings.model_validate(json.loads(sweep))

    def member(self, position: Position) -> Member:
        store, labels = self.stores[position], self.index.labels(position)
        return Member(self.settings(position), store.network, labels, store.header.network_keys)

    def sweep(self) -> Sweep:
        """The latest sweep that was built here."""
        return Sweep(tuple(map(self.member, self.index.current)), self.index.dimensions)


def _refuse_changed_copy(store: CubeStore) -> CubeStore:
    """xarray copies attributes to every slice, so a saved slice still describes the whole cube."""
    if problem := _shape_problem(store) or _label_problem(store):
        raise NotAStore(
            f"{store.location} is a changed copy or a slice of a cube ({problem}), which is only "
            "read; build into another store, and join the two with cube pack"
        )
    return store


def _shape_problem(store: CubeStore) -> str | None:
    axes = store.axes
    lengths = {dim: [len(axes.labels(dim))] for dim in axes.dims}
    for name in (*lengths, "u", "v", "length", "source", "sink", "weight"):
        array = store.metadata.get(name, {})
        if len(array.get("shape", ())) != 1 or array["shape"] != lengths.get(name, array["shape"]):
            return f"{name} has another length"
    forms = result_forms(axes, store.header.measures, store.metadata["u"]["shape"][0])
    for name, form in forms.items():
        if (array := store.metadata.get(name)) is None:
            return f"it lacks {name}"
        chunks = array["chunk_grid"]["configuration"].get("chunk_shape", ())
        there = array.get("dimension_names", ()), array["shape"], chunks
        if tuple(map(tuple, there)) != (form.dims, form.shape, form.chunks):
            return f"{name} has another shape or other chunks"
        same_fill = np.array_equal(float(array["fill_value"]), form.fill, equal_nan=True)
        if array["data_type"] != np.dtype(form.dtype).name or not same_fill:
            return f"{name} has another type"
    for name in (*lengths, *forms, "u"):
        if not has_checksums(store.metadata[name]):
            return f"{name} has no checksums"
    return None


def _label_problem(store: CubeStore) -> str | None:
    """What is damaged or lost contradicts nothing, and a build writes it again."""
    for dim in store.axes.dims:
        with contextlib.suppress(DamagedChunk):
            if dim in store.reordered_labels:
                continue
            labels = store.coordinate(dim)
            if labels is not None and labels.values.tolist() != store.axes.labels(dim).tolist():
                return f"{dim} has other labels"
    with contextlib.suppress(WorkError):
        if store.network.fingerprint != store.header.fingerprint:
            return "it has other edges or demands"
    return None
