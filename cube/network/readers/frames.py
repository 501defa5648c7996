"""Read DataFrames, and the lists and mappings that stand for them."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cube.network import limits
from cube.network.readers import matrices
from cube.network.readers.cells import fill, spare_positions
from cube.network.readers.columns import (
    DEMANDS,
    NODES,
    POSITION,
    Schema,
    by_header,
    by_position,
    candidates,
)
from cube.network.readers.features import Features
from cube.network.readers.gis import from_geo_frame, is_geo_frame
from cube.network.readers.table import Table
from cube.network.spec import DataFile
from cube.support.errors import InputError, notices

Rows: TypeAlias = pd.DataFrame | Iterable[Any]


def as_text(value: object) -> str:
    """A value as a file would hold it. 7.0 is "7": one gap turns a column of integers to floats."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        return "" if np.isnan(number) else repr(number).removesuffix(".0")
    if isinstance(value, tuple):
        return f"({', '.join(map(as_text, value))})"
    return str(value)


def read_frame(
    source: str, data: Rows, schema: Schema, chosen: Mapping[str, str] | None = None
) -> Table:
    """The table in a DataFrame, or in a sequence of rows whose cells are in the plain order."""
    if isinstance(data, Sized):
        limits.check(source, len(data), limits.ROWS, "rows")
    if is_geo_frame(data) and "lat" in schema.roles:
        return _geo_table(source, data, schema)
    frame = data if isinstance(data, pd.DataFrame) else _to_frame(source, data)
    if not len(frame):
        raise InputError(f"{source}: holds no data")
    header = [str(title) for title in frame.columns]
    is_plain = header == [str(position) for position in range(len(header))]
    labels = list(map(as_text, frame.index)) if len(frame) == len(header) else []
    # Three rows of three numbers are three demands.
    if schema is DEMANDS and {*labels} == {*header} and len(header) > (3 if is_plain else 1):
        return _matrix(source, frame, header, labels)
    if is_plain and not chosen:
        positions = by_position(source, _plain_roles(source, len(header), schema), schema)
        texts = {role: list(map(as_text, frame.iloc[:, i])) for role, i in positions.items()}
        return fill(Table(source, frame.index, {}), texts)
    return by_titles(source, frame, schema, chosen=chosen or {})


def _matrix(source: str, frame: pd.DataFrame, header: list[str], labels: list[str]) -> Table:
    limits.check(source, frame.size, limits.DEMANDS, "demands")
    rows = [[as_text(value) for value in row] for row in frame.to_numpy(object)]
    is_labelled = not isinstance(frame.columns, pd.RangeIndex) or frame.columns.start != 0
    if is_labelled:
        rows = [["", *header], *([label, *row] for label, row in zip(labels, rows, strict=True))]
    else:
        rows = [[cell or "0" for cell in row] for row in rows]
    numbered = list(enumerate(rows, -is_labelled))
    return matrices.from_rows(source, numbered, is_labelled, DataFile(file=source, decimal="."))


def by_titles(
    source: str,
    frame: pd.DataFrame,
    schema: Schema,
    *,
    chosen: Mapping[str, str],
    decimal: str | None = ".",
    row_word: str = "row",
    index_is_id: bool = True,
) -> Table:
    """The table in a DataFrame whose columns have names."""
    header = [str(title) for title in frame.columns]
    values: list[Any] = [cells for _, cells in frame.items()]
    has_levels = index_is_id or frame.index.names != [None]
    levels = _index_columns(frame, header, schema) if has_levels else {}
    header += levels.keys()
    values += levels.values()
    positions = by_header(source, header, schema, chosen)
    unused = tuple(title for i, title in enumerate(header) if i not in positions.values())
    texts = {role: [as_text(value) for value in values[i]] for role, i in positions.items()}
    titles = {role: header[i] for role, i in positions.items()}
    if levels and frame.index.names == [None]:
        titles["id"] = ""
    # Points come with a schema that lacks their position.
    others = spare_positions(header if "id" in schema.roles else [], positions.values(), len(frame))
    spare = {title: [as_text(value) for value in values[i]] for title, i in others.items()}
    empty = Table(source, frame.index, {}, unused, row_word, titles=titles, spare=spare)
    return fill(replace(empty, chosen=frozenset(chosen)), texts, decimal)


def point_table(
    features: Features,
    schema: Schema,
    chosen: Mapping[str, str],
    decimal: str | None = ".",
    index_is_id: bool = False,
) -> Table:
    """The properties of points, with the geometry as their lat and lon."""
    import shapely

    if "lat" not in schema.roles:
        raise InputError(f"{features.source}: holds geometry, but {schema.wanted} need a table")
    others = {role: names for role, names in schema.roles.items() if role not in POSITION}
    described = Schema(others, ((),), (), schema.fallbacks)
    table = by_titles(
        features.source,
        features.properties,
        described,
        chosen=chosen,
        decimal=decimal,
        row_word="feature",
        index_is_id=index_is_id,
    )
    if table.has("weight") or table.has("supply"):
        shared = np.diff(features.owner, prepend=-1) == 0
        table.refuse(shared, lambda _: "several points share one weight; make a feature of each")
    if features.had_heights and schema is NODES:
        notices.warning("%s: the points' heights are ignored", features.source)
    lon, lat = shapely.get_coordinates(features.shapes).T
    return replace(table, columns={**table.columns, "lat": lat, "lon": lon})


def _geo_table(source: str, data: Any, schema: Schema) -> Table:
    """A GeoDataFrame's own columns of positions count before its geometry."""
    roles = candidates([str(title) for title in getattr(data, "columns", ())], schema, {}).keys()
    has_points = (data.geom_type.isin(["Point", "MultiPoint"])).any()
    if not (roles >= {"x", "y"} or roles >= {"lat", "lon"} or (not has_points and "node" in roles)):
        return point_table(from_geo_frame(source, data, "points"), schema, {}, index_is_id=True)
    table = by_titles(source, data.drop(columns=data.geometry.name), schema, chosen={})
    if data.crs is None or table.has("lat", "lon") or not table.has("x", "y"):
        return table
    same = np.allclose(data.bounds.to_numpy()[:, :2], table.points(gaps=True), equal_nan=True)
    return table.with_degrees(data.crs, keep_plane=True) if same else table


def read_nodes(source: str, data: Rows, schema: Schema) -> Table:
    """Like `read_frame`, but a sequence lists nodes, and a mapping gives each one's weight."""
    if isinstance(data, pd.Series) and pd.api.types.is_numeric_dtype(data):
        raise InputError(
            f"{source}: a Series of numbers could hold nodes or weights; "
            "pass its .tolist() for nodes, or its .to_dict() for weights"
        )
    if isinstance(data, Mapping):
        data = list(data.items())
    elif isinstance(data, Iterable) and not (
        isinstance(data, pd.DataFrame | str) or is_geo_frame(data)
    ):
        data = [(node,) for node in data]
    return read_frame(source, data, schema)


def _to_frame(source: str, data: Iterable[Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(data if isinstance(data, Mapping | str) else list(data), dtype=object)
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: should be a DataFrame or a sequence of rows, not {data!r:.60}"
        ) from None


def _plain_roles(source: str, width: int, schema: Schema) -> tuple[str, ...]:
    for roles in schema.plain:
        if len(roles) == width:
            return roles
    shapes = " or ".join(f"({', '.join(roles)})" for roles in schema.plain)
    raise InputError(f"{source}: rows without column names should be {shapes}, not {width} long")


def _index_columns(frame: pd.DataFrame, header: list[str], schema: Schema) -> dict[str, pd.Index]:
    """The levels of the index that hold data: named ones, or labels where no column names rows."""
    index = frame.index
    if index.names != [None]:
        titles = enumerate(index.names)
        return {str(t): index.get_level_values(i) for i, t in titles if t and t not in header}
    is_named = {"node", "name", "id"} & set(candidates(header, schema, {}))
    return {"id": index} if "id" in schema.roles and not is_named else {}
