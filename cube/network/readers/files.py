"""Choose the reader for a data file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cube.errors import InputError
from cube.network import limits
from cube.network.origin import Origin
from cube.network.readers import columns, geojson, gis, graphs
from cube.network.readers.delimited import read_delimited
from cube.network.readers.features import Features, Kind
from cube.network.readers.frames import point_table
from cube.network.readers.text import read_text
from cube.network.readers.tntp import read_tntp
from cube.network.spec import Source
from cube.network.table import Table
from cube.tomlfile import validate


def read_table(folder: Path, key: str, options: Source, schema: columns.Schema) -> Table:
    """The table in the file that a network file in `folder` names under `key`."""
    found = _read(_path(folder, options), options, schema)
    return replace(found, origin=_origin(key, options))


def read_features(folder: Path, options: Source, kind: Kind) -> Features:
    """The points, lines or polygons in a GIS file."""
    path = _path(folder, options)
    found = _features_or_text(path, options, kind)
    if isinstance(found, str):
        raise InputError(f"{path}: {kind} come from GeoJSON, a GeoPackage or a Shapefile")
    return found


def features_from(source: str, data: Any, kind: Kind) -> Features:
    """The features of a path, a file's options, a GeoDataFrame, or GeoJSON or shapely objects."""
    if isinstance(data, str | os.PathLike):
        data = {"file": os.fspath(data)}
    if isinstance(data, Mapping) and "file" in data:
        options = validate(Source, {**data, "file": str(data["file"])}, source)
        return read_features(Path(), options, kind)
    if gis.is_geo_frame(data):
        return gis.from_geo_frame(source, data, kind)
    if isinstance(data, list | tuple):
        data = [getattr(each, "__geo_interface__", each) for each in data]
    return geojson.from_mapping(source, getattr(data, "__geo_interface__", data), None, kind)


def _features_or_text(path: Path, options: Source, kind: Kind) -> Features | str:
    if gis.is_gis_file(path):
        return gis.read_gis(path, options, kind)
    if options.layer is not None:
        raise InputError(f"{path}: only a GeoPackage has a 'layer' to choose")
    text = read_text(path, options.encoding)
    if path.suffix.lower() in (".geojson", ".json") or geojson.is_json(text):
        return geojson.read_geojson(str(path), text, options.crs, kind)
    return text


def _read(path: Path, options: Source, schema: columns.Schema) -> Table:
    if _is_graphml(path):
        if schema not in (columns.NODES, columns.TERMINALS):
            raise InputError(f"{path}: GraphML gives the edges, nodes or terminals of a graph only")
        graph = graphs.parse_graphml(str(path), _graphml_text(path, options))
        return graphs.node_table(str(path), graph, schema, _attributes(path, options), options.crs)
    text = _features_or_text(path, options, "points")
    if isinstance(text, Features):
        return point_table(text, schema, _attributes(path, options), options.decimal)
    return _read_text(path, text, options, schema)


def _read_text(path: Path, text: str, options: Source, schema: columns.Schema) -> Table:
    # Older copies of the collection end in .txt or .dat.
    is_tntp = path.suffix.lower() == ".tntp" or "<END OF METADATA>" in text[:10_000].upper()
    table = (read_tntp if is_tntp else read_delimited)(str(path), text, schema, options)
    if options.crs and schema is not columns.NODES and table.has("x", "y"):
        table.points()  # Only a node may lack its position, and a message should name x or y.
    return table.located(options.crs) if options.crs else table


def read_graph(folder: Path, edges: Source, nodes: Source | None) -> tuple[Table, Table | None]:
    """The tables of edges and nodes. A GraphML file holds both, and so do a GIS file's lines."""
    node_table = read_table(folder, "nodes", nodes, columns.NODES) if nodes else None
    path, origin = _path(folder, edges), _origin("edges", edges)
    own_nodes: Table | None = node_table
    if _is_graphml(path):
        graph = graphs.parse_graphml(str(path), _graphml_text(path, edges))
        chosen = _attributes(path, edges)
        of_nodes = {role: chosen[role] for role in chosen if role in columns.NODES.roles}
        if node_table is None:
            own_nodes = graphs.node_table(str(path), graph, columns.NODES, of_nodes, edges.crs)
            own_nodes = replace(own_nodes, origin=origin)
        of_edges = {role: chosen[role] for role in chosen if role not in of_nodes}
        table = graphs.edge_table(str(path), graph, of_edges)
    elif isinstance(found := _features_or_text(path, edges, "lines"), Features):
        table, own_nodes = read_lines(found, node_table, _attributes(path, edges), edges.decimal)
    else:
        table = _read_text(path, found, edges, columns.EDGES)
    return replace(table, origin=origin), own_nodes


def read_lines(
    features: Features,
    nodes: Table | None,
    chosen: Mapping[str, str] | None = None,
    decimal: str | None = ".",
) -> tuple[Table, Table | None]:
    """The edges that lines make, and `nodes` or else their own."""
    # Imported here: shapely is slow to load and other networks need none of it.
    from cube.network.readers.lines import line_tables

    edges, own = line_tables(features, chosen or {}, decimal, nodes is not None)
    return edges, own if nodes is None else nodes


def _origin(key: str, options: Source) -> Origin:
    return Origin(key, options.model_dump(exclude_defaults=True))


def _path(folder: Path, options: Source) -> Path:
    if "\0" in options.file:
        raise InputError(f"{options.file!r} is not a path")
    # A network file written on Windows should load anywhere.
    return folder / os.path.expanduser(options.file.strip().replace("\\", "/"))


def _is_graphml(path: Path) -> bool:
    return path.suffix.lower() in (".graphml", ".xml")


def _graphml_text(path: Path, options: Source) -> str:
    return read_text(path, options.encoding, limits.GRAPHML_BYTES)


def _attributes(path: Path, options: Source) -> dict[str, str]:
    if isinstance(options.columns, list):
        raise InputError(f'{path}: name its attributes as in columns = {{ length = "weight" }}')
    return options.columns or {}
