"""Choose the reader for a data file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cube.network import limits
from cube.network.geometry.crs import PLANE
from cube.network.readers import columns, formats, geojson, gis, graphs
from cube.network.readers.delimited import read_delimited
from cube.network.readers.features import Features, Kind
from cube.network.readers.frames import by_titles, point_table
from cube.network.readers.table import Origin, Table
from cube.network.readers.text import read_text
from cube.network.readers.tntp import read_tntp
from cube.network.spec import DataFile
from cube.support.errors import InputError
from cube.support.tomlfile import validate


def read_table(folder: Path, key: str, options: DataFile, schema: columns.Schema) -> Table:
    """The table in the file that a network file in `folder` names under `key`."""
    table = _read(_path(folder, options), options, schema)
    return replace(table, origin=origin_of(key, options))


def read_features(folder: Path, options: DataFile, kind: Kind) -> Features:
    """The points, lines or polygons in a GIS file."""
    path = _path(folder, options)
    contents = _contents(path, options, kind)
    if not isinstance(contents, Features):
        raise InputError(f"{path}: {kind} come from GeoJSON, a GeoPackage or a Shapefile")
    return contents


def read_area(folder: Path, options: DataFile, in_plane: bool) -> Features:
    """The polygons of a GIS file. `in_plane` leaves x and y as they are, and also takes a table."""
    if not in_plane:
        return read_features(folder, options, "polygons")
    path = _path(folder, options)
    if options.crs not in (None, PLANE):
        raise InputError(f"{path}: an area with a 'crs' needs 'cell_km' in place of 'nx' and 'ny'")
    contents = _contents(path, options.model_copy(update={"crs": PLANE}), "polygons", in_plane)
    if isinstance(contents, Features):
        return contents
    return polygon(str(path), _as_table(path, contents, options, columns.CELLS).points(), in_plane)


def polygon(source: str, corners: Any, in_plane: bool) -> Features:
    """The polygon through rows of (x, y), or else of (lon, lat)."""
    if len(corners) < 3:
        raise InputError(f"{source}: an outline needs at least three corners")
    ring = [list(corner) for corner in (*corners, corners[0])]
    return features_from(source, {"type": "Polygon", "coordinates": [ring]}, "polygons", in_plane)


def features_from(source: str, data: Any, kind: Kind, in_plane: bool = False) -> Features:
    """The features of a path, a file's options, a GeoDataFrame, or GeoJSON or shapely objects."""
    crs = PLANE if in_plane else None
    if isinstance(data, str | os.PathLike):
        data = {"file": os.fspath(data)}
    if isinstance(data, Mapping) and "file" in data:
        options = validate(DataFile, {**data, "file": str(data["file"])}, source)
        return (
            read_area(Path(), options, True) if in_plane else read_features(Path(), options, kind)
        )
    if gis.is_geo_frame(data):
        return gis.from_geo_frame(source, data, kind, crs)
    if isinstance(data, list | tuple):
        data = [getattr(shape, "__geo_interface__", shape) for shape in data]
    return geojson.from_mapping(source, getattr(data, "__geo_interface__", data), crs, kind)


def _contents(
    path: Path, options: DataFile, kind: Kind, in_plane: bool = False
) -> Features | pd.DataFrame | str:
    """A GIS file's features, the records of other JSON, or else the text."""
    contents: Features | pd.DataFrame | str
    if gis.is_gis_file(path):
        contents = gis.read_gis(path, options, kind)
    elif options.layer is not None:
        raise InputError(f"{path}: only a GeoPackage has a 'layer' to choose")
    else:
        contents = text = read_text(path, options.encoding)
        if path.suffix.lower() in (".geojson", ".json") or geojson.is_json(text):
            wanted = options.columns.values() if isinstance(options.columns, dict) else ()
            contents = geojson.read_json(str(path), text, options.crs, kind, wanted)
    if isinstance(contents, Features) and options.crs == PLANE and not in_plane:
        raise InputError(f'{path}: its {kind} need a place on Earth; "plane" is for a table')
    return contents


def _read(path: Path, options: DataFile, schema: columns.Schema) -> Table:
    if _is_graphml(path):
        if schema not in (columns.NODES, columns.TERMINALS):
            raise InputError(f"{path}: GraphML gives the edges, nodes or terminals of a graph only")
        graph = graphs.parse_graphml(str(path), _graphml_text(path, options))
        return graphs.node_table(
            str(path), graph, schema, chosen_titles(path, options), options.crs
        )
    text = _contents(path, options, "points")
    if isinstance(text, Features):
        return point_table(text, schema, chosen_titles(path, options), options.decimal)
    return _as_table(path, text, options, schema)


def _as_table(
    path: Path, text: str | pd.DataFrame, options: DataFile, schema: columns.Schema
) -> Table:
    if isinstance(text, pd.DataFrame):
        chosen = chosen_titles(path, options)
        table = by_titles(
            str(path),
            text,
            schema,
            chosen=chosen,
            decimal=options.decimal,
            row_word="record",
            index_is_id=False,
        )
    # Older copies of the collection end in .txt or .dat.
    elif path.suffix.lower() == ".tntp" or "<END OF METADATA>" in text[:10_000].upper():
        table = read_tntp(str(path), text, schema, options)
    else:
        table = read_delimited(str(path), text, schema, options)
    if options.crs and schema is not columns.NODES and table.has("x", "y"):
        table.points()  # Only a node may lack its position, and a message should name x or y.
    return table.with_degrees(options.crs) if options.crs else table


def read_edges(
    folder: Path, options: DataFile, with_nodes: bool
) -> tuple[Table, Table | None] | Features:
    """The table of edges, or a GIS file's lines. GraphML also gives its nodes, on request."""
    path, origin = _path(folder, options), origin_of("edges", options)
    formats.refuse_timetable(path)
    options = with_attribute_columns(options)
    if not _is_graphml(path):
        contents = _contents(path, options, "lines")
        if isinstance(contents, Features):
            return contents
        return replace(_as_table(path, contents, options, columns.EDGES), origin=origin), None
    graph = graphs.parse_graphml(str(path), _graphml_text(path, options))
    chosen = chosen_titles(path, options)
    of_nodes = {role: chosen[role] for role in chosen if role in columns.NODES.roles}
    of_edges = {role: chosen[role] for role in chosen if role not in of_nodes}
    nodes = None
    if with_nodes:
        nodes = graphs.node_table(str(path), graph, columns.NODES, of_nodes, options.crs)
        nodes = replace(nodes, origin=origin)
    return replace(graphs.edge_table(str(path), graph, of_edges), origin=origin), nodes


def with_attribute_columns(options: DataFile) -> DataFile:
    """With each attribute as one more role in `columns`, which may give its header or place."""
    if not options.attributes:
        return options
    roles = columns.attribute_roles(options.attributes)
    role_of = dict(zip(options.attributes, roles, strict=True))
    if not isinstance(options.columns, list):
        named = {role_of.get(role, role): title for role, title in (options.columns or {}).items()}
        return options.model_copy(update={"columns": roles | named})
    if missing := [name for name in role_of if name not in options.columns]:
        raise InputError(f"{options.file}: 'columns' has no place for the attribute {missing[0]!r}")
    return options.model_copy(update={"columns": [role_of.get(r, r) for r in options.columns]})


def origin_of(key: str, options: DataFile) -> Origin:
    """The line of the network file that names a data file under `key`."""
    return Origin(key, options.model_dump(exclude_defaults=True))


def _path(folder: Path, options: DataFile) -> Path:
    if "\0" in options.file:
        raise InputError(f"{options.file!r} is not a path")
    # A network file written on Windows should load anywhere.
    return folder / os.path.expanduser(options.file.strip().replace("\\", "/"))


def _is_graphml(path: Path) -> bool:
    return path.suffix.lower() in (".graphml", ".xml")


def _graphml_text(path: Path, options: DataFile) -> str:
    return read_text(path, options.encoding, limits.GRAPHML_BYTES)


def chosen_titles(path: object, options: DataFile) -> dict[str, str]:
    """The attribute that `columns` names for each role, in a file whose columns have no order."""
    if isinstance(options.columns, list):
        raise InputError(f'{path}: name its attributes as in columns = {{ length = "weight" }}')
    return options.columns or {}
