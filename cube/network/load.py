"""Load a network by catalog name or path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from cube import catalog
from cube.network.dataset import from_dataset
from cube.network.demands import check_keys
from cube.network.edgelists.edgelist import EdgeList, from_tables
from cube.network.graph import Network
from cube.network.grids.gridded import GridInput, on_grid
from cube.network.readers import columns
from cube.network.readers.files import polygon, read_area, read_features, read_table
from cube.network.readers.table import Table
from cube.network.spec import ALL, DataFile, NetworkFile
from cube.support.errors import InputError
from cube.support.tomlfile import read_toml, validate

_DATA_SUFFIXES = (".csv", ".tsv", ".dat", ".tntp", ".graphml", ".xlsx", ".geojson", ".gpkg", ".shp")


def load_network(
    name: Network | xr.Dataset | str | os.PathLike[str], relative_to: Path = Path()
) -> Network:
    """A network from the catalog, from its file, or from a cube.

    Parameters
    ----------
    name
        A catalog name, the path of a network file, or a cube, a slice of one or a result of
        `simulate`. A Network is passed on.
    relative_to
        The folder from which a relative path starts.
    """
    if isinstance(name, Network):
        return name
    if isinstance(name, xr.Dataset):
        network = from_dataset(name)
        if name.attrs.get("network_fingerprint", network.fingerprint) != network.fingerprint:
            raise InputError(
                "the slice has not all the edges and demands of its cube, in their order"
            )
        return network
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
    check_keys(path, spec.terminals, spec.demands, spec)
    return _on_edges(spec, path) if spec.edges else _on_grid(spec, path)


def _on_edges(spec: NetworkFile, path: Path) -> Network:
    assert spec.edges is not None
    folder = path.parent
    terminals = _terminals(folder, spec.terminals, columns.TERMINALS) if spec.terminals else None
    graph = EdgeList.read(folder, spec.edges, spec.nodes, terminals, spec)
    demands = _optional(folder, "demands", spec.demands, columns.DEMANDS)
    return from_tables(
        path.stem, graph, terminals=terminals, demand_table=demands, options=spec, loads=spec
    )


def _on_grid(spec: NetworkFile, path: Path) -> Network:
    assert spec.grid is not None
    assert spec.terminals is not None
    folder, grid = path.parent, spec.grid
    area = blocked = None
    if isinstance(grid.area, DataFile):
        area = read_area(folder, grid.area, in_plane=grid.cell_km is None)
    elif grid.area:
        area = polygon(f"{path}: grid.area", grid.area, in_plane=grid.cell_km is None)
    if isinstance(grid.blocked, DataFile):
        blocked = read_features(folder, grid.blocked, "polygons")
    cells = _optional(folder, "blocked_cells", grid.blocked_cells, columns.CELLS)
    places = _terminals(folder, spec.terminals, columns.PLACES)
    demands = _optional(folder, "demands", spec.demands, columns.DEMANDS)
    given = GridInput(str(path), grid, cells, area, blocked)
    return on_grid(
        path.stem, given, places=places, demand_table=demands, loads=spec, moves=spec.jitter
    )


def _terminals(folder: Path, source: DataFile, schema: columns.Schema) -> Table | Literal["all"]:
    return ALL if source.file == ALL else read_table(folder, "terminals", source, schema)


def _optional(
    folder: Path, key: str, source: DataFile | None, schema: columns.Schema
) -> Table | None:
    return read_table(folder, key, source, schema) if source else None
