"""Put towns and stations on the lines of a map, wherever along them they lie."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from cube.network.edgelists.gaps import (
    CLOSED_DETOUR,
    NOTED_DETOUR,
    Gap,
    close_gaps,
    evident_gaps,
    loose_end,
)
from cube.network.edgelists.linegraph import TOUCHING_M, LineGraph, Spots, metres_between
from cube.network.edgelists.tracks import merge_tracks
from cube.network.geometry import geo
from cube.network.matrices import connected_parts, first_nodes
from cube.network.readers.table import Table, label, notify, some
from cube.network.spec import EdgeListOptions
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError, notices

#: Every line within so many metres serves a station; on a small map, within this share of it.
_SERVED_M, _SERVED_SHARE = 15, 0.01
#: A line that ends within so many metres of a station, and has none of its own there, is meant so.
_ENDS_SHORT_M = 50
#: Lines that nothing else connects are joined at a station within so many metres.
_INTERCHANGE_M = 100
#: Rows of one id or name that are within so many metres are one station, listed for each line.
_SAME_STATION_M = 300
#: A station that is farther than this many metres from every line is named in a notice.
_FAR_M = 250
#: One that is farther than this, and than the lines are wide, is refused.
_REFUSED_M = 10_000


def with_stations(
    graph: LineGraph, towns: Table, options: EdgeListOptions, has_loose_ends: bool
) -> tuple[LineGraph, Indices]:
    """The graph with a node for each row of `towns`, and those nodes.

    Lines that name their ends have no loose ones, which could be meant to reach farther.
    """
    degrees = np.column_stack(towns.degrees()[::-1])
    spots = graph.nearest(degrees)
    _refuse_far(graph, towns, degrees, spots.metres)
    reach = options.interchange_m
    if reach is None:
        reach = min(_SERVED_M, _SERVED_SHARE * graph.width_m)
    first_rows, station = np.unique(_first_rows(towns, degrees), return_inverse=True)
    share, moved = _at_ends(graph, degrees[first_rows], spots[first_rows])
    graph, nodes = graph.cut(spots.edge[first_rows], share)
    gaps = _serving_lines(
        graph, degrees, nearest=spots, nodes=nodes[station], moved=moved[station], reach=reach
    )
    is_interchange = np.isin(nodes[station], [gap.node for gap in gaps])
    graph, becomes = close_gaps(graph, gaps)
    beside = min(reach, _SERVED_M)
    graph, nodes = merge_tracks(graph, becomes[nodes[station]], beside)
    if reach:
        if (
            options.snap_m is None
            and has_loose_ends
            and (gaps := _gaps_between_stations(graph, degrees, nodes, beside))
        ):
            notify(graph.source, len(gaps), f"gaps of up to {beside:.3g} m closed")
            graph, nodes = merge_tracks(*_close_links(graph, gaps, nodes), beside)
        if gaps := _farther_lines(graph, degrees, nodes, has_loose_ends):
            is_interchange |= np.isin(nodes, [gap.node for gap in gaps])
            graph, nodes = merge_tracks(*_close_links(graph, gaps, nodes), beside)
        _note_passing_lines(graph, towns, degrees, nodes, moved[station])
    _check_shared_nodes(towns, degrees, nodes, station, spots.metres)
    if names := [label(towns, row, by_row=True) for row in first_rows[is_interchange[first_rows]]]:
        notices.warning("%s: lines joined at the interchanges %s", towns.source, some(names))
    notices.warning(
        "%s: terminals put on the nearest line, at most %s away: %d",
        *(towns.source, _in_words(moved.max()), len(nodes)),
    )
    if len(far := np.flatnonzero(spots.metres > _FAR_M)):
        order = far[np.argsort(-spots.metres[far])]
        texts = [f"{label(towns, i, by_row=True)} by {_in_words(spots.metres[i])}" for i in order]
        notices.warning("%s: terminals that are far from every line: %s", towns.source, some(texts))
    return graph, nodes


def _in_words(metres: float) -> str:
    if metres >= 1000:
        return f"{metres / 1000:,.0f} km" if metres >= 1e5 else f"{metres / 1000:.3g} km"
    return f"{metres:.0f} m"


def _refuse_far(graph: LineGraph, towns: Table, degrees: Floats, metres: Floats) -> None:
    if metres.min() > 5 * _REFUSED_M and (np.abs(degrees[:, 0]) <= 90).all():
        swapped = graph.nearest(degrees[:, ::-1]).metres
        if swapped.max() < metres.min() / 10:
            raise InputError(
                f"{towns.source}: the towns are far from every line, but close to them with lat "
                "and lon swapped; swap them in the towns or in the lines"
            )
    towns.refuse(
        metres > max(_REFUSED_M, graph.width_m),
        lambda i: (
            f"{label(towns, i)} is {_in_words(metres[i])} from the nearest line, farther than "
            "the lines reach; check its position, or leave it out"
        ),
    )


def _in_space(degrees: Floats) -> Floats:
    """Rows of (lon, lat) as points in metres, whose straight distances are true nearby."""
    return 1000 * geo.EARTH_RADIUS_KM * geo.on_sphere(degrees[:, 1], degrees[:, 0])


def _first_rows(towns: Table, degrees: Floats) -> Indices:
    """For each row, the first of its station: by id, then by position, and without ids by name."""
    points, blank = _in_space(degrees), np.full(len(towns), "", object)
    ids = towns.columns.get("id", towns.columns.get("node", blank))
    names = towns.columns.get("name", blank)
    # Neither a DataFrame's index nor a GeoJSON file's count of its features tells stations apart.
    is_count = towns.row_word == "feature" and ids.tolist() == list(map(str, range(len(ids))))
    if is_count or towns.titles.get("id") == "":
        ids = blank
    one, other = KDTree(points).query_pairs(_SAME_STATION_M, output_type="ndarray").T
    by_ids = (ids[one] != "") & (ids[other] != "")
    by_name = (names[one] == names[other]) & (names[one] != "")
    is_same = np.where(by_ids, ids[one] == ids[other], by_name)
    # The platforms of one station have its name, and may have ids of their own.
    apart = np.linalg.norm(points[one] - points[other], axis=1)
    is_same |= apart <= np.where(by_name, _SERVED_M, TOUCHING_M)
    station = connected_parts(len(towns), one[is_same], other[is_same])
    return first_nodes(station)[station]


def _serving_lines(
    graph: LineGraph,
    degrees: Floats,
    *,
    nearest: Spots,
    nodes: Indices,
    moved: Floats,
    reach: float,
) -> list[Gap]:
    """The lines within `reach` of a station, or of a line that serves it, and are not at it yet."""
    near = graph.within(degrees, nearest.metres + max(4 * reach, TOUCHING_M))
    feet = {row: [foot] for row, foot in enumerate(_in_space(nearest.degrees).tolist())}
    places: dict[int, list[dict[int, float]]] = {node: [{node: 0}] for node in nodes.tolist()}
    to_node = metres_between(near.degrees, graph.points[nodes[near.point]])
    gaps = []
    for spot, foot in enumerate(_in_space(near.degrees).tolist()):
        row, edge, share = int(near.point[spot]), int(near.edge[spot]), near.share[spot]
        to_line = min(math.dist(foot, other) for other in feet[row])
        # Where the station lies beyond its line's end, a line near that end is not beside it.
        beside = reach if 0 < nearest.share[row] < 1 else 0
        if near.metres[spot] > reach and to_line > max(beside, TOUCHING_M):
            continue
        feet[row].append(foot)
        # A stub that merely overshoots the station is no branch.
        for end_share, end in ((0, graph.u[edge]), (1, graph.v[edge])):
            is_stub = graph.degree[end] == 1 and end not in places
            if is_stub and abs(share - end_share) * graph.metres[edge] <= reach:
                share = end_share
        node, here = int(nodes[row]), graph.ways_out(edge, share)
        across = max(to_node[spot], near.metres[spot] + moved[row])
        longest = CLOSED_DETOUR * across + 2 * TOUCHING_M
        if not any(graph.has_way(here, place, longest) for place in places[node]):
            places[node].append(here)
            gaps.append(Gap(near.metres[spot], node, edge, share))
    return gaps


def _ending_lines(graph: LineGraph, degrees: Floats, nodes: Indices) -> dict[int, Gap]:
    """By loose end that has no station of its own nearby: the gap from the nearest station."""
    near, stations = graph.within(degrees, _INTERCHANGE_M), dict.fromkeys(nodes.tolist(), 0.0)
    ending: dict[int, Gap] = {}
    for gap in sorted(map(Gap, near.metres, nodes[near.point], near.edge, near.share)):
        end = loose_end(graph, gap)
        if end is not None and not graph.has_way({end: 0}, stations, _INTERCHANGE_M):
            ending.setdefault(end, gap)
    return ending


def _gaps_between_stations(
    graph: LineGraph, degrees: Floats, nodes: Indices, metres: float
) -> list[Gap]:
    """The evident gaps, but for those of lines that are rather meant to reach a station."""
    ending = _ending_lines(graph, degrees, nodes)
    meant = {None, *nodes, *(end for end, gap in ending.items() if gap.metres <= _ENDS_SHORT_M)}
    return [gap for gap in evident_gaps(graph, metres) if {gap.node, loose_end(graph, gap)} - meant]


def _farther_lines(
    graph: LineGraph, degrees: Floats, nodes: Indices, has_loose_ends: bool
) -> list[Gap]:
    """The lines that end just short of a station, and those that only a station could connect.

    Lines that end come before lines that pass, and the nearest first.
    """
    ending = _ending_lines(graph, degrees, nodes) if has_loose_ends else {}
    near, part = graph.within(degrees, _INTERCHANGE_M), graph.parts
    # A line that has no station, and passes only this one, is no part of the service.
    passed = np.unique([part[graph.u[near.edge]], nodes[near.point]], axis=1)[0]
    is_in_service = np.bincount([*passed, *part[nodes]], minlength=len(part)) > 1
    near = near[is_in_service[part[graph.u[near.edge]]]]
    passing = sorted(map(Gap, near.metres, nodes[near.point], near.edge, near.share))
    connected = DisjointSet(np.unique(part[graph.u]))
    return [
        gap
        for gaps, meant_m in ((ending.values(), _ENDS_SHORT_M), (passing, -1))
        for gap in gaps
        if connected.merge(part[gap.node], part[graph.u[gap.edge]]) or gap.metres <= meant_m
    ]


def _close_links(graph: LineGraph, gaps: list[Gap], nodes: Indices) -> tuple[LineGraph, Indices]:
    """Two stations on either side of a gap stay two, with an edge between them."""
    _, here, edge, share = map(np.array, zip(*gaps, strict=True))
    graph, there = graph.cut(edge, share)
    is_walk = np.isin(here, nodes) & np.isin(there, nodes) & (here != there)
    graph, becomes = graph.link(here[is_walk], there[is_walk]).join(here[~is_walk], there[~is_walk])
    return graph, becomes[nodes]


def _note_passing_lines(
    graph: LineGraph, towns: Table, degrees: Floats, nodes: Indices, moved: Floats
) -> None:
    near, passed = graph.within(degrees, _INTERCHANGE_M), {}
    for row, metres, edge, share in zip(
        near.point, near.metres, near.edge, near.share, strict=True
    ):
        longest = NOTED_DETOUR * (metres + moved[row]) + 2 * _SERVED_M
        if row not in passed and not graph.has_way(
            graph.ways_out(edge, share), {nodes[row]: 0}, longest
        ):
            passed[row] = metres
    if passed:
        texts = [f"{label(towns, row, True)} at {_in_words(far)}" for row, far in passed.items()]
        notices.warning(
            "%s: terminals beside a further line that they do not join: %s; if it stops at all of "
            "them, give interchange_m = %d",
            *(towns.source, some(texts), math.ceil(max(passed.values()) + 0.01)),
        )


def _at_ends(graph: LineGraph, degrees: Floats, spots: Spots) -> tuple[Floats, Floats]:
    """The share of its edge at which each station goes, and how many metres it moves.

    It takes an end that is at most twice as far as the line, unless another station is nearer.
    """
    ends = [graph.places(spots.edge, np.full(len(degrees), share)) for share in (0.0, 1.0)]
    to_ends = np.array([metres_between(degrees, points) for points in ends])
    end, to_end = to_ends.argmin(axis=0), to_ends.min(axis=0)
    node = np.where(end == 0, graph.u[spots.edge], graph.v[spots.edge])
    order = np.argsort(to_end, kind="stable")
    is_nearest = np.isin(np.arange(len(node)), order[np.unique(node[order], return_index=True)[1]])
    takes_end = is_nearest & (to_end <= 2 * spots.metres + TOUCHING_M)
    return np.where(takes_end, end, spots.share), np.where(takes_end, to_end, spots.metres)


def _check_shared_nodes(
    towns: Table, degrees: Floats, nodes: Indices, station: Indices, metres: Floats
) -> None:
    """Name the rows that have come to one node, and refuse those that are not close together."""
    _, first, which = np.unique(nodes, return_index=True, return_inverse=True)
    earlier = first[which]
    # The rows of one station may lie apart, so the nearest of them counts.
    apart = pd.Series(metres_between(degrees, degrees[earlier])).groupby(station).transform("min")
    towns.refuse(
        apart.to_numpy() > _SAME_STATION_M,
        lambda i: (
            f"{label(towns, i)}, {_in_words(metres[i])} from the nearest line, comes to the same "
            f"point of it as {label(towns, earlier[i])} in {towns.row(earlier[i])}, which is "
            f"{_in_words(metres[earlier[i]])} from it; merge the two, or check their positions"
        ),
    )
    rows_at = defaultdict(list)
    for row in np.flatnonzero(np.bincount(which)[which] > 1).tolist():
        rows_at[nodes[row]].append(f"{label(towns, row)} ({towns.row(row)})")
    if rows_at:
        texts = [" = ".join(rows) for rows in rows_at.values()]
        notices.warning("%s: rows that are one station: %s", towns.source, some(texts))
