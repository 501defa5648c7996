"""An opened store: its header, its network, and its arrays."""

import json
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from cube.errors import InputError, WorkError
from cube.network import Network
from cube.network.dataset import from_dataset
from cube.sweep.store import lease
from cube.sweep.store.location import Location
from cube.sweep.store.schema import BLOCK, CHUNK, FORMAT_VERSION, Header

#: A chunk of conductivities: positions along activation, I0 and alpha, and trajectory // CHUNK.
Chunk = tuple[int, int, int, int]
Block = tuple[slice, ...]

# Solvers are kept per Network object, so a worker's tasks must all get the same one.
_last_network: dict[str, Network] = {}


def read_header(location: Location) -> Header | None:
    """The cube's header. None where a cube may be created: nothing is there, or half a skeleton."""
    try:
        raw = location.read("zarr.json")
        names = [] if raw else location.names()
        begun = bool(names) and (
            bool(location.names(lease.FOLDER)) or (names == ["status"] and not location.sizes())
        )
        if raw is None and not location.is_file() and (not names or begun):
            return None
    except Exception as error:  # Each remote file system has errors of its own.
        raise InputError(f"{location} cannot be read: {error}") from None
    try:
        attrs = json.loads(raw or b"{}").get("attributes", {})
        if "network_fingerprint" not in attrs:
            raise InputError(f"{location} holds something that is not a cube; choose another path")
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{location} has format {attrs['format_version']}, and this version reads up to "
                f"{FORMAT_VERSION}; upgrade physarum-cube"
            )
        return Header.from_attrs(attrs)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{location}/zarr.json is damaged, or is not a cube's") from None


class CubeStore:
    """A cube as it was when opened. Only the holder of its lease, and its tasks, may write."""

    def __init__(self, location: Location, writable: bool = False) -> None:
        header = read_header(location)
        if header is None:
            raise InputError(f"there is no cube at {location}; make one with cube build")
        self.location, self.header, self.axes = location, header, header.axes
        self._store = location.zarr(read_only=not writable)
        self._group = zarr.open_group(self._store, mode="r+" if writable else "r", zarr_format=3)
        self._arrays: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._group[name]
        return self._arrays[name]

    def dataset(self) -> xr.Dataset:
        """The cube in the store's order, read on demand and without Dask."""
        return xr.open_dataset(self._store, engine="zarr", zarr_format=3, cache=False)  # type: ignore[arg-type]

    @cached_property
    def network(self) -> Network:
        return self.checked(from_dataset(self.dataset()))

    def checked(self, network: Network) -> Network:
        if network.fingerprint != self.header.fingerprint:
            raise WorkError(
                f"{self.location} has lost part of its network; "
                "cube build SWEEP --verify restores it"
            )
        return network

    def shared_network(self) -> Network:
        """The same object for all stores with these edges and demands. Names may be another's."""
        network = _last_network.get(self.header.fingerprint) or self.network
        _last_network.clear()
        _last_network[self.header.fingerprint] = network
        return network

    def rows(self, chunk: Chunk) -> tuple[int, int, int, slice]:
        """The index of a chunk's trajectories."""
        first = chunk[3] * CHUNK
        return *chunk[:3], slice(first, min(first + CHUNK, self.axes.trajectories))

    def blocks(self) -> Iterator[Block]:
        """The index of each chunk of `status`."""
        along = [
            [slice(first, min(first + step, size)) for first in range(0, size, step)]
            for size, step in zip(self.axes.shape, BLOCK, strict=True)
        ]
        return product(*along)

    def label(self, place: Any) -> tuple[str, float, float, int]:
        """The labels at positions along (activation, I0, alpha, trajectory)."""
        axes = self.axes
        return axes.activation[place[0]], axes.I0[place[1]], axes.alpha[place[2]], int(place[3])


def places_in(block: Block, chosen: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Positions (n, 4) in the cube of what is chosen in a block."""
    return (np.argwhere(chosen) + np.array([part.start for part in block])).astype(np.int32)
