"""Networks from Python objects: DataFrames, sequences and NetworkX graphs."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from cube.errors import InputError
from cube.network.edgelist import check_traffic, from_tables
from cube.network.graph import Network
from cube.network.gridded import on_grid, open_cells
from cube.network.readers import columns, graphs
from cube.network.readers.frames import Rows, read_frame, read_nodes
from cube.network.spec import ALL, Grid
from cube.network.table import Table
from cube.tomlfile import validate

if TYPE_CHECKING:
    import networkx


def grid_network(
    nx: int,
    ny: int,
    terminals: Rows,
    diagonals: bool = True,
    *,
    blocked: Iterable[Sequence[int]] = (),
    project: bool = False,
    name: str = "grid",
) -> Network:
    """An `nx` × `ny` grid on which every pair of terminals is a demand.

    `terminals` is a sequence of (x, y) cells, or a DataFrame with x and y or lat and lon, and
    optionally name and weight. `blocked` lists cells (x, y) and rectangles (x0, y0, x1, y1).
    `project` scales x and y onto the grid, as is always done with lat and lon alone.
    """
    blocks = [[n.item() if isinstance(n, np.generic) else n for n in block] for block in blocked]
    keys = {"nx": nx, "ny": ny, "diagonals": diagonals, "project": project, "blocked": blocks}
    grid = validate(Grid, keys, name)
    places = None if _is_all(terminals) else read_frame("terminals", terminals, columns.PLACES)
    return on_grid(name, grid, open_cells(name, grid, None), ALL if places is None else places)


def from_frames(
    edges: Rows,
    nodes: Rows | None = None,
    terminals: Rows | None = None,
    demands: Rows | None = None,
    *,
    name: str = "network",
) -> Network:
    """A network from DataFrames with the columns of the network file's tables, or from rows.

    Give `terminals` ("all", a DataFrame, a sequence of nodes, or a mapping from node to weight)
    or `demands` (a DataFrame, or rows of source, sink and optionally weight).
    """
    traffic = _traffic(name, terminals, demands)
    node_table = None if nodes is None else read_frame("nodes", nodes, columns.NODES)
    return from_tables(name, read_frame("edges", edges, columns.EDGES), node_table, *traffic)


def from_networkx(
    graph: "networkx.Graph",
    terminals: Rows | None = None,
    demands: Rows | None = None,
    *,
    length: str | None = None,
    name: str | None = None,
) -> Network:
    """A network from any NetworkX graph, with `terminals` or `demands` as for `from_frames`.

    `length` names the edge attribute that holds lengths, by default `length` or `distance`.
    Positions are the node attributes `lat` and `lon`, `x` and `y`, or `pos`.
    """
    import networkx

    if not isinstance(graph, networkx.Graph):
        raise InputError(f"graph: should be a NetworkX graph, not {graph!r:.60}")
    name = name or str(graph.name) or "network"
    traffic = _traffic(name, terminals, demands)
    nodes = graphs.node_table("graph", graph, columns.NODES, {})
    edges = graphs.edge_table("graph", graph, {"length": length} if length else {})
    return from_tables(name, edges, nodes, *traffic)


def _is_all(terminals: object) -> bool:
    return isinstance(terminals, str) and terminals == ALL


def _traffic(
    name: str, terminals: Rows | None, demands: Rows | None
) -> tuple[Table | Literal["all"] | None, Table | None]:
    check_traffic(name, terminals, demands)
    if demands is not None:
        return None, read_frame("demands", demands, columns.DEMANDS)
    if _is_all(terminals):
        return ALL, None
    return read_nodes("terminals", terminals, columns.TERMINALS), None
