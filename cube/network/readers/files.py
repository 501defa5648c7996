"""Choose the reader for a data file."""

import os
from pathlib import Path

from cube.errors import InputError
from cube.network import limits
from cube.network.readers import columns, graphs
from cube.network.readers.delimited import read_delimited
from cube.network.readers.text import read_text
from cube.network.readers.tntp import read_tntp
from cube.network.spec import Source
from cube.network.table import Table


def read_table(folder: Path, options: Source, schema: columns.Schema) -> Table:
    """The table in a file that a network file in `folder` names."""
    path = _path(folder, options)
    if _is_graphml(path):
        if schema not in (columns.NODES, columns.TERMINALS):
            raise InputError(f"{path}: GraphML gives the edges, nodes or terminals of a graph only")
        graph = graphs.parse_graphml(str(path), _graphml_text(path, options))
        return graphs.node_table(str(path), graph, schema, _attributes(path, options))
    text = read_text(path, options.encoding)
    # Older copies of the collection end in .txt or .dat.
    is_tntp = path.suffix.lower() == ".tntp" or "<END OF METADATA>" in text[:10_000].upper()
    return (read_tntp if is_tntp else read_delimited)(str(path), text, schema, options)


def read_graph(folder: Path, edges: Source, nodes: Source | None) -> tuple[Table, Table | None]:
    """The tables of edges and nodes. A GraphML file holds both."""
    node_table = read_table(folder, nodes, columns.NODES) if nodes else None
    path = _path(folder, edges)
    if not _is_graphml(path):
        return read_table(folder, edges, columns.EDGES), node_table
    graph = graphs.parse_graphml(str(path), _graphml_text(path, edges))
    if node_table is None:
        node_table = graphs.node_table(str(path), graph, columns.NODES, {})
    return graphs.edge_table(str(path), graph, _attributes(path, edges)), node_table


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
        raise InputError(f'{path}: name GraphML attributes as in columns = {{ length = "weight" }}')
    return options.columns or {}
