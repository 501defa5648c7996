"""Build a network from a grid and a table of places."""

from collections import Counter
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cube.errors import InputError
from cube.network import geo, limits, rules
from cube.network.demands import all_pairs, listed
from cube.network.graph import Floats, Indices, Network
from cube.network.grid import lattice
from cube.network.jitter import jitter
from cube.network.placement import cells_of, label, place
from cube.network.spec import Grid, Jitter
from cube.network.table import Names, Table


def open_cells(source: object, grid: Grid, blocked: Table | None) -> NDArray[np.bool_]:
    """Whether each cell [y, x] is open: neither in the grid's blocks nor in `blocked`."""
    is_open = np.ones((grid.ny, grid.nx), bool)
    for number, (x0, y0, x1, y1) in enumerate(grid.blocked, 1):
        (left, right), (bottom, top) = sorted((x0, x1)), sorted((y0, y1))
        if min(left, bottom) < 0 or right >= grid.nx or top >= grid.ny:
            raise InputError(
                f"{source}: blocked[{number}] is off the grid, whose cells run from (0, 0) to "
                f"({grid.nx - 1}, {grid.ny - 1})"
            )
        is_open[bottom : top + 1, left : right + 1] = False
    if blocked is not None:
        x, y = cells_of(blocked, grid).T
        is_open[y, x] = False
    return is_open


def on_grid(
    name: str,
    grid: Grid,
    is_open: NDArray[np.bool_],
    places: Table | Literal["all"],
    demand_table: Table | None = None,
    moves: Jitter | None = None,
) -> Network:
    """The network on a grid's open cells. Its demands are `demand_table`, or else all pairs."""
    table = places if isinstance(places, Table) else _every_cell(name, is_open)
    limits.check(table.source, len(table), limits.NODES, "terminals")
    placement = place(table, grid)
    cells = placement.cells
    table.refuse(
        ~is_open[cells[:, 1], cells[:, 0]],
        lambda i: f"{label(table, i)} is on the blocked cell ({cells[i, 0]}, {cells[i, 1]})",
    )
    if moves:
        cells = jitter(cells, is_open, moves.seed, moves.cells)
    nodes = cells[:, 1] * grid.nx + cells[:, 0]
    y, x = np.divmod(np.arange(is_open.size), grid.nx)
    names = _node_names(x, y, table, nodes)
    if demand_table is None:
        demands = all_pairs(table, nodes, is_open.size)
    else:
        demands = listed(demand_table, names)
    lat = lon = None
    if table.has("lat", "lon"):
        # From the cells before any jitter: the terminals move, and the map stays.
        lat, lon = geo.extend_degrees(placement.exact, *table.degrees(), np.column_stack([x, y]))
    whole = Network(
        *(name, names, x.astype(float), y.astype(float), *_open_edges(grid, is_open)),
        *(demands.source, demands.sink, demands.weight, demands.terminal_weight),
        lat=lat,
        lon=lon,
        is_grid=True,
    )
    return rules.served_part(name, whole, demands, is_open.ravel())


def _every_cell(source: str, is_open: NDArray[np.bool_]) -> Table:
    y, x = np.nonzero(is_open)
    columns = {"x": x.astype(float), "y": y.astype(float)}
    return Table(source, np.flatnonzero(is_open).tolist(), columns, row_word="node")


def _open_edges(grid: Grid, is_open: NDArray[np.bool_]) -> tuple[Indices, Indices, Floats]:
    u, v, length = lattice(grid.nx, grid.ny, grid.diagonals)
    (uy, ux), (vy, vx) = np.divmod(u, grid.nx), np.divmod(v, grid.nx)
    # A diagonal between two blocked cells would leak through a slanting wall.
    keep = is_open[uy, ux] & is_open[vy, vx] & (is_open[uy, vx] | is_open[vy, ux])
    return u[keep], v[keep], length[keep]


def _node_names(x: Indices, y: Indices, table: Table, nodes: Indices) -> Names:
    """Each cell's "(x, y)", or its terminal's name. A name that is taken twice gets both."""
    names = np.array([f"({a}, {b})" for a, b in zip(x.tolist(), y.tolist(), strict=True)], object)
    role = next((role for role in ("name", "node", "id") if table.has(role)), None)
    if role:
        given = table.columns[role]
        named = names.copy()
        named[nodes] = np.where(given == "", names[nodes], given)
        while repeated := {name for name, count in Counter(named).items() if count > 1}:
            for node in nodes:
                if named[node] in repeated:
                    named[node] += f" {names[node]}"
        return named
    return names
