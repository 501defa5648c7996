"""Read DataFrames, and the lists and mappings that stand for them."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cube.errors import InputError
from cube.network import limits
from cube.network.readers.cells import fill
from cube.network.readers.columns import Schema, by_header, by_position, candidates
from cube.network.table import Table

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


def read_frame(source: str, data: Rows, schema: Schema) -> Table:
    """The table in a DataFrame, or in a sequence of rows whose cells are in the plain order."""
    if isinstance(data, Sized):
        limits.check(source, len(data), limits.ROWS, "rows")
    frame = data if isinstance(data, pd.DataFrame) else _to_frame(source, data)
    if not len(frame):
        raise InputError(f"{source}: holds no data")
    header = [str(title) for title in frame.columns]
    values = [frame.iloc[:, position] for position in range(len(header))]
    unused: tuple[str, ...] = ()
    if header == [str(position) for position in range(len(header))]:
        positions = by_position(source, _plain_roles(source, len(header), schema), schema)
    else:
        for title, level in _index_columns(frame, header, schema).items():
            header.append(title)
            values.append(level)
        positions = by_header(source, header, schema, {})
        unused = tuple(title for i, title in enumerate(header) if i not in positions.values())
    texts = {role: [as_text(value) for value in values[i]] for role, i in positions.items()}
    return fill(Table(source, frame.index, {}, unused), texts)


def read_nodes(source: str, data: Rows, schema: Schema) -> Table:
    """Like `read_frame`, but a sequence lists nodes, and a mapping gives each one's weight."""
    if isinstance(data, pd.Series) and pd.api.types.is_numeric_dtype(data):
        raise InputError(
            f"{source}: a Series of numbers could hold nodes or weights; "
            "pass its .tolist() for nodes, or its .to_dict() for weights"
        )
    if isinstance(data, Mapping):
        data = list(data.items())
    elif isinstance(data, Iterable) and not isinstance(data, pd.DataFrame | str):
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
