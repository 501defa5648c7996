"""Tracks that run side by side are one route. Lines that take different ways stay two."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely

from cube.network.edgelists import links
from cube.network.edgelists.gaps import Gap, close_gaps
from cube.network.edgelists.linegraph import TOUCHING_M, LineGraph
from cube.network.matrices import connected_parts
from cube.network.readers.features import Shapes
from cube.network.readers.table import notify
from cube.support.arrays import Floats, Indices

#: Two lines between the same nodes are tracks of one route if they stay within so many metres of
#: each other, and within this share of their length.
_TRACKS_M, _TRACKS_SHARE = 100, 0.15
#: The same for two lines that leave one node together, up to the next node on either.
_BESIDE_M = 50
#: Away from the stations they must do so for this many metres, which spares a city's streets.
_LONG_M = 200
#: A smaller ring, such as a turning circle, is dropped as a self-loop.
_RING_M = math.pi * _TRACKS_M
#: The lines at a node are compared in pairs if there are at most so many.
_MOST_LINES = 50


@dataclass(frozen=True, eq=False)
class Stretches:
    """The runs of edges from one station, junction or loose end to the next."""

    graph: LineGraph
    of_edge: Indices
    #: By stretch: its two nodes, and its length on the ground.
    ends: Indices
    metres: Floats

    @classmethod
    def of(cls, graph: LineGraph, stops: Indices) -> Self:
        nodes = np.column_stack([graph.u, graph.v]).ravel()
        passes = np.bincount(nodes, minlength=len(graph.points)) == 2
        passes[[*stops, *_hairpins(graph, np.flatnonzero(passes[nodes]))]] = False
        inner, outer = np.flatnonzero(passes[nodes]), np.flatnonzero(~passes[nodes])
        neighbours = inner[np.argsort(nodes[inner], kind="stable")].reshape(-1, 2) // 2
        of_edge = connected_parts(len(graph.u), *neighbours.T)
        ends = np.zeros((of_edge.max() + 1, 2), np.int64)
        outer = outer[np.argsort(of_edge[outer // 2], kind="stable")]
        ends[of_edge[outer[::2] // 2]] = nodes[outer].reshape(-1, 2)
        # A run that comes back to its start may be a way out and a way back, so it is taken apart.
        on_rings = nodes[inner][(ends[:, 0] == ends[:, 1])[of_edge[inner // 2]]]
        if len(on_rings):
            return cls.of(graph, np.append(stops, on_rings))
        return cls(graph, of_edge, ends, np.bincount(of_edge, graph.metres).astype(float))

    def lines(self, stretches: Indices) -> Shapes:
        """On the flat map."""
        wanted, which = np.unique(stretches, return_inverse=True)
        edges = np.flatnonzero(np.isin(self.of_edge, wanted))
        edges = edges[np.argsort(self.of_edge[edges], kind="stable")]
        owner = np.searchsorted(wanted, self.of_edge[edges])
        return shapely.multilinestrings(self.graph.flat[edges], indices=owner)[which]

    def nearest(self, stretch: int, start: int, point: shapely.Point) -> tuple[int, float, float]:
        """The edge and the share of it that are nearest to `point`, and the metres from `start`."""
        graph, edges = self.graph, np.flatnonzero(self.of_edge == stretch)
        edge = int(edges[shapely.distance(graph.flat[edges], point).argmin()])
        share = float(np.nan_to_num(graph.flat[edge].project(point, normalized=True)))
        others = edges[edges != edge]
        side = connected_parts(len(graph.points), graph.u[others], graph.v[others])
        before = graph.metres[others[side[graph.u[others]] == side[start]]].sum()
        part = share if side[graph.u[edge]] == side[start] else 1 - share
        return edge, share, before + part * graph.metres[edge]


def _hairpins(graph: LineGraph, edge_ends: Indices) -> Indices:
    """The nodes whose two edges leave the same way, as two tracks do whose ends are joined.

    `edge_ends` are those of the nodes with two edges, as 2 × edge for u and one more for v.
    """
    nodes = np.column_stack([graph.u, graph.v]).ravel()[edge_ends]
    order = np.argsort(nodes, kind="stable")
    edge, is_v = np.divmod(edge_ends[order], 2)
    share = np.minimum(_BESIDE_M / np.maximum(graph.metres[edge], TOUCHING_M), 1)
    start, ahead = (
        shapely.get_coordinates(
            shapely.line_interpolate_point(graph.flat[edge], np.abs(is_v - way), normalized=True)
        )
        for way in (0, share)
    )
    one, other = ((ahead - start) @ [1, 1j]).reshape(-1, 2).T
    return nodes[order][::2][np.abs(np.angle(one * other.conj(), deg=True)) < 20]


def merge_parallel_edges(graph: LineGraph) -> LineGraph:
    """One edge for each route between two nodes: its first track, at the shortest length."""
    every = np.arange(len(graph.u))
    ends = np.column_stack([graph.u, graph.v])
    route = _leading_tracks(
        graph, ends, metres=graph.metres, lines_of=lambda edges: graph.flat[edges], order=every
    )
    is_kept = route == every
    if is_kept.all():
        return graph
    length = graph.length.copy()
    np.minimum.at(length, route, graph.length)
    notify(graph.source, int((~is_kept).sum()), links.MERGED)
    links.note_lost_values(graph.source, graph.attributes, graph.row[route], graph.row)
    return replace(graph, length=length).only(is_kept)


def merge_tracks(graph: LineGraph, stations: Indices, reach: float) -> tuple[LineGraph, Indices]:
    """The graph with one track for each route, and the stations' nodes in it.

    It works outwards from the stations, as a zip does. Where two stretches leave a node side by
    side, the far end of the shorter joins the longer. They then have the same ends, and one goes.
    However short two lines are, they may be `reach` metres apart, or twice that with equal ends.
    """
    zipped, lost = stations, []
    # Each round passes one junction on every route. The bound only guards against a cycle.
    for _ in range(1000):
        graph = graph.only((graph.u != graph.v) | (graph.metres > _RING_M) | (len(graph.u) == 1))
        stretches = Stretches.of(graph, stations)
        ends, metres = stretches.ends, stretches.metres
        order = np.argsort(metres.round(3), kind="stable")
        route = _leading_tracks(
            graph, ends, metres=metres, lines_of=stretches.lines, order=order, least=2 * reach
        )
        is_second = route != np.arange(len(route))
        if is_second.any():
            lost += _rows_in_place(stretches, route)
            zipped = np.append(zipped, ends[is_second])
            graph = graph.only(~is_second[stretches.of_edge])
        elif reach and (gaps := list(_ends_beside(stretches, stations, zipped, reach))):
            graph, becomes = close_gaps(graph, gaps)
            stations, zipped = becomes[stations], becomes[[*zipped, *(gap.node for gap in gaps)]]
        else:
            break
    if lost:
        notify(graph.source, len(lost), "pieces of a second track dropped")
        links.note_lost_values(graph.source, graph.attributes, *np.array(lost).T)
    return graph, stations


def _rows_in_place(stretches: Stretches, route: Indices) -> list[tuple[int, int]]:
    """For each edge of a second track: the row of the nearest edge that stays, and its own."""
    graph, leader, pairs = stretches.graph, route[stretches.of_edge], []
    for edge in np.flatnonzero(leader != stretches.of_edge).tolist():
        nearest = edge
        if graph.attributes:
            middle = graph.flat[edge].interpolate(0.5, normalized=True)
            nearest = stretches.nearest(leader[edge], graph.u[edge], middle)[0]
        pairs.append((graph.row[nearest], graph.row[edge]))
    return pairs


def _leading_tracks(
    graph: LineGraph,
    ends: Indices,
    *,
    metres: Floats,
    lines_of: Callable[[Indices], Shapes],
    order: Indices,
    least: float = 0,
) -> Indices:
    """For each line, the first one in `order` that takes the same route between the same ends."""
    u, v = ends.T
    _, group, counts = np.unique(links.node_pairs(u, v), return_inverse=True, return_counts=True)
    route, waiting = np.arange(len(u)), order[((counts[group] > 1) & (u != v))[order]]
    if not len(waiting):
        return route
    scale, lines = np.ones(len(u)), np.empty(len(u), object)
    scale[waiting] = graph.units_per_metre(graph.points[u[waiting]])
    lines[waiting] = shapely.simplify(lines_of(waiting), 0.2 * scale[waiting])
    allowed = np.maximum((_TRACKS_SHARE * metres).clip(TOUCHING_M, _TRACKS_M), least)
    while len(waiting):
        _, first, which = np.unique(group[waiting], return_index=True, return_inverse=True)
        leader = waiting[first][which]
        apart = shapely.hausdorff_distance(lines[waiting], lines[leader]) / scale[waiting]
        is_track = (apart <= np.minimum(allowed[waiting], allowed[leader])) | (waiting == leader)
        route[waiting[is_track]] = leader[is_track]
        waiting = waiting[~is_track]
    return route


def _ends_beside(
    stretches: Stretches, stations: Indices, zipped: Indices, reach: float
) -> Iterator[Gap]:
    """The gap at the far end of each stretch that runs beside a longer one from their start."""
    graph, metres = stretches.graph, stretches.metres
    start, far = stretches.ends.ravel(), stretches.ends[:, ::-1].ravel()
    stretch = np.arange(len(start)) // 2
    # Nodes that are a few steps apart count as one start.
    hub = connected_parts(len(graph.points), *stretches.ends[metres <= 2 * reach].T)
    is_compared = (np.bincount(hub[start])[hub[start]] <= _MOST_LINES) & (start != far)
    is_compared &= np.isin(hub[start], hub[zipped]) | (metres[stretch] >= _LONG_M)
    leaving = pd.DataFrame({"hub": hub[start], "way": np.arange(len(start))})[is_compared]
    short, long = leaving.merge(leaving, on="hub")[["way_x", "way_y"]].to_numpy().T
    is_pair = (far[short] != far[long]) & (far[short] != start[long]) & (short // 2 != long // 2)
    is_pair &= metres[short // 2] <= metres[long // 2]
    short, long = short[is_pair], long[is_pair]
    if not len(short):
        return
    degrees, lines = graph.points[far[short]], stretches.lines(long // 2)
    courses, scale = stretches.lines(short // 2), graph.units_per_metre(degrees)
    # A node that has been joined to another may lie off the end of its line.
    to_nodes = shapely.shortest_line(courses, shapely.points(graph.to_plane(degrees)))
    points = shapely.get_point(to_nodes, 0)
    width = shapely.distance(points, lines) / scale
    allowed = np.maximum(np.minimum(_TRACKS_SHARE * metres[short // 2], _BESIDE_M), reach)
    for pair in np.flatnonzero(width <= allowed):
        one, other = short[pair], long[pair]
        course = courses[pair]
        if not course.length:
            continue
        samples = shapely.line_interpolate_point(course, np.linspace(0, 1, 41), normalized=True)
        apart = shapely.distance(samples, lines[pair]) / scale[pair]
        edge, share, along = stretches.nearest(other // 2, start[other], points[pair])
        length, left = metres[one // 2], metres[other // 2] - along
        keeps_pace = 0.7 * length <= along <= 1.3 * length + reach
        is_wedge = width[pair] > 1.5 * np.median(apart)
        has_own_stop = left <= _TRACKS_M and np.isin(far[[one, other]], stations).all()
        is_apart = width[pair] > reach and (is_wedge or has_own_stop)
        if keeps_pace and apart.max() <= allowed[pair] and not is_apart:
            yield Gap(width[pair], int(far[one]), edge, share)


def keep_routes_apart(graph: LineGraph) -> LineGraph:
    """A network has no parallel edges or loops, so a second route gets a node, and a ring two."""
    second = links.second_routes(graph.u, graph.v, graph.length)
    rings = np.flatnonzero((graph.u == graph.v) & (graph.metres > _RING_M))
    notify(graph.source, len(second) + len(rings), links.KEPT_APART)
    shares = np.repeat([1 / 2, 1 / 3, 2 / 3], [len(second), len(rings), len(rings)])
    return graph.cut(np.concatenate([second, rings, rings]), shares)[0]
