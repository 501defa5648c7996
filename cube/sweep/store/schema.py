"""The layout of a store: its arrays, their chunks, and the attributes that describe the cube."""

import dataclasses
import json
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from cube.analysis.metrics import LONG_NAMES
from cube.dynamics.labels import ATTRS, NOT_PLANNED
from cube.network import Network
from cube.network.dataset import to_dataset
from cube.sweep.plan.plan import DIMS, Axes
from cube.sweep.plan.spec import Settings

FORMAT_VERSION = 1
#: Trajectories in a chunk of conductivities.
CHUNK = 16
#: A chunk of `status` or of a measure. Large, so that a whole cube's measures are few files.
BLOCK = (1, 32, 32, 128)
#: Axis labels are padded to whole chunks, so growth changes no label that a reader knows.
_AXIS_CHUNK = 4096

STATES = ("conductivity", "relaxed_conductivity")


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

    def attrs(self) -> dict[str, Any]:
        layout = dataclasses.asdict(self.axes) | {"measures": self.measures}
        return {
            "format_version": FORMAT_VERSION,
            "sweep": self.settings.model_dump_json(exclude_none=True),
            "layout": json.dumps(layout),
            "network_fingerprint": self.fingerprint,
            "provenance": json.dumps(self.provenance),
        } | ({"thinned": 1} if self.thinned else {})

    @classmethod
    def from_attrs(cls, attrs: dict[str, Any]) -> "Header":
        layout = json.loads(attrs["layout"])
        layout = {key: tuple(v) if isinstance(v, list) else v for key, v in layout.items()}
        measures = layout.pop("measures")
        return cls(
            Settings.model_validate(json.loads(attrs["sweep"])),
            Axes(**layout),
            measures,
            attrs["network_fingerprint"],
            tuple(json.loads(attrs["provenance"])),
            bool(attrs.get("thinned")),
        )


def skeleton(header: Header, network: Network) -> dict[str, bytes]:
    """Every file of the cube but its results, by key. The root's metadata comes last.

    Readers take all shapes from that one file, so writing it is what creates or grows the cube.
    """
    files: dict[str, Any] = {}
    store, graph, axes = MemoryStore(files), to_dataset(network), header.axes
    coordinates = {"coordinates": " ".join(map(str, graph.coords))}
    root = zarr.create_group(store, attributes=graph.attrs | header.attrs() | coordinates)

    def add(name: str, dims: Any, shape: Any, chunks: Any, dtype: Any, attrs: Any) -> Any:
        kind = np.dtype(dtype).kind
        packer = BloscCodec(cname="zstd", clevel=3) if name in STATES else ZstdCodec(level=3)
        return root.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=str if kind == "O" else dtype,
            fill_value={"f": np.nan, "i": -1, "u": NOT_PLANNED, "O": ""}[kind],
            compressors=[packer, Crc32cCodec()],
            dimension_names=dims,
            attributes=attrs,
        )

    for dim in ("filter", *DIMS):
        labels = axes.labels(dim)
        add(dim, [dim], labels.shape, (_AXIS_CHUNK,), labels.dtype, ATTRS[dim])[:] = labels
    for name, each in graph.coords.items():
        add(str(name), each.dims, each.shape, each.shape, each.dtype, each.attrs)[:] = each.values
    add("status", DIMS, axes.shape, BLOCK, np.uint8, ATTRS["status"])
    for name in header.measures:
        shape, attrs = (len(axes.filter), *axes.shape), {"long_name": LONG_NAMES[name]}
        add(name, ("filter", *DIMS), shape, (1, *BLOCK), np.float64, attrs)
    for name in STATES if "deterministic" in axes.filter else STATES[:1]:
        shape, chunks = (*axes.shape, network.n_edges), (1, 1, 1, CHUNK, network.n_edges)
        add(name, (*DIMS, "edge"), shape, chunks, np.float32, ATTRS[name])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)
    return {key: files[key].to_bytes() for key in sorted(files, key="zarr.json".__eq__)}
