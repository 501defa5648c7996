"""The layout of a store: its arrays, their chunks, and the attributes that describe the cube."""

import dataclasses
import functools
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from cube.analysis.histories import STORED_TIME, history_of
from cube.analysis.metrics import get_measure
from cube.dynamics.labels import ATTRS, NOT_PLANNED
from cube.network.dataset import to_dataset
from cube.network.graph import Network
from cube.sweep.plan.inputs import (
    DEMAND_THAT_ACTED,
    MEASURE,
    NETWORK,
    Inputs,
    Keys,
    Results,
    inputs_of,
)
from cube.sweep.plan.plan import DIMS, Axes
from cube.sweep.plan.plan import STATES as STATES
from cube.sweep.plan.settings import Settings

FORMAT_VERSION = 4
#: Trajectories in a chunk of conductivities.
CHUNK = 16
#: A chunk of `status` or of a measure. Large, so that a whole cube's measures are few files.
BLOCK = (1, 32, 32, 128)
#: A chunk of a measure's history, along the same dimensions and the stored times.
HISTORY_BLOCK = (1, 8, 8, 64, 16)
#: Axis labels are padded to whole chunks, so growth changes no label that a reader knows.
_AXIS_CHUNK = 4096

AXIS_ATTRS = ATTRS | {STORED_TIME: ATTRS["time"]}


@dataclass(frozen=True)
class Header:
    """All that the root's attributes say. Its settings hold every activation on the axes."""

    settings: Settings
    axes: Axes
    measures: tuple[str, ...]
    fingerprint: str
    #: Each combination of solver, machine and package versions that has worked on the cube.
    provenance: tuple[dict[str, Any], ...] = ()
    #: Most conductivities were left out to save space, so the cube cannot be built on.
    thinned: bool = False
    #: Stays while the cube only grows. A new store, or one that drops results, gets another.
    identity: str = ""
    #: In a store with [vary]: this cube's label along each further dimension.
    member: dict[str, Any] = field(default_factory=dict)
    #: In a store with [vary]: the keys of the network's file, where it has one.
    network_keys: Keys | None = None
    #: As read from a store. Formats 1 and 2 recorded none.
    recorded_inputs: Inputs = field(default_factory=dict)

    @property
    def inputs(self) -> Inputs:
        """What the results depend on: as recorded, and by the settings where a key is newer."""
        resolved = inputs_of(
            self.settings, self.fingerprint, self.axes.activation, self.axes.filter
        )
        if "dissipation" in self.measures and self.settings.dynamics.I0_factor != 1:
            for results in (Results(MEASURE, filter=name) for name in self.axes.filter):
                resolved[results][DEMAND_THAT_ACTED] = True
        return {key: keys | self.recorded_inputs.get(key, {}) for key, keys in resolved.items()}

    @property
    def inputs_among_members(self) -> Inputs:
        """Where a key of the network is varied, fingerprints differ, and its other keys count."""
        if self.network_keys is None:
            return self.inputs
        return self.inputs | {Results(NETWORK): self.network_keys}

    def attrs(self) -> dict[str, Any]:
        layout = dataclasses.asdict(self.axes) | {
            "measures": self.measures,
            "identity": self.identity,
            "inputs": [[*results, keys] for results, keys in self.inputs.items()],
            "network_keys": self.network_keys,
        }
        return {
            "format_version": FORMAT_VERSION,
            "sweep": self.settings.model_dump_json(exclude_none=True),
            "layout": json.dumps(layout),
            "network_fingerprint": self.fingerprint,
            "provenance": json.dumps(self.provenance),
            **({"thinned": 1} if self.thinned else {}),
            **({"member": json.dumps(self.member)} if self.member else {}),
        }

    @classmethod
    def from_attrs(cls, attrs: dict[str, Any]) -> "Header":
        layout = json.loads(attrs["layout"])
        layout = {key: tuple(v) if isinstance(v, list) else v for key, v in layout.items()}
        measures, identity = layout.pop("measures"), layout.pop("identity", "")
        inputs = {Results(*results): keys for *results, keys in layout.pop("inputs", ())}
        network_keys = layout.pop("network_keys", None)
        settings = Settings.model_validate(json.loads(attrs["sweep"]))
        if "dissipation" in measures and settings.dynamics.I0_factor != 1:
            for results in (Results(MEASURE, filter=name) for name in layout["filter"]):
                inputs.setdefault(results, {}).setdefault(DEMAND_THAT_ACTED, False)
        return cls(
            settings=settings,
            axes=Axes(**layout),
            measures=measures,
            fingerprint=attrs["network_fingerprint"],
            provenance=tuple(json.loads(attrs["provenance"])),
            thinned=bool(attrs.get("thinned")),
            identity=identity,
            member=json.loads(attrs.get("member", "{}")),
            network_keys=network_keys,
            recorded_inputs=inputs,
        )


class ArrayForm(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: type
    attrs: dict[str, Any]

    @property
    def fill(self) -> Any:
        """What stands where nothing is written."""
        return {"f": np.nan, "i": -1, "u": NOT_PLANNED, "O": ""}[np.dtype(self.dtype).kind]


def result_forms(axes: Axes, measures: tuple[str, ...], n_edges: int) -> dict[str, ArrayForm]:
    """The arrays that a build fills."""
    forms = {
        name: ArrayForm(
            (*DIMS, "edge"),
            (*axes.shape, n_edges),
            (1, 1, 1, CHUNK, n_edges),
            np.float32,
            ATTRS[name],
        )
        for name in axes.states
    }
    for name in measures:
        shape, attrs = (len(axes.filter), *axes.shape), {"long_name": get_measure(name).long_name}
        forms[name] = ArrayForm(("filter", *DIMS), shape, (1, *BLOCK), np.float64, attrs)
        if axes.stored_time:
            forms[history_of(name)] = ArrayForm(
                axes.dims, (*shape, len(axes.stored_time)), (1, *HISTORY_BLOCK), np.float64, attrs
            )
    return forms | {"status": ArrayForm(DIMS, axes.shape, BLOCK, np.uint8, ATTRS["status"])}


def skeleton(header: Header, network: Network) -> dict[str, bytes]:
    """Every file of the cube but its results, by key. The root's metadata comes last.

    Readers take all shapes from that one file, so writing it is what creates or grows the cube.
    """
    files = _bare_skeleton(header.axes, header.measures, network)
    return files | {"zarr.json": with_header(files["zarr.json"], header)}


def with_header(root: bytes, header: Header) -> bytes:
    document = json.loads(root)
    document["attributes"] |= header.attrs()
    return json.dumps(document, indent=1).encode()


def arrays_in(root: Mapping[str, Any]) -> dict[str, Any]:
    """The Zarr metadata that a root holds of all below it, by name."""
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def with_arrays(root: bytes, arrays: Mapping[str, Any]) -> bytes:
    """A root that also lists these arrays."""
    document = json.loads(root)
    listed = {
        "kind": "inline",
        "must_understand": False,
        "metadata": arrays_in(document) | dict(arrays),
    }
    return json.dumps(document | {"consolidated_metadata": listed}, indent=1).encode()


@functools.lru_cache(maxsize=1)  # The members of a sweep mostly differ in their headers alone.
def _bare_skeleton(axes: Axes, measures: tuple[str, ...], network: Network) -> dict[str, bytes]:
    files: dict[str, Any] = {}
    store, graph = MemoryStore(files), to_dataset(network)
    coordinates = {"coordinates": " ".join(map(str, graph.coords))}
    root = zarr.create_group(store, attributes=graph.attrs | coordinates)
    results = result_forms(axes, measures, network.n_edges)

    def add(name: str, form: ArrayForm) -> Any:
        # Results state an option that `open_array` leaves out.
        packer: Any = ZstdCodec(level=3, checksum=name in results)
        if name in STATES:
            packer = BloscCodec(cname="zstd", clevel=3, shuffle="bitshuffle")
        return root.create_array(
            name,
            shape=form.shape,
            chunks=form.chunks,
            dtype=str if np.dtype(form.dtype) == object else form.dtype,
            fill_value=form.fill,
            compressors=[packer, Crc32cCodec()],
            dimension_names=form.dims,
            attributes=form.attrs,
        )

    for dim in axes.dims:
        labels = axes.labels(dim)
        form = ArrayForm((dim,), labels.shape, (_AXIS_CHUNK,), labels.dtype.type, AXIS_ATTRS[dim])
        add(dim, form)[:] = labels
    for name, coordinate in graph.coords.items():
        form = ArrayForm(
            tuple(map(str, coordinate.dims)),
            coordinate.shape,
            coordinate.shape,
            coordinate.dtype.type,
            coordinate.attrs,
        )
        add(str(name), form)[:] = coordinate.values
    for name, form in results.items():
        add(name, form)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)
    return {key: files[key].to_bytes() for key in sorted(files, key="zarr.json".__eq__)}
