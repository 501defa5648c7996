"""An opened store: its header, its network, and its arrays."""

import dataclasses
import functools
import json
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from cube.dynamics.schedules import edge_values
from cube.network.dataset import NETWORK_DIMS, from_dataset
from cube.network.graph import Network
from cube.support.errors import InputError, WorkError
from cube.sweep.plan.inputs import edge_names
from cube.sweep.plan.plan import Axes
from cube.sweep.store.absent import hides_absence, was_never_written
from cube.sweep.store.files.chunks import (
    ChunkStore,
    has_checksums,
    is_foreign,
    open_array,
    read_checked,
)
from cube.sweep.store.files.limits import ROOTS
from cube.sweep.store.files.location import Location, PackLocation
from cube.sweep.store.root import REPLACED, naming_damage, read_root
from cube.sweep.store.schema import BLOCK, CHUNK, STATES, ArrayForm, Header, arrays_in, result_forms

#: A chunk of conductivities: positions along activation, I0 and alpha, and trajectory // CHUNK.
Chunk = tuple[int, int, int, int]
Block = tuple[slice, ...]
#: The labels of those dimensions that are in another order than the header's.
Order = dict[str, list[Any]]

# Solvers are kept per Network object, so a worker's tasks must all get the same one.
_last_network: dict[str, Network] = {}


#: Attributes by which xarray encodes a Dataset.
_XARRAYS = ("coordinates", "_FillValue")
#: Zarr leaves out a chunk that is all fill, which these never are.
_NEVER_BLANK = (
    "filter",
    "activation",
    "I0",
    "alpha",
    "trajectory",
    "u",
    "v",
    "length",
    "source",
    "sink",
    "weight",
    "terminal_weight",
)


@functools.lru_cache(maxsize=64)
def _decode_once(metadata: str, chunks: tuple[bytes | None, ...]) -> NDArray[Any]:
    files: dict[str, Any] = {
        f"c/{k}": Buffer.from_bytes(data) for k, data in enumerate(chunks) if data
    }
    array = zarr.Array.from_dict(zarr.storage.StorePath(MemoryStore(files)), json.loads(metadata))
    values = np.asarray(array[:])
    return values if values.dtype.kind in "biuf" else values.astype(object)


def _decode(metadata: str, chunks: tuple[bytes | None, ...]) -> NDArray[Any]:
    """The members of a store mostly hold the same bytes, and Zarr takes long over each array."""
    return _decode_once(metadata, chunks).copy()


def _lies_along_network(metadata: Any) -> bool:
    dims = metadata.get("dimension_names") or []
    return len(dims) == 1 and dims[0] in NETWORK_DIMS


def no_cube(location: Location) -> InputError:
    return InputError(f"there is no cube at {location}; make one with cube build")


class CubeStore:
    """One cube as it was when opened. To write, open it at a lease's `guarded` location."""

    def __init__(self, location: Location, writable: bool = False) -> None:
        location = location.pinned()
        self._stamp, self._successor = location.stamp(ROOTS[0]), self
        if (document := read_root(location)) is None:
            raise no_cube(location)
        with naming_damage(location):
            self.header = Header.from_attrs(document["attributes"])
        self.location, self.axes, self.attrs = location, self.header.axes, document["attributes"]
        #: Each array's Zarr metadata.
        self.metadata = arrays_in(document)
        #: Whether the root was lost or written over, and the attributes that it has instead.
        self.was_replaced, self.foreign_attrs = REPLACED in document, document.get(REPLACED, {})
        self._writable = writable
        self._arrays: dict[tuple[str, bool], Any] = {}

    def __getitem__(self, name: str) -> Any:
        return self._array(name, order={})

    def as_written(self, name: str) -> tuple[Any, Axes]:
        """A result, and the labels that it lies along. xarray may have written it in its order."""
        order = self.written_order(name)
        labels: dict[str, Any] = {dim: tuple(labels) for dim, labels in order.items()}
        return self._array(name, order), dataclasses.replace(self.axes, **labels)

    def _array(self, name: str, order: Order) -> Any:
        if (key := (name, bool(order))) not in self._arrays:
            chunks = ChunkStore(
                self.location,
                self.metadata,
                read_only=not self._writable,
                is_absent=self._is_absent,
                check=functools.partial(self._check_order, name, order),
            )
            self._arrays[key] = open_array(chunks, name, self.metadata[name])
        return self._arrays[key]

    def _is_absent(self, key: str) -> bool:
        return self._hides_absence and was_never_written(
            self.location, self.header, self.__getitem__, key
        )

    @cached_property
    def _hides_absence(self) -> bool:
        return hides_absence(self.location)

    def _check_order(self, name: str, order: Order, chunk: bytes) -> None:
        if order != (self._as_it_is_now().reordered(name) if is_foreign(chunk) else {}):
            raise InputError(
                f"xarray has written over {name} in {self.location}, with the labels in another "
                "order; run cube build --store STORE, and open it again"
            )

    def _as_it_is_now(self) -> "CubeStore":
        if self.location.stamp(ROOTS[0]) != self._successor._stamp:
            self._successor = CubeStore(self.location)
        return self._successor

    @cached_property
    def result_forms(self) -> dict[str, ArrayForm]:
        return result_forms(self.axes, self.header.measures, self.metadata["u"]["shape"][0])

    def check_unchanged(self, name: str = "") -> None:
        """Raise unless the path still holds this cube. It may have filled and grown.

        Also raise if xarray may be about to write the result `name` over its own source.
        """
        if isinstance(self.location, PackLocation):
            self.location.check_unchanged()
            return
        try:
            now = self._as_it_is_now()
        except InputError:
            now = None
        if now is None or now.header.identity != self.header.identity:
            raise InputError(
                f"{self.location} was deleted, replaced or given other filter constants since it "
                "was opened; open it, or call lazy_cube again"
            )
        if name and now is not self and "sweep" in now.foreign_attrs and now.reordered_labels:
            is_simulated = name not in (*self.header.measures, "status")
            if is_simulated or "coordinates" in now.foreign_attrs:
                raise InputError(
                    f"{self.location} has grown, so xarray cannot write the cube over it while "
                    "reading from it. No result was changed. Open it again, and save your variable "
                    'by itself, as in ds["mine"].to_zarr(STORE, mode="a")'
                )

    def coordinate(self, name: str) -> xr.Variable | None:
        """An array of labels or of the network. None if one of its chunks is missing."""
        metadata = self.metadata[name]
        step = metadata["chunk_grid"]["configuration"]["chunk_shape"][0]
        keys = [f"{name}/c/{part}" for part in range(-(-metadata["shape"][0] // step))]
        chunks = tuple(read_checked(self.location, key, metadata) for key in keys)
        if None in chunks and name in _NEVER_BLANK:
            return None
        attrs = {k: v for k, v in metadata["attributes"].items() if k not in _XARRAYS}
        return xr.Variable(
            metadata["dimension_names"], _decode(json.dumps(metadata), chunks), attrs
        )

    @cached_property
    def added(self) -> dict[str, Any]:
        """The metadata of the arrays that a user has added."""
        graph = {
            name
            for name, array in self.metadata.items()
            if has_checksums(array) and _lies_along_network(array)
        }
        known = {*self.axes.dims, *self.result_forms, *graph}
        return {name: array for name, array in self.metadata.items() if name not in known}

    @cached_property
    def reordered_labels(self) -> Order:
        """Those that xarray wrote in another order than the header's, when it added a variable."""
        reordered = {}
        for dim in self.axes.dims if self.was_replaced else ():
            if (labels := self.coordinate(dim)) is not None:
                written, recorded = labels.values.tolist(), self.axes.labels(dim).tolist()
                if written != recorded and sorted(written) == sorted(recorded):
                    reordered[dim] = written
        return reordered

    def reordered(self, name: str) -> Order:
        """Those of them that a result lies along."""
        dims = self.result_forms[name].dims if name in self.result_forms else ()
        return {dim: labels for dim, labels in self.reordered_labels.items() if dim in dims}

    def is_overwritten(self, name: str) -> bool:
        """Whether another program has written a result, by one of its chunks."""
        key = f"{name}/c"
        for _ in self.result_forms[name].dims:
            key += "/" + min(filter(str.isdigit, self.location.names(key)), default="0")
        return is_foreign(self.location.read(key) or b"")

    def written_order(self, name: str) -> Order:
        """Empty unless xarray has moved a result, as part of the last Dataset that it wrote."""
        is_moved = "sweep" in self.foreign_attrs and self.reordered(name)
        return self.reordered(name) if is_moved and self.is_overwritten(name) else {}

    @property
    def may_be_stale(self) -> bool:
        """Formats 1 and 2 could keep measures under another sweep's β."""
        return bool(self.attrs["format_version"] < 3)

    @cached_property
    def graph(self) -> xr.Dataset:
        """The network as a Dataset's coordinates, with the root's attributes."""
        names = [name for name, array in self.metadata.items() if _lies_along_network(array)]
        coords = {name: self.coordinate(name) for name in names if name not in self.added}
        if any(coordinate is None for coordinate in coords.values()):
            raise WorkError(
                f"{self.location} has lost part of its network; "
                "cube build SWEEP --verify restores it"
            )
        attrs = {k: v for k, v in self.attrs.items() if k not in (*_XARRAYS, "layout")}
        return xr.Dataset(coords=coords, attrs=attrs)

    @cached_property
    def network(self) -> Network:
        return from_dataset(self.graph)

    def shared_network(self) -> Network:
        """One object for all stores with the same inputs in it. Names may be another store's."""
        key: Any = self.header.fingerprint
        if names := edge_names(self.header.settings):
            key = (
                key,
                *names,
                *(values.tobytes() for values in edge_values(self.network, names).values()),
            )
        network = _last_network.get(key) or self.network
        _last_network.clear()
        _last_network[key] = network
        return network

    def rows(self, chunk: Chunk) -> tuple[int, int, int, slice]:
        """The index of a chunk's trajectories."""
        first = chunk[3] * CHUNK
        return *chunk[:3], slice(first, min(first + CHUNK, self.axes.trajectories))

    def relaxed_chunks(self) -> set[Chunk]:
        """The chunks that hold relaxed states."""
        numbers = (key.split("/")[2:] for key in self.location.sizes(f"{STATES[1]}/c"))
        return {(int(a), int(i), int(j), int(t)) for a, i, j, t, last in numbers if last == "0"}

    def is_relaxed(self, block: Block, chunks: Iterable[Chunk]) -> NDArray[np.bool_]:
        """Which of a block's trajectories have a relaxed state in one of these chunks."""
        relaxed = np.zeros([part.stop - part.start for part in block], bool)
        for chunk in chunks:
            *cell, first = np.multiply(chunk, (1, 1, 1, CHUNK)) - [part.start for part in block]
            if all(0 <= k < n for k, n in zip((*cell, first), relaxed.shape, strict=True)):
                states = self[STATES[1]][self.rows(chunk)]
                relaxed[*cell, first : first + CHUNK] = ~np.isnan(states[:, 0])
        return relaxed

    def blocks(self) -> Iterator[Block]:
        return blocks_of(self.axes)

    def label(self, place: Any) -> tuple[str, float, float, int]:
        """The labels at positions along (activation, I0, alpha, trajectory)."""
        axes = self.axes
        return axes.activation[place[0]], axes.I0[place[1]], axes.alpha[place[2]], int(place[3])


def places_in(block: Block, chosen: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Positions (n, 4) in the cube of what is chosen in a block."""
    return (np.argwhere(chosen) + np.array([part.start for part in block])).astype(np.int32)


def blocks_of(axes: Axes) -> Iterator[Block]:
    """The index of each chunk of `status`."""
    along = [
        [slice(first, min(first + step, size)) for first in range(0, size, step)]
        for size, step in zip(axes.shape, BLOCK, strict=True)
    ]
    return product(*along)
