"""Load a network by catalog name or path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from cube import catalog
from cube.errors import InputError
from cube.network.edgelist import check_traffic, from_tables
from cube.network.graph import Network
from cube.network.gridded import on_grid, open_cells
from cube.network.readers import columns
from cube.network.readers.files import read_graph, read_table
from cube.network.spec import ALL, NetworkFile, Source
from cube.network.table import Table
from cube.tomlfile import read_toml, validate

_DATA_SUFFIXES = (".csv", ".tsv", ".dat", ".tntp", ".graphml", ".xlsx")


def load_network(name: Network | str | os.PathLike[str], relative_to: Path = Path()) -> Network:
    """The network behind a catalog name or the path of a network file. A Network is passed on."""
    if isinstance(name, Network):
        return name
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a network is a catalog name, a path or a Network, not {name!r:.60}")
    path = catalog.locate("network", name, relative_to)
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise InputError(
            f"{path} is a data file; name it in a TOML network file, "
            f'as terminals = "{path.name}" with a grid, or as edges = "{path.name}"'
        )
    return from_keys(read_toml(path), path)


def from_keys(keys: Mapping[str, Any], path: Path) -> Network:
    """The network of a network file's keys. `path` names it, and its files lie beside that."""
    spec = validate(NetworkFile, keys, str(path))
    folder = path.parent
    if spec.edges:
        check_traffic(path, spec.terminals, spec.demands)
        edges, nodes = read_graph(folder, spec.edges, spec.nodes)
        terminals = (
            _terminals(folder, spec.terminals, columns.TERMINALS) if spec.terminals else None
        )
        demands = _optional(folder, spec.demands, columns.DEMANDS)
        first = spec.nodes.numbered_from if spec.nodes else None
        return from_tables(path.stem, edges, nodes, terminals, demands, first)
    assert spec.grid is not None
    assert spec.terminals is not None
    is_open = open_cells(path, spec.grid, _optional(folder, spec.grid.blocked_cells, columns.CELLS))
    places = _terminals(folder, spec.terminals, columns.PLACES)
    demands = _optional(folder, spec.demands, columns.DEMANDS)
    return on_grid(path.stem, spec.grid, is_open, places, demands, spec.jitter)


def _terminals(folder: Path, source: Source, schema: columns.Schema) -> Table | Literal["all"]:
    return ALL if source.file == ALL else read_table(folder, source, schema)


def _optional(folder: Path, source: Source | None, schema: columns.Schema) -> Table | None:
    return read_table(folder, source, schema) if source else None
