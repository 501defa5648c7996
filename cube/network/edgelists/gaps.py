"""Find and close the gaps between lines."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cube.network.edgelists.linegraph import TOUCHING_M, LineGraph, metres_between
from cube.network.readers.table import notify
from cube.support.arrays import Indices
from cube.support.errors import notices

#: A gap is closed unless a way of at most this many times its width leads round it already.
CLOSED_DETOUR = 3
#: A gap of up to so many metres is pointed out, if the way round it is so many times as long.
_NOTED_M, NOTED_DETOUR = 50, 10
#: The notice shows this many gaps, out of this many ends that are nearest to a line.
_SHOWN, _EXAMINED = 3, 5000


class Gap(NamedTuple):
    metres: float
    node: int
    #: The place on another edge that the node would be joined to.
    edge: int
    share: float


def join_projected_ends(graph: LineGraph) -> LineGraph:
    """Join the ends that touch another line in the file's projection, but miss it in degrees."""
    nodes = np.flatnonzero(graph.degree)
    gaps = list(_find_gaps(graph, nodes, metres=TOUCHING_M, detour=CLOSED_DETOUR, any_node=True))
    return close_gaps(graph, gaps)[0]


def snap_lines(graph: LineGraph, metres: float) -> LineGraph:
    """Join each loose end to the lines within `metres`, and any node to the nodes within it."""
    gaps = list(
        _find_gaps(graph, np.flatnonzero(graph.degree), metres=metres, detour=CLOSED_DETOUR)
    )
    closed = close_gaps(graph, gaps)[0]
    # Each gap is seen from both its sides, and makes two nodes one or cuts one edge.
    count = int(np.count_nonzero(graph.degree) - np.count_nonzero(closed.degree))
    notify(graph.source, count + len(closed.u) - len(graph.u), f"gaps of up to {metres:g} m closed")
    return closed


def evident_gaps(graph: LineGraph, metres: float) -> list[Gap]:
    """The gaps between two loose ends, and those from one to a line that nothing connects it to."""
    part, gaps = graph.parts, []
    connected, sides = DisjointSet(np.unique(part[graph.u])), set()
    for gap in _find_gaps(
        graph, np.flatnonzero(graph.degree == 1), metres=metres, detour=CLOSED_DETOUR
    ):
        end = loose_end(graph, gap)
        is_needed = connected.merge(part[gap.node], part[graph.u[gap.edge]])
        if is_needed or (end is not None and (end, gap.node) not in sides):
            gaps.append(gap)
            sides.add((gap.node, end))
    return gaps


def loose_end(graph: LineGraph, gap: Gap) -> int | None:
    """The node on the far side of `gap`, if a line ends there."""
    ways = graph.ways_out(gap.edge, gap.share).items()
    return next((end for end, far in ways if far <= TOUCHING_M and graph.degree[end] == 1), None)


def note_gaps(graph: LineGraph) -> None:
    """Point out the narrowest gaps between a loose end and another line."""
    ends = np.flatnonzero(graph.degree == 1)
    shown: dict[float, Gap] = {}
    for gap in _find_gaps(graph, ends, metres=_NOTED_M, detour=NOTED_DETOUR, most=_EXAMINED):
        shown.setdefault(round(gap.metres, 2), gap)
        if len(shown) == _SHOWN:
            break
    if shown:
        texts = (
            "{:.3g} m at lon {:.7g}, lat {:.7g}".format(
                round(gap.metres, 1), *graph.points[gap.node]
            )
            for gap in shown.values()
        )
        notices.warning(
            "%s: lines end close to others and are not joined; the narrowest gaps: %s. To close "
            "them, give snap_m = %d",
            *(graph.source, "; ".join(texts), math.ceil(max(shown) + 0.01)),
        )


def _find_gaps(
    graph: LineGraph,
    nodes: Indices,
    *,
    metres: float,
    detour: float,
    any_node: bool = False,
    most: int | None = None,
) -> Iterator[Gap]:
    """The gaps of up to `metres` at these nodes, from the narrowest. At most `most` are examined.

    Only a loose end reaches the middle of a line, unless `any_node` may: other nodes are often
    the ends of a bridge.
    """
    if not len(nodes):
        return
    spots = graph.within(graph.points[nodes], metres)
    node, ends = nodes[spots.point], np.array([graph.u[spots.edge], graph.v[spots.edge]])
    to_ends = np.array([metres_between(graph.points[node], graph.points[end]) for end in ends])
    to_ends[ends == node] = np.inf
    to_end = to_ends.min(axis=0)
    reaches_line = (ends != node).all(axis=0) & (any_node | (graph.degree[node] == 1))
    width = np.where(reaches_line, spots.metres, to_end)
    # A node that is in reach is joined in preference to the line beside it.
    share = np.where(to_end <= metres, to_ends.argmin(axis=0), spots.share)
    across = np.where(to_end <= metres, to_end, width)
    order = np.argsort(width, kind="stable")
    for spot in order[width[order] <= metres][:most].tolist():
        gap = Gap(width[spot], int(node[spot]), int(spots.edge[spot]), share[spot])
        there = graph.ways_out(gap.edge, gap.share)
        if not graph.has_way({gap.node: 0}, there, detour * across[spot] + TOUCHING_M):
            yield gap


def close_gaps(graph: LineGraph, gaps: list[Gap]) -> tuple[LineGraph, Indices]:
    """The graph with each gap's two sides made one node, and what has become of each node."""
    if not gaps:
        return graph, np.arange(len(graph.points))
    _, node, edge, share = map(np.array, zip(*gaps, strict=True))
    graph, there = graph.cut(edge, share)
    return graph.join(node, there)
