"""A store's members as one Dataset, on sorted axes. Indexing it reads just that part, anew."""

import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from cube.analysis.histories import STORED_TIME, history_of
from cube.analysis.members import joint_attrs
from cube.network.dataset import with_same_loads
from cube.support.arrays import Indices
from cube.sweep.plan.plan import DIMS, Axes, joint_labels, labels_of
from cube.sweep.store.files.remote import is_web
from cube.sweep.store.members import MemberIndex, Members
from cube.sweep.store.schema import AXIS_ATTRS, STATES, ArrayForm, result_forms
from cube.sweep.store.store import CubeStore

#: From so many on, listing a cell's chunks is quicker than asking for each.
_MANY_TRAJECTORIES = 1024


@dataclass(frozen=True, eq=False)
class Stack:
    """Where the labels that users see lie in the members."""

    #: The dimensions of [vary], and the labels along every dimension.
    varied: tuple[str, ...]
    labels: dict[str, NDArray[Any]]
    #: By index along `varied`. A store that grew may lack some combinations.
    stores: dict[tuple[int, ...], CubeStore]

    @classmethod
    def of(cls, members: Members) -> Self:
        varied = {
            dimension.name: labels_of(dimension.changes) for dimension in members.index.dimensions
        }
        index = {dim: labels.tolist().index for dim, labels in varied.items()}
        stores = {
            tuple(index[dim](label) for dim, label in members.index.labels(position).items()): store
            for position, store in members.stores.items()
        }
        labels = joint_labels([store.axes for store in stores.values()])
        # Names come as the latest sweep has them.
        latest = [store.header.settings for store in stores.values()]
        for dim, key in (("filter", "filters"), ("activation", "used")):
            first = [
                name
                for settings in latest
                for name in getattr(settings, key)
                if name in labels[dim]
            ]
            labels[dim] = labels_of([*first, *labels[dim]])
        return cls(tuple(varied), varied | labels, stores)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.labels[dim]) for dim in self.varied)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(m for store in self.stores.values() for m in store.header.measures)
        )

    def places(self, axes: Axes, dim: str, index: Indices) -> Indices:
        """A member's positions of the labels at `index`, or −1 where it has none."""
        if dim == "edge":
            return index
        if dim == "trajectory":
            return np.where(index < axes.trajectories, index, -1)
        positions = {label: position for position, label in enumerate(getattr(axes, dim))}
        return np.array([positions.get(label, -1) for label in self.labels[dim][index]], np.int64)


class _Results(BackendArray):
    """One variable of all members."""

    def __init__(self, stack: Stack, name: str, form: ArrayForm, n_edges: int) -> None:
        self._stack, self._name, self._form = stack, name, form
        self.dims, self.dtype = (*stack.varied, *form.dims), np.dtype(form.dtype)
        self.shape = tuple(n_edges if d == "edge" else len(stack.labels[d]) for d in self.dims)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        picked = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        wanted, n = [np.atleast_1d(positions) for positions in picked], len(self._stack.varied)
        values = np.full(list(map(len, wanted)), self._form.fill, self.dtype)
        for member in np.ndindex(values.shape[:n]):
            store = self._stack.stores.get(tuple(int(wanted[k][i]) for k, i in enumerate(member)))
            if store is None or self._name not in store.metadata:
                continue
            pairs = zip(self._form.dims, wanted[n:], strict=True)
            array, axes = store.as_written(self._name)
            places = [self._stack.places(axes, dim, index) for dim, index in pairs]
            if len(places[axis := self._form.dims.index("trajectory")]) > _MANY_TRAJECTORIES:
                places[axis] = np.where(places[axis] < self._end(store, places), places[axis], -1)
            copy_aligned(values[member], places, array.oindex.__getitem__)
            store.check_unchanged(self._name)
        return values.reshape([positions.size for positions in picked if positions.ndim])

    def _end(self, store: CubeStore, places: list[Indices]) -> int:
        """The trajectory from which on these cells have no chunk. A few may have far more."""
        if is_web(store.location.url) or self._name in STATES:
            return store.axes.trajectories
        axis, chunks = self._form.dims.index("trajectory"), self._form.chunks
        cells = itertools.product(*(np.unique(places[k] // chunks[k]) for k in range(axis)))
        folders = ("/".join(map(str, [self._name, "c", *cell])) for cell in cells)
        names = (name for folder in folders for name in store.location.names(folder))
        return max((int(name) + 1 for name in names if name.isdigit()), default=0) * chunks[axis]


def copy_aligned(
    target: NDArray[Any], places: Sequence[Indices], read: Callable[[tuple[Any, ...]], Any]
) -> bool:
    """Fill `target` from an array with other labels. Returns whether they have any in common.

    `places` has the array's positions along each leading axis, and −1 where it has none.
    """
    there = [np.flatnonzero(positions >= 0) for positions in places]
    if not all(map(len, there)):
        return False
    whole = tuple(map(len, there)) == target.shape[: len(there)]
    target[... if whole else np.ix_(*there)] = read(tuple(_quick(p[p >= 0]) for p in places))
    return True


def _quick(places: Indices) -> slice | Indices:
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def as_dataset(members: Members) -> xr.Dataset:
    """Members with the same edges stack whole. Of others, only the measures and `status` do."""
    stack = Stack.of(members)
    stores = list(stack.stores.values())
    graph, attrs = _joint_graph(stack), _joint_attrs(members, stores)
    n_edges = graph["u"].size if graph else 0
    forms: dict[str, ArrayForm] = {}
    for store in stores:
        for dim in store.axes.dims:
            store.coordinate(dim)  # Damaged labels could not confirm the header's, and raise.
        forms |= result_forms(store.axes, store.header.measures, n_edges)
    variables, histories = {}, map(history_of, stack.measures)
    for name in (*(STATES if graph else ()), *stack.measures, *histories, "status"):
        if form := forms.get(name):
            array = _Results(stack, name, form, n_edges)
            variables[name] = xr.Variable(
                array.dims, indexing.LazilyIndexedArray(array), form.attrs
            )
    names = {
        dimension.name: {"long_name": dimension.key or dimension.name}
        for dimension in members.index.dimensions
    }
    coords = {
        dim: (dim, pd.Index(stack.labels[dim], stack.labels[dim].dtype), (AXIS_ATTRS | names)[dim])
        for dim in (*stack.varied, "filter", *DIMS, STORED_TIME)
        if dim in stack.labels
    }
    return xr.Dataset(variables, coords | graph, attrs)


def as_own_dataset(store: CubeStore) -> xr.Dataset:
    """One member as an ordinary cube, on its own axes and with its own network."""
    return as_dataset(Members(store.location, MemberIndex(), {(): store}))


def _joint_graph(stack: Stack) -> dict[str, xr.Variable]:
    """The network's coordinates. One that differs between members gets their dimensions."""
    comparable = with_same_loads([store.graph for store in stack.stores.values()])
    graphs = dict(zip(stack.stores, comparable, strict=True))
    first = next(iter(graphs.values()))
    for graph in graphs.values():
        alike = graph.sizes == first.sizes and graph.variables.keys() == first.variables.keys()
        if not (
            alike
            and all(np.array_equal(graph.variables[end], first.variables[end]) for end in "uv")
        ):
            return {}
    coords = {}
    for name, variable in first.variables.items():
        if all(graph.variables[name].equals(variable) for graph in graphs.values()):
            coords[str(name)] = variable
            continue
        rows = [
            graphs.get(position, first).variables[name].values
            for position in np.ndindex(stack.shape)
        ]
        values = np.reshape(rows, (*stack.shape, -1))
        coords[str(name)] = xr.Variable((*stack.varied, *variable.dims), values, variable.attrs)
    return coords


def _joint_attrs(members: Members, stores: list[CubeStore]) -> dict[str, Any]:
    every = [store.graph.attrs for store in stores]
    if not members.index.dimensions:
        return dict(every[0])
    records = dict.fromkeys(json.dumps(r) for store in stores for r in store.header.provenance)
    return {
        **joint_attrs([dimension.as_json() for dimension in members.index.dimensions], every),
        **({"thinned": 1} if any(store.header.thinned for store in stores) else {}),
        "provenance": f"[{', '.join(records)}]",
    }
