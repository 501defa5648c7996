"""Build a network from a grid and a table of places."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cube.network import limits, rules
from cube.network.demands import all_pairs, from_listing, from_source, note_unused_weights
from cube.network.geometry import crs, geo
from cube.network.graph import Network
from cube.network.grids.lattices import Lattice, norms
from cube.network.grids.placement import cells_of, in_degrees, jitter, place
from cube.network.lookup import Naming, NodeLookup, town_namings
from cube.network.readers.features import Features
from cube.network.readers.table import Names, Table, label
from cube.network.spec import DemandKeys, GridKeys, Jitter
from cube.network.supplies import from_supplies, with_supplies
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError

_BLOCKED = "the blocked cell ({}, {})"


@dataclass(frozen=True, eq=False)
class GridInput:
    """A grid, with what its files hold."""

    #: What a message calls it.
    source: str
    grid: GridKeys
    blocked_cells: Table | None = None
    area: Features | None = None
    blocked_polygons: Features | None = None


@dataclass(frozen=True, eq=False)
class _PlacedGrid:
    """A grid's edges, with the terminals on their cells."""

    table: Table
    #: (x, y) rows.
    cells: Indices
    #: By cell [y, x]: whether it has a node, and whether jitter may move a terminal there.
    is_open: NDArray[np.bool_]
    habitable: NDArray[np.bool_]
    lattice: Lattice
    #: The (x, y) of each cell's node, in spacings.
    points: Floats
    edges: tuple[Indices, Indices, Floats]
    #: Gives a network whose x and y are `points` its place on Earth and its outlines.
    locate: Callable[[Network], Network]
    explain_split: Callable[[list[list[str]]], str] | None = None


def on_grid(
    name: str,
    given: GridInput,
    *,
    places: Table | Literal["all"],
    demand_table: Table | None,
    loads: DemandKeys,
    moves: Jitter | None = None,
) -> Network:
    """The network on a grid's open cells.

    Its demands are `demand_table`, or else run from the source to `places`, or else are all pairs.
    """
    towns = with_supplies(places) if isinstance(places, Table) else None
    if towns is not None:
        limits.check(towns.source, len(towns), limits.NODES, "terminals")
    is_plain = given.grid.cell_km is None and given.area is None
    placed = _in_cells(given, towns) if is_plain else _on_chart(given, towns)
    table, cells, lattice = placed.table, placed.cells, placed.lattice
    if moves:
        cells = jitter(cells, placed.habitable, moves.seed, moves.cells)
    nodes, is_open = lattice.nodes(cells), placed.is_open.ravel()
    names = _node_names(lattice, table, nodes)
    namings = town_namings(table, nodes)
    # The first of them is among the nodes' names, where a name that is taken twice is told apart.
    namings = [Naming(names[nodes], nodes), *namings[1:]] if namings else []
    lookup = NodeLookup(names, in_order=nodes, towns=namings)
    if demand_table is not None:
        note_unused_weights(table)
        demands = from_listing(demand_table, lookup, is_open)
    elif table.has("supply"):
        demands = from_supplies(table, nodes, is_open, loads)
    elif loads.source is not None:
        source = _source_node(given.source, loads.source, placed, lookup)
        demands = from_source(table, nodes, source, is_open)
    else:
        demands = all_pairs(table, nodes, is_open)
    x, y = placed.points.T.copy()
    fields = demands.fields(given.source, loads)
    whole = Network(name, names, x, y, *placed.edges, **fields, is_grid=True)
    whole = rules.with_town_positions(whole, table, nodes)
    if placed.explain_split:
        rules.refuse_split_towns(whole, table.source, placed.explain_split)
    network = placed.locate(rules.served_part(name, whole, demands, is_open))
    return rules.normalise_weights(network) if loads.normalise else network


def _source_node(
    where: str, source: str | tuple[int, int], placed: _PlacedGrid, lookup: NodeLookup
) -> int:
    """The node of a cell or a name. It must be open."""
    lattice, open_nodes = placed.lattice, np.flatnonzero(placed.is_open)
    if isinstance(source, str):
        x, y = lattice.cells(np.array([lookup.source(where, source)]))[0].tolist()
    else:
        x, y = source
    if not (0 <= x < lattice.nx and 0 <= y < lattice.ny):
        fault = (
            f"is off the grid, whose cells run from (0, 0) to ({lattice.nx - 1}, {lattice.ny - 1})"
        )
    elif not placed.is_open[y, x]:
        fault = "is blocked or outside the area"
    else:
        return y * lattice.nx + x
    near = lattice.positions(np.array([[min(max(x, -1), lattice.nx), min(max(y, -1), lattice.ny)]]))
    nearest = open_nodes[[norms(lattice.points[open_nodes] - near).argmin()]]
    cell = lattice.cells(nearest)[0].tolist()
    raise InputError(f"{where}: the source [{x}, {y}] {fault}; did you mean {cell}?")


def _in_cells(given: GridInput, towns: Table | None) -> _PlacedGrid:
    """A grid of `nx` × `ny` cells without an area."""
    grid, lattice = given.grid, Lattice.of(given.grid)
    is_open = _unblocked_cells(given, grid)
    if towns is None:
        table, cells = _every_cell(given.source, is_open)
        exact = lattice.positions(cells)
    else:
        placement = place(towns, grid)
        table, cells, exact = towns, placement.cells, placement.exact
        _refuse_closed(table, cells, is_open, _BLOCKED)
    (u, v, length), points = lattice.open_edges(is_open), lattice.shifted_points()
    if grid.disorder and grid.disorder.shift:
        length = norms(points[u] - points[v])

    def locate(network: Network) -> Network:
        lat = lon = None
        if table.has("lat", "lon"):
            # From the cells before any jitter: the terminals move, and the map stays.
            nodes = np.column_stack([network.x, network.y])
            lat, lon = geo.extend_degrees(exact, *table.degrees(), nodes)
        return replace(network, lat=lat, lon=lon, blocked=lattice.rings_of(~is_open))

    return _PlacedGrid(table, cells, is_open, is_open, lattice, points, (u, v, length), locate)


def _on_chart(given: GridInput, towns: Table | None) -> _PlacedGrid:
    """A grid in kilometres, or one inside an area."""
    # Imported here: shapely is slow to load and other networks need none of it.
    from cube.network.grids.chart import GridMap
    from cube.network.grids.terrain import Terrain

    grid = given.grid
    if grid.cell_km is None:
        assert given.area is not None
        chart = GridMap.in_plane(grid, given.area, _beside_area(given, towns))
    elif towns is None and (given.area is None or grid.margin_km is not None):
        raise InputError(
            f"{given.source}: 'cell_km' needs a table of towns as its terminals; \"all\" takes an "
            "'area' to fill, and no 'margin_km'"
        )
    else:
        chart = GridMap.over(towns, grid, given.area, given.blocked_polygons)
    unblocked = _unblocked_cells(given, chart.grid)
    terrain = Terrain.of(given.source, chart, unblocked)
    is_open, habitable = terrain.is_open, terrain.on_land
    if towns is None:
        habitable = terrain.connected_land(given.source)
        is_open = is_open & (habitable | ~terrain.on_land)
        table, cells = _every_cell(given.source, habitable)
    elif len(chart.towns):
        table, cells = towns, terrain.place_towns(towns)
    else:
        table, cells = towns, place(towns, grid).cells
        _refuse_closed(table, cells, unblocked, _BLOCKED)
        _refuse_closed(table, cells, is_open, "the cell ({}, {}), outside the area")

    def locate(network: Network) -> Network:
        network = replace(
            network, outline=chart.drawn_rings(chart.land), blocked=chart.blocked_rings(~unblocked)
        )
        if chart.crs is None:
            return network
        x, y = chart.spacing * network.x, chart.spacing * network.y
        lon, lat = crs.transform(np.column_stack([x, y]), chart.crs, crs.DEGREES).T.copy()
        return replace(network, x=x, y=y, lat=lat, lon=lon, length_unit="km", crs=chart.crs)

    return _PlacedGrid(
        *(table, cells, is_open, habitable, chart.lattice, terrain.points),
        *((terrain.u, terrain.v, terrain.length), locate, terrain.explain_split),
    )


def _beside_area(given: GridInput, towns: Table | None) -> Floats:
    """The towns' x and y, if they are to be scaled with an area in the plane and are no cells."""
    if towns is not None and in_degrees(towns, given.grid):
        raise InputError(
            f"{given.source}: an 'area' and towns in degrees need 'cell_km' in place of 'nx' and "
            "'ny', which take both as x and y"
        )
    if towns is not None and given.grid.project and towns.has("x", "y"):
        return towns.points()
    return np.empty((0, 2))


def _refuse_closed(table: Table, cells: Indices, is_open: NDArray[np.bool_], text: str) -> None:
    table.refuse(
        ~is_open[cells[:, 1], cells[:, 0]],
        lambda i: f"{label(table, i)} is on {text.format(*cells[i])}",
    )


def _unblocked_cells(given: GridInput, grid: GridKeys) -> NDArray[np.bool_]:
    """Whether each cell [y, x] is neither in the grid's blocks nor among its blocked cells."""
    is_open = np.ones((grid.ny, grid.nx), bool)
    blocks = grid.blocked if isinstance(grid.blocked, list) else []
    for number, (x0, y0, x1, y1) in enumerate(blocks, 1):
        (left, right), (bottom, top) = sorted((x0, x1)), sorted((y0, y1))
        if min(left, bottom) < 0 or right >= grid.nx or top >= grid.ny:
            raise InputError(
                f"{given.source}: blocked[{number}] is off the grid, whose cells run from (0, 0) "
                f"to ({grid.nx - 1}, {grid.ny - 1})"
            )
        is_open[bottom : top + 1, left : right + 1] = False
    if given.blocked_cells is not None:
        x, y = cells_of(given.blocked_cells, grid).T
        is_open[y, x] = False
    return is_open


def _every_cell(source: str, chosen: NDArray[np.bool_]) -> tuple[Table, Indices]:
    """The table of terminals that lists the cells `chosen[y, x]`, and those as (x, y) rows."""
    table = Table(source, np.flatnonzero(chosen).tolist(), {}, row_word="node")
    return table, np.argwhere(chosen)[:, ::-1]


def _node_names(lattice: Lattice, table: Table, nodes: Indices) -> Names:
    """Each cell's "(x, y)", or its terminal's name. A name that is taken twice gets both."""
    names = np.array([f"({x}, {y})" for y in range(lattice.ny) for x in range(lattice.nx)], object)
    role = next((role for role in ("name", "node", "id") if table.has(role)), None)
    if role:
        town_names = table.columns[role]
        named = names.copy()
        named[nodes] = np.where(town_names == "", names[nodes], town_names)
        while repeated := {name for name, count in Counter(named).items() if count > 1}:
            for node in nodes:
                if named[node] in repeated:
                    named[node] += f" {names[node]}"
        return named
    return names
