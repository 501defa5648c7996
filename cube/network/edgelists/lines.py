"""Make the edges and nodes of a graph from the lines of a GIS file."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from cube.network.edgelists import gaps, tracks
from cube.network.edgelists.linegraph import LineGraph, round_lengths, walk
from cube.network.edgelists.stations import with_stations
from cube.network.geometry import crs, geo
from cube.network.matrices import connected_parts
from cube.network.readers import columns
from cube.network.readers.cells import is_blank
from cube.network.readers.features import Features, Shapes
from cube.network.readers.frames import as_text, by_titles
from cube.network.readers.table import Names, Table, notify
from cube.network.spec import EdgeListOptions
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError, notices

#: Ends that are this many degrees apart, about a metre, are one point.
_TOUCHING = 1e-5
#: A named node may lie this many degrees, about 100 m, from the ends of its lines.
_NEAR = 1e-3
#: Properties that may name the ends are looked for in this many features, and this many columns.
_SAMPLE, _MOST_COLUMNS = 2000, 60
_FROM = re.compile("from|start|begin|source|orig|up|von", re.IGNORECASE)
_TO = re.compile("to|end|target|dest|down|bis|nach", re.IGNORECASE)
_PROPERTIES = columns.Schema(columns.EDGES.roles, ((),), ())


class LineTables(NamedTuple):
    edges: Table
    nodes: Table
    #: The name of each town's node, if the towns were put on the lines by their positions.
    town_nodes: Names | None


def line_tables(
    features: Features,
    *,
    chosen: Mapping[str, str],
    decimal: str | None,
    nodes: Table | None,
    towns: Table | None,
    options: EdgeListOptions,
) -> LineTables:
    """The edges that lines make, and `nodes` or else their own, with those that cuts have added.

    Lines that name their ends are joined by those names, and others where they touch.
    """
    table = _properties(features, chosen, decimal)
    graph, names = _joined_lines(features, table, chosen, nodes)
    values = {name: np.append(column, np.nan) for name, column in table.attributes().items()}
    graph = replace(graph, attributes=values)
    table = _with_unit(table, graph)
    if nodes is not None and not (nodes.has("name") or nodes.has("node") or nodes.has("id")):
        assert names is not None  # Its rows are numbered, so it can take no further nodes.
        return LineTables(_edge_table(table, graph, names), nodes, None)
    if names is None and graph.system is not None:
        graph = gaps.join_projected_ends(graph)
    if names is None and options.snap_m:
        graph = gaps.snap_lines(graph, options.snap_m)
    graph, stations = tracks.merge_parallel_edges(graph), None
    if towns is not None and _go_by_position(towns, names, nodes):
        graph, stations = with_stations(graph, towns, options, has_loose_ends=names is None)
    graph = tracks.keep_routes_apart(graph)
    if names is None and options.snap_m != 0:
        gaps.note_gaps(graph)
    all_names = _all_names(names, len(graph.points))
    labels = () if towns is None or stations is None else towns.columns.get("name", ())
    if names is None and not {*all_names}.isdisjoint(labels):
        all_names = "node " + all_names  # Or the town 2 could later be taken for the node 2.
    if nodes is None:
        linked = np.union1d(graph.u, graph.v)
        nodes = _node_table(table.source, all_names[linked], graph.points[linked])
    elif names is not None:
        nodes = _with_more_nodes(nodes, all_names[len(names) :], graph.points[len(names) :])
    town_nodes = None if stations is None else all_names[stations]
    return LineTables(_edge_table(table, graph, all_names), nodes, town_nodes)


def _properties(features: Features, chosen: Mapping[str, str], decimal: str | None) -> Table:
    """The ends and the length of each line, where the properties give them for all lines."""
    source, frame = features.source, features.properties
    header = [str(title) for title in frame.columns]
    columns_of = columns.candidates(header, _PROPERTIES, chosen)
    n_missing = {
        column: sum(is_blank(as_text(value).strip()) for value in frame.iloc[:, column])
        for column in columns_of.get("length", ())
    }
    # A name such as "NA" is no gap.
    n_missing |= {
        column: sum(not as_text(value).strip() for value in frame.iloc[:, column])
        for end in "uv"
        for column in columns_of.get(end, ())
    }
    partial = [
        role
        for role, places in columns_of.items()
        if all(n_missing.get(column) for column in places)
    ]
    if "length" in partial and (missing := n_missing[columns_of["length"][0]]):
        notices.warning(
            "%s: %r is missing on %s of %s lines, so all lengths come from the geometry, in km",
            *(source, header[columns_of["length"][0]], f"{missing:,}", f"{len(frame):,}"),
        )
    if {"u", "v"} <= columns_of.keys() and {"u", "v"} & {*partial}:
        notices.warning(
            "%s: %r and %r are missing on some lines, so lines are joined where they touch",
            *(source, header[columns_of["u"][0]], header[columns_of["v"][0]]),
        )
    whole = frame.iloc[:, [column for column in range(len(header)) if not n_missing.get(column)]]
    chosen = {role: title for role, title in chosen.items() if role not in partial}
    table = by_titles(
        source,
        whole,
        _PROPERTIES,
        chosen=chosen,
        decimal=decimal,
        row_word="feature",
        index_is_id=False,
    )
    if features.had_heights and not table.has("length"):
        notices.warning("%s: heights are ignored; lengths are measured on the map", source)
    return table


def _joined_lines(
    features: Features, table: Table, chosen: Mapping[str, str], nodes: Table | None
) -> tuple[LineGraph, Names | None]:
    """The graph as the file gives it, and the names of its nodes if the file has any."""
    if nodes is not None and not table.has("u", "v"):
        raise InputError(
            f"{table.source}: with a table of 'nodes', each line must name its ends as u and v; "
            "without one, lines are joined where they touch, and stations are the 'terminals'"
        )
    if table.has("u", "v"):
        is_certain = nodes is not None or bool({"u", "v"} & chosen.keys())
        if named := _by_names(features, table, is_certain):
            return named
        notices.warning(
            "%s: %r and %r do not name the lines' ends, so lines are joined where they touch",
            *(table.source, table.titles["u"], table.titles["v"]),
        )
    graph = _by_touch(features, table)
    if not table.has("u", "v"):
        _note_end_names(features, graph)
    return graph, None


def _feature_ends(features: Features) -> tuple[Indices, Indices, Floats]:
    """Each feature's first part, each part's feature, and the ends as (end, feature, axis)."""
    points, line = shapely.get_coordinates(features.shapes, return_index=True)
    _, first, owner = np.unique(features.owner, return_index=True, return_inverse=True)
    bounds = np.searchsorted(owner[line], np.arange(len(first) + 1))
    return first, owner, points[np.array([bounds[:-1], bounds[1:] - 1])]


def _by_names(features: Features, table: Table, is_certain: bool) -> tuple[LineGraph, Names] | None:
    """An edge for each feature, or None if u and v prove to be no names of its ends."""
    first, owner, ends = _feature_ends(features)
    named = _named_nodes(table.columns["u"][first], table.columns["v"][first], ends)
    if not (is_certain or named.fit):
        return None
    points, line, steps = walk(features.shapes)
    shapes = shapely.linestrings(points, indices=owner[line])
    for feature in np.flatnonzero(np.bincount(owner) > 1):
        # The parts of a line may come in any order and direction.
        parts = features.shapes[slice(*np.searchsorted(owner, [feature, feature + 1]))]
        merged = shapely.line_merge(shapely.MultiLineString(list(parts)))
        shapes[feature] = merged if merged.geom_type == "LineString" else shapes[feature]
    u, v = named.ends
    start = shapely.get_coordinates(shapely.get_point(shapes, 0))
    backwards = np.hypot(*(start - named.points[v]).T) < np.hypot(*(start - named.points[u]).T)
    shapes[backwards] = shapely.reverse(shapes[backwards])
    in_km = not table.has("length")
    km = np.bincount(owner[line], steps).astype(float)
    length = round_lengths(km, in_km) if in_km else table.amounts("length")[first]
    graph = LineGraph(
        table.source, shapes, u, v, length, first, named.points, in_km, features.system
    )
    return graph, named.names


class _NamedNodes(NamedTuple):
    names: Names
    points: Floats
    #: The nodes u and v of each line.
    ends: Indices
    #: Whether the names go with the lines' ends, and are not something else, such as dates.
    fit: bool


def _named_nodes(u: Names, v: Names, ends: Floats) -> _NamedNodes:
    """Each name at the end of its lines."""
    codes, names = pd.factorize(np.column_stack([u, v]).ravel())
    node = codes.reshape(-1, 2).T
    # A line may be drawn from v to u, so a node lies where most of its lines have either end.
    votes = pd.DataFrame(np.concatenate([ends, ends[::-1]]).reshape(-1, 2).round(5))
    votes["node"] = np.concatenate([node, node]).ravel()
    counts = (
        votes.groupby(["node", 0, 1], sort=False).size().sort_values(ascending=False, kind="stable")
    )
    best = counts.reset_index(name="count").drop_duplicates("node").sort_values("node")
    points, has_most = best[[0, 1]].to_numpy(), best["count"].to_numpy() > 1

    def miss(order: Floats) -> Floats:
        return (np.abs(points[node] - order).max(axis=2) * has_most[node]).sum(axis=0)

    ends = np.where((miss(ends[::-1]) < miss(ends))[:, np.newaxis], ends[::-1], ends)
    points = ends.transpose(1, 0, 2).reshape(-1, 2)[np.unique(codes, return_index=True)[1]]
    agree = (np.abs(points[node] - ends).max(axis=2) < _NEAR).mean()
    places = len(np.unique(ends.reshape(-1, 2).round(7), axis=0))
    fit = bool(agree >= 0.9 and len(names) <= 1.1 * places)
    return _NamedNodes(np.asarray(names, object), points, node, fit)


def _note_end_names(features: Features, graph: LineGraph) -> None:
    """Point out two properties that name the ends, if lines would be joined otherwise by them."""
    first, _, ends = _feature_ends(features)
    frame = features.properties.iloc[first[:_SAMPLE], :_MOST_COLUMNS]
    texts = {
        str(title): np.array(list(map(as_text, cells)), object) for title, cells in frame.items()
    }
    values = {title: set(cells) for title, cells in texts.items() if all(cells)}
    pairs = [
        (-len(values[u] & values[v]), u, v)
        for u, v in itertools.combinations(values, 2)
        if (texts[u] != texts[v]).mean() > 0.9
        and (values[u] & values[v] or (_FROM.search(u) and _TO.search(v)))
    ]
    for _, u, v in sorted(pairs)[:5]:
        named = _named_nodes(texts[u], texts[v], ends[:, :_SAMPLE])
        if named.fit:
            is_whole = len(first) <= _SAMPLE
            if len(graph.u) != len(first) or (is_whole and len(named.names) != len(graph.points)):
                notices.warning(
                    "%s: lines are joined where they touch, but %r and %r seem to name their ends; "
                    'to join them by those names, give columns = { u = "%s", v = "%s" }',
                    *(features.source, u, v, u, v),
                )
            return


def _by_touch(features: Features, table: Table) -> LineGraph:
    """Cut the lines at each vertex that they share. Lines that merely cross are not joined."""
    points, line, steps = walk(_snap_ends(features.shapes))
    is_first = np.diff(line, prepend=-1) > 0
    is_last = np.roll(is_first, -1)
    # 180° east and west are one meridian, at which lines are often cut.
    keys = (points[:, 0].round(7) + 180) % 360 + 1j * points[:, 1]
    place = pd.factorize(keys.round(7))[0]
    is_repeat = ~is_first & (np.diff(place, prepend=-1) == 0)
    visits = np.bincount(place[~is_repeat], minlength=place.max() + 1)
    cuts = np.flatnonzero(is_first | is_last | (~is_repeat & (visits[place] > 1)))
    start, end = cuts[:-1], cuts[1:]
    walked = np.cumsum(steps)
    km = walked[end] - walked[start]
    real = (line[start] == line[end]) & ((place[start] != place[end]) | (km > 0))
    start, end, km = start[real], end[real], km[real]
    if not len(km):
        raise InputError(f"{table.source}: no line has a length")
    notify(table.source, int((np.bincount(line[start]) > 1).sum()), "lines cut where others join")
    vertices = np.column_stack([start, end]).ravel()
    node = pd.factorize(place[vertices])[0]
    row, length = line[start], km
    if table.has("length"):
        owner = features.owner[row]
        length = table.amounts("length")[row] * (km / np.bincount(owner, km)[owner])
    sizes = end - start + 1
    edge = np.repeat(np.arange(len(km)), sizes)
    along = np.arange(len(edge)) - (np.cumsum(sizes) - sizes)[edge]
    shapes = shapely.linestrings(points[start[edge] + along], indices=edge)
    node_points, in_km = (
        points[vertices[np.unique(node, return_index=True)[1]]],
        not table.has("length"),
    )
    return LineGraph(
        *(table.source, shapes, node[::2], node[1::2], round_lengths(length, in_km)),
        *(row, node_points, in_km, features.system),
    )


def _snap_ends(shapes: Shapes) -> Shapes:
    """Lines whose ends meet exactly, with a vertex wherever the end of another one touches."""
    points, line = shapely.get_coordinates(shapes, return_index=True)
    is_first = np.diff(line, prepend=-1) > 0
    is_end = is_first | np.roll(is_first, -1)
    ends, which = np.unique(points[is_end], axis=0, return_inverse=True)
    group = connected_parts(
        len(ends), *KDTree(ends).query_pairs(_TOUCHING, output_type="ndarray").T
    )
    first = np.unique(group, return_index=True)[1]
    points[is_end] = ends[first[group[which.ravel()]]]
    shapes = shapely.linestrings(points, indices=line)
    joints = shapely.points(ends[first])
    joint, near = shapely.STRtree(shapes).query(joints, "dwithin", _TOUCHING)
    line_joints = group[which.ravel()].reshape(-1, 2)[near]
    inner = (line_joints != joint[:, np.newaxis]).all(axis=1)
    for index, members in pd.Series(joint[inner]).groupby(near[inner]):
        targets = shapely.multipoints(joints[members.to_numpy()])
        shapes[index] = shapely.snap(shapes[index], targets, _TOUCHING)
    return shapes


def _go_by_position(towns: Table, names: Names | None, nodes: Table | None) -> bool:
    """Whether the towns are put on the lines by their degrees, rather than name their nodes."""
    if names is not None:
        is_named = towns.has("node") or (towns.has("name") and {*names} >= {*towns.columns["name"]})
        return (
            towns.has("lat", "lon") and not is_named and (nodes is None or nodes.has("lat", "lon"))
        )
    # The nodes' numbers are made up here, so a town's own number is none of them.
    if towns.has("lat", "lon"):
        return True
    if towns.has("x", "y"):
        raise InputError(
            f"{towns.source}: the lines have a place on Earth and the towns do not; give the "
            f"system of the towns' x and y, as {towns.origin.with_crs('EPSG:…')}"
        )
    notices.warning(
        "%s: has no lat and lon, so it is matched with the numbers that the lines' ends and "
        "junctions get in the order of their file",
        towns.source,
    )
    return False


def _all_names(names: Names | None, count: int) -> Names:
    """Nodes without names are numbered from 1. Among names, a node that a cut added is "cut 1"."""
    if names is None:
        return np.array([str(number + 1) for number in range(count)], object)
    taken = set(names)
    free = (name for number in itertools.count(1) if (name := f"cut {number}") not in taken)
    return np.array([*names, *itertools.islice(free, count - len(names))], object)


def _with_unit(table: Table, graph: LineGraph) -> Table:
    """`table` with the unit of the lengths in their header: the geometry shows it, if need be."""
    unit = "km" if graph.in_km else columns.unit_of(table.titles["length"])
    unit = unit or geo.unit_shown(graph.length, graph.metres / 1000, geo.SAME_UNIT)
    if unit is None:
        text = "%s: %r does not match the lines in km, m, mi or ft, so lengths have no known unit"
        notices.warning(text, table.source, table.titles["length"])
    return replace(table, titles={"length": f"length ({unit})" if unit else "length"})


def _edge_table(table: Table, graph: LineGraph, names: Names) -> Table:
    values = {columns.ATTRIBUTE + name: row[graph.row] for name, row in graph.attributes.items()}
    links = {"u": names[graph.u], "v": names[graph.v], "length": graph.length}
    return replace(table.only(graph.row), columns=links | values)


def _with_more_nodes(nodes: Table, names: Names, points: Floats) -> Table:
    """`nodes` with further rows. Their x and y follow from the table's system, if it has one."""
    if not len(names):
        return nodes
    known = dict(zip(("lon", "lat"), geo.wrap_longitudes(points).T, strict=True))
    if nodes.crs:
        known |= dict(zip("xy", crs.transform(points, crs.DEGREES, nodes.crs).T, strict=True))
    known |= dict.fromkeys(("node", "name", "id"), names)
    extended = {}
    for role, values in nodes.columns.items():
        blank = np.full(len(names), np.nan if columns.holds_numbers(role) else "", values.dtype)
        extended[role] = np.concatenate([values, known.get(role, blank)])
    spare = {title: [*cells, *names] for title, cells in nodes.spare.items()}
    return replace(nodes, rows=[*nodes.rows, *names], columns=extended, spare=spare)


def _node_table(source: str, names: Names, points: Floats) -> Table:
    lon, lat = geo.wrap_longitudes(points).T
    return Table(source, names.tolist(), {"node": names, "lat": lat, "lon": lon}, row_word="node")
