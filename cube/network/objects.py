"""Networks from Python objects: DataFrames, sequences and NetworkX graphs."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from cube.network.demands import check_keys
from cube.network.edgelists.edgelist import EdgeList, from_tables
from cube.network.graph import Network
from cube.network.grids.gridded import GridInput, on_grid
from cube.network.readers import columns, graphs
from cube.network.readers.files import features_from, polygon
from cube.network.readers.frames import Rows, as_text, read_frame, read_nodes
from cube.network.readers.gis import is_geo_frame
from cube.network.readers.table import Table
from cube.network.spec import ALL, DemandKeys, GridKeys, ObjectOptions
from cube.support.errors import InputError
from cube.support.tomlfile import validate

if TYPE_CHECKING:
    import networkx


def grid_network(
    nx: int | None = None,
    ny: int | None = None,
    terminals: Rows | None = None,
    diagonals: bool = True,
    *,
    blocked: Any = (),
    project: bool = False,
    name: str = "grid",
    cell_km: float | None = None,
    area: Any = None,
    outside: float | None = None,
    margin_km: float | None = None,
    normalise: bool = False,
    lattice: Literal["square", "triangular"] = "square",
    disorder: Mapping[str, float] | None = None,
    demands: Rows | None = None,
    source: Any = None,
    commodity: str | Iterable[Any] = "pair",
    fluctuation: float | Iterable[float] = 0.0,
) -> Network:
    """A network on a lattice of `nx` × `ny` cells, or of cells of `cell_km`.

    Parameters
    ----------
    nx, ny : int
        The number of columns and rows. Neighbours are 1 apart.
    terminals : "all", sequence of (x, y), DataFrame or GeoDataFrame
        Every cell, some cells, or places with x and y or lat and lon, and optionally a name and a
        weight.
    diagonals : bool
        Whether a square lattice also joins diagonal neighbours.
    blocked : sequence, or polygons
        Cells (x, y) and rectangles (x0, y0, x1, y1) that get no node. With `cell_km`, polygons
        may be given as for `area`.
    project : bool
        Scale the area and the terminals' x and y onto the grid, as is always done with lat and lon.
    name : str
        What messages and pictures call the network.
    cell_km : float
        The distance between neighbours on a real map. It replaces `nx` and `ny`.
    area : path, GeoDataFrame, GeoJSON or shapely object, or sequence of corners
        Polygons that the edges stay in: in degrees with `cell_km`, and else in the grid's x and y.
    outside : float
        Lets edges leave the area, at this many times their length.
    margin_km : float
        How far a grid in kilometres reaches past its towns.
    normalise : bool
        Scale the demands' weights to a sum of 1, so that I0 is the total flow.
    lattice : {"square", "triangular"}
        In a triangular lattice a node has six neighbours, and odd rows are set off by half a cell.
    disorder : mapping, optional
        As `{"seed": 1, "shift": 0.2}`: moves each node by up to this share of the spacing.
    demands : DataFrame or sequence of rows, optional
        The only demands between the terminals, as for `from_frames`.
    source : name or (x, y), optional
        A node, a town or a cell. One demand runs from it to each other terminal, of that
        terminal's weight. Without it, every pair of terminals is a demand.
    commodity : {"pair", "source", "all"} or sequence
        Which demands flow together: none, those of one source, or all. Or a label for each.
    fluctuation : float or sequence
        The standard deviation of a demand over its mean: for all demands, or for each.
    """
    if terminals is None:
        raise InputError(f"{name}: a grid needs 'terminals'")
    loads = _loads(name, source, commodity, fluctuation, normalise)
    check_keys(name, terminals, demands, loads)
    blocks, corners = _as_blocks(blocked), _as_corners(area)
    keys = {"nx": nx, "ny": ny, "cell_km": cell_km, "outside": outside, "margin_km": margin_km}
    given: dict[str, Any] = {key: value for key, value in keys.items() if value is not None}
    given |= {"diagonals": diagonals, "project": project, "lattice": lattice, "disorder": disorder}
    # The grid's keys name files, so polygons that are objects stand in them by their argument.
    given["blocked"] = "blocked" if blocks is None else blocks
    if area is not None:
        given["area"] = "area" if corners is None else corners
    grid = validate(GridKeys, given, name)
    outline = barriers = None
    if corners is not None:
        outline = polygon("area", grid.area, in_plane=cell_km is None)
    elif area is not None:
        outline = features_from("area", area, "polygons", in_plane=cell_km is None)
    if blocks is None:
        barriers = features_from("blocked", blocked, "polygons")
    places: Table | Literal["all"] = ALL
    if not _is_all(terminals):
        places = read_frame("terminals", terminals, columns.PLACES)
    rows = None if demands is None else read_frame("demands", demands, columns.DEMANDS)
    return on_grid(
        name,
        GridInput(name, grid, None, outline, barriers),
        places=places,
        demand_table=rows,
        loads=loads,
    )


def _as_corners(area: Any) -> list[Any] | None:
    """`area` as rows of plain numbers, or None if it stands for polygons."""
    if isinstance(area, pd.DataFrame) and not is_geo_frame(area):
        return read_frame("area", area, columns.CELLS).points().tolist()
    if isinstance(area, np.ndarray | list | tuple):
        rows = _plain(area)
        return rows if all(isinstance(row, list) for row in rows) else None
    return None


def _plain(value: Any) -> Any:
    """NumPy's and pandas' numbers and sequences as Python's, which the keys take."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return [_plain(item) for item in value]
    return value


def _loads(name: str, source: Any, commodity: Any, fluctuation: Any, normalise: bool) -> DemandKeys:
    keys = {"source": source, "commodity": commodity, "fluctuation": fluctuation}
    plain = {key: _plain(value) for key, value in keys.items() if value is not None}
    return validate(DemandKeys, plain | {"normalise": bool(normalise)}, name)


def _as_blocks(blocked: Any) -> list[list[Any]] | None:
    """`blocked` as lists of plain numbers, or None if it stands for polygons."""
    if isinstance(blocked, str | os.PathLike | Mapping) or hasattr(
        type(blocked), "__geo_interface__"
    ):
        return None
    blocks = [] if blocked is None else list(blocked)
    if any(hasattr(block, "__geo_interface__") for block in blocks):
        return None
    return [[n.item() if isinstance(n, np.generic) else n for n in block] for block in blocks]


def from_frames(
    edges: Rows,
    nodes: Rows | None = None,
    terminals: Rows | None = None,
    demands: Rows | None = None,
    *,
    name: str = "network",
    normalise: bool = False,
    source: Any = None,
    commodity: str | Iterable[Any] = "pair",
    fluctuation: float | Iterable[float] = 0.0,
    **options: Any,
) -> Network:
    """A network from DataFrames with the columns of the network file's tables, or from rows.

    Parameters
    ----------
    edges : DataFrame, GeoDataFrame of lines, or sequence of rows
        The ends u and v, and optionally the length.
    nodes : DataFrame, GeoDataFrame of points, or sequence of rows, optional
        The nodes' names and positions.
    terminals : "all", DataFrame, GeoDataFrame, sequence of nodes, or mapping from node to weight
        The places that the network serves. Give `terminals`, `demands` or both. A column
        `supply`, or weights of both signs, are what enters and leaves as one fluid.
    demands : DataFrame, matrix, or sequence of rows
        Source, sink and optionally weight. With `terminals`, the ends are those places.
    name : str
        What messages and pictures call the network.
    normalise : bool
        Scale the demands' weights to a sum of 1, so that I0 is the total flow.
    source : name, optional
        A node or a town. One demand runs from it to each other terminal, of that
        terminal's weight. Without it, every pair of terminals is a demand.
    commodity : {"pair", "source", "all"} or sequence
        Which demands flow together: none, those of one source, or all. Or a label for each.
    fluctuation : float or sequence
        The standard deviation of a demand over its mean: for all demands, or for each.
    **options
        `attributes` names the columns of `edges` to keep, as `["width"]`. `crs` is the system of
        x and y, or `"plane"`. The others are the network file's `largest_part`, `connectors`,
        `estimate_lengths`, `snap_m` and `interchange_m`.
    """
    loads = _loads(name, _node_name(source), commodity, fluctuation, normalise)
    checked = validate(ObjectOptions, options, name)
    terminal_table, demand_table = _demand_tables(name, terminals, demands, loads, checked.crs)
    chosen = columns.attribute_roles(checked.attributes)
    node_table = None if nodes is None else read_frame("nodes", nodes, columns.NODES)
    if checked.crs is not None:
        if node_table is None:
            raise InputError(f"{name}: 'crs' is that of the x and y of 'nodes'")
        node_table = node_table.with_degrees(checked.crs)
    if _needs_its_lines(edges, node_table is not None):
        lines = features_from("edges", edges, "lines")
        graph = EdgeList.of_lines(
            lines, nodes=node_table, terminals=terminal_table, options=checked, chosen=chosen
        )
    else:
        graph = EdgeList(read_frame("edges", edges, columns.EDGES, chosen), node_table)
    return from_tables(
        name,
        graph,
        terminals=terminal_table,
        demand_table=demand_table,
        options=checked,
        loads=loads,
    )


def _node_name(node: Any) -> str | None:
    return None if node is None else as_text(tuple(node) if isinstance(node, list) else node)


def _needs_its_lines(edges: Any, has_nodes: bool) -> bool:
    """Whether `edges` is a GeoDataFrame that is more than a table of named ends."""
    if not is_geo_frame(edges):
        return False
    titles = [str(title) for title in (*getattr(edges, "columns", ()), *edges.index.names)]
    is_table = columns.EDGES.is_met_by(columns.candidates(titles, columns.EDGES, {}))
    return not (is_table and (has_nodes or edges.crs is None))


def from_networkx(
    graph: "networkx.Graph",
    terminals: Rows | None = None,
    demands: Rows | None = None,
    *,
    length: str | None = None,
    name: str | None = None,
    normalise: bool = False,
    source: Any = None,
    commodity: str | Iterable[Any] = "pair",
    fluctuation: float | Iterable[float] = 0.0,
    **options: Any,
) -> Network:
    """A network from any NetworkX graph.

    Positions are the node attributes `lat` and `lon`, `x` and `y` in the graph's `crs`, or `pos`.

    Parameters
    ----------
    graph : networkx.Graph
        Directions are ignored. Parallel edges merge, unless they are different routes.
    terminals, demands
        What the network carries, as for `from_frames`.
    length : str, optional
        The edge attribute that holds lengths, by default `length` or `distance`.
    name : str, optional
        What messages and pictures call the network, by default the graph's name.
    normalise : bool
        Scale the demands' weights to a sum of 1, so that I0 is the total flow.
    source : node, optional
        A node or a town. One demand runs from it to each other terminal, of that
        terminal's weight. Without it, every pair of terminals is a demand.
    commodity : {"pair", "source", "all"} or sequence
        Which demands flow together: none, those of one source, or all. Or a label for each.
    fluctuation : float or sequence
        The standard deviation of a demand over its mean: for all demands, or for each.
    **options
        `attributes` and `crs` as for `from_frames`, and the network file's `largest_part`,
        `connectors` and `estimate_lengths`.
    """
    import networkx

    if not isinstance(graph, networkx.Graph):
        raise InputError(f"graph: should be a NetworkX graph, not {graph!r:.60}")
    name = name or str(graph.name) or "network"
    loads = _loads(name, _node_name(source), commodity, fluctuation, normalise)
    checked = validate(ObjectOptions, options, name)
    terminal_table, demand_table = _demand_tables(name, terminals, demands, loads, checked.crs)
    nodes = graphs.node_table("graph", graph, columns.NODES, {}, checked.crs)
    chosen = columns.attribute_roles(checked.attributes) | ({"length": length} if length else {})
    edges = graphs.edge_table("graph", graph, chosen)
    return from_tables(
        name,
        EdgeList(edges, nodes),
        terminals=terminal_table,
        demand_table=demand_table,
        options=checked,
        loads=loads,
    )


def _is_all(terminals: object) -> bool:
    return isinstance(terminals, str) and terminals == ALL


def _demand_tables(
    name: str, terminals: Rows | None, demands: Rows | None, loads: DemandKeys, crs: object
) -> tuple[Table | Literal["all"] | None, Table | None]:
    check_keys(name, terminals, demands, loads)
    rows = None if demands is None else read_frame("demands", demands, columns.DEMANDS)
    if terminals is None:
        return None, rows
    if _is_all(terminals):
        return ALL, rows
    towns = read_nodes("terminals", terminals, columns.TERMINALS)
    return towns.with_degrees(crs) if crs is not None and towns.has("x", "y") else towns, rows
