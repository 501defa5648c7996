"""Results as files for other programs: CSV, GraphML, GeoJSON and Intake catalogs."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis import backbone
from cube.errors import InputError, notices
from cube.network import Network
from cube.network.dataset import from_dataset
from cube.sweep.store.location import Location
from cube.sweep.store.store import CubeStore

_LABELS = ("filter", "activation", "I0", "alpha", "trajectory")


def write_file(path: Path, data: bytes) -> None:
    """Write a whole file or, on any error, leave the old one."""
    try:
        Location(str(path.absolute().parent)).write(path.name, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind not in "biuf"}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    text = csv_text(table)
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_backbone(ds: xr.Dataset, path: Path) -> int:
    """Write one trajectory's backbone in the format of the file's ending. Returns its edges."""
    kind, network = path.suffix.lower(), from_dataset(ds)
    if kind not in (".csv", ".graphml", ".geojson"):
        raise InputError(f"{path}: the name must end in .csv, .graphml or .geojson")
    if kind == ".geojson" and network.lat is None:
        raise InputError("GeoJSON needs a network with latitudes and longitudes; use .graphml")
    labels = {dim: ds[dim].item() for dim in _LABELS if dim in ds.coords}
    ds = ds.compute()
    needed = "relaxed_conductivity" if labels.get("filter") == "deterministic" else "conductivity"
    if ds[needed].isnull().any():
        where = ", ".join(f"{dim} = {label}" for dim, label in labels.items())
        raise InputError(f"the cube holds no {needed} at {where}; cube summary lists its cells")
    kept = np.flatnonzero(backbone(ds).values)
    if not len(kept):
        notices.warning("the backbone is empty")
    edges = pd.DataFrame(
        {
            "u": network.node_name[network.u[kept]],
            "v": network.node_name[network.v[kept]],
            "length": network.length[kept],
            "conductivity": ds["conductivity"].values[kept].astype(float),
        }
    )
    if kind == ".csv":
        for end, nodes in (("u", network.u[kept]), ("v", network.v[kept])):
            edges[f"x_{end}"], edges[f"y_{end}"] = network.x[nodes], network.y[nodes]
        write_csv(edges, path)
    else:
        write_file(
            path, (_graphml if kind == ".graphml" else _geojson)(network, kept, edges, labels)
        )
    return len(kept)


def _graphml(network: Network, kept: np.ndarray, edges: pd.DataFrame, labels: Any) -> bytes:
    import networkx as nx

    graph, terminals = nx.Graph(**labels), set(network.terminals.tolist())
    places = {key: getattr(network, key) for key in ("x", "y", "lat", "lon")}
    for node in sorted({*network.u[kept], *network.v[kept], *terminals}):
        place = {key: float(values[node]) for key, values in places.items() if values is not None}
        graph.add_node(network.node_name[node], terminal=node in terminals, **place)
    for edge in edges.to_dict("records"):
        graph.add_edge(edge.pop("u"), edge.pop("v"), **edge)
    nx.write_graphml_xml(graph, buffer := io.BytesIO())
    return buffer.getvalue()


def _geojson(network: Network, kept: np.ndarray, edges: pd.DataFrame, labels: Any) -> bytes:
    points = np.column_stack([np.asarray(network.lon), np.asarray(network.lat)]).round(6).tolist()

    def feature(kind: str, coordinates: Any, properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    lines = [
        feature("LineString", [points[network.u[e]], points[network.v[e]]], edge | labels)
        for e, edge in zip(kept, edges.to_dict("records"), strict=True)
    ]
    towns = [feature("Point", points[n], {"name": network.node_name[n]}) for n in network.terminals]
    collection = {"type": "FeatureCollection", "features": lines + towns}
    return json.dumps(collection, ensure_ascii=False).encode()


def write_intake(stores: Sequence[str], path: Path) -> None:
    """An Intake 2 catalog whose entries open the stores with xarray."""
    try:
        import intake
    except ImportError:
        raise InputError("this needs Intake: pip install 'physarum-cube[intake]'") from None
    catalog = intake.entry.Catalog()
    for store in stores:
        location = Location.of(store)
        settings = CubeStore(location).header.settings
        name = Path(location.url).stem
        if name in catalog.aliases:
            raise InputError(f"two stores are both called {name!r}; rename one")
        about = {"description": f"the sweep {settings.name} on the network {settings.network}"}
        data = intake.datatypes.Zarr(location.url)
        catalog[name] = intake.readers.XArrayDatasetReader(data, chunks={}, metadata=about)
    path.parent.mkdir(parents=True, exist_ok=True)
    catalog.to_yaml_file(str(path))
