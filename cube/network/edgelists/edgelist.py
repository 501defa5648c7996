"""Build a network from tables of edges, nodes, and terminals or demands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cube.network import limits, rules
from cube.network.demands import (
    all_pairs,
    every_node,
    from_listing,
    from_source,
    note_unused_weights,
)
from cube.network.edgelists import zones
from cube.network.edgelists.layout import layout
from cube.network.edgelists.links import (
    Links,
    one_link_a_route,
    with_middle_nodes,
    without_root_marks,
)
from cube.network.edgelists.nodecolumns import note_unused_coordinates, with_found_columns
from cube.network.edgelists.nodes import Nodes
from cube.network.geometry import crs, geo
from cube.network.graph import Network
from cube.network.lookup import Naming, NodeLookup, find_nodes, names_zones, town_namings
from cube.network.readers import columns, gmns
from cube.network.readers.features import Features
from cube.network.readers.files import (
    chosen_titles,
    origin_of,
    read_edges,
    read_table,
    with_attribute_columns,
)
from cube.network.readers.frames import as_text
from cube.network.readers.table import Names, Table, notify
from cube.network.spec import ALL, DataFile, DemandKeys, EdgeListOptions
from cube.network.supplies import from_supplies, with_supplies
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError, notices


@dataclass(frozen=True, eq=False)
class EdgeList:
    """The tables of an edge list."""

    edges: Table
    nodes: Table | None = None
    #: The name of the first row of `nodes`, if they have no names.
    numbered_from: int | None = None
    #: The name of each terminal's node, if the terminals were put on lines by their positions.
    town_nodes: Names | None = None
    is_lines: bool = False
    #: What a GMNS network's config.csv says.
    config: gmns.Config = field(default_factory=gmns.Config)

    @classmethod
    def read(
        cls,
        folder: Path,
        edges: DataFile,
        nodes: DataFile | None = None,
        terminals: Table | Literal["all"] | None = None,
        options: EdgeListOptions | None = None,
    ) -> Self:
        """From files. A GraphML file holds both tables, and so do a GIS file's lines."""
        node_table = read_table(folder, "nodes", nodes, columns.NODES) if nodes else None
        first = nodes.numbered_from if nodes else None
        contents = read_edges(folder, edges, with_nodes=nodes is None)
        if isinstance(contents, Features):
            chosen = chosen_titles(contents.source, with_attribute_columns(edges))
            made = cls.of_lines(
                contents,
                nodes=node_table,
                terminals=terminals,
                options=options,
                chosen=chosen,
                decimal=edges.decimal,
            )
            table = replace(made.edges, origin=origin_of("edges", edges))
            return replace(made, edges=table, numbered_from=first)
        if nodes is None:
            return cls(*contents, config=gmns.config_beside(contents[0]))
        config = gmns.config_beside(contents[0], with_crs=nodes.crs is None)
        return cls(contents[0], node_table, first, config=config)

    @classmethod
    def of_lines(
        cls,
        features: Features,
        *,
        nodes: Table | None,
        terminals: Table | Literal["all"] | None,
        options: EdgeListOptions | None,
        chosen: Mapping[str, str] | None = None,
        decimal: str | None = ".",
    ) -> Self:
        """The edges that lines make, which are cut at the terminals along them."""
        # Imported here: shapely is slow to load and other networks need none of it.
        from cube.network.edgelists.lines import line_tables

        towns = terminals if isinstance(terminals, Table) else None
        made = line_tables(
            features,
            chosen=chosen or {},
            decimal=decimal,
            nodes=nodes,
            towns=towns,
            options=options or EdgeListOptions(),
        )
        return cls(made.edges, made.nodes, town_nodes=made.town_nodes, is_lines=True)


def from_tables(
    name: str,
    graph: EdgeList,
    *,
    terminals: Table | Literal["all"] | None,
    demand_table: Table | None,
    options: EdgeListOptions,
    loads: DemandKeys,
) -> Network:
    """The network of an edge list, with its demands from `demand_table` or else `terminals`."""
    edges, source, node_table = graph.edges, graph.edges.source, graph.nodes
    if not graph.is_lines:
        edges = without_root_marks(edges)
    for key in ("snap_m", "interchange_m"):
        if getattr(options, key) is not None and not graph.is_lines:
            raise InputError(f"{source}: {key!r} closes gaps between the lines of a GIS file")
    if isinstance(terminals, Table):
        terminals = with_supplies(terminals)
    if node_table is not None:
        node_table = with_found_columns(node_table, edges, graph.numbered_from)
        node_table, terminals = graph.config.with_degrees(node_table, terminals)
    nodes = Nodes.of(edges, node_table, graph.numbered_from)
    u, v = (find_nodes(edges, end, nodes.names) for end in "uv")
    if node_table is not None:
        nodes = nodes.with_positions(node_table, u, v)
        nodes = nodes.with_labels_for(node_table, _names_used(terminals, demand_table, loads))
    length, unit = _lengths(edges, node_table, nodes, u=u, v=v, estimate=options.estimate_lengths)
    if edges.has("length") and not np.isnan(edges.columns["length"]).all():
        unit = unit or graph.config.length_unit or _metres_shown(nodes, u, v, length)
    links = Links(u, v, length, edges.attributes())
    zoning = zones.Zoning(edges, node_table, nodes)
    if options.connectors == "nearest" or (options.connectors is None and edges.zones):
        links = links.only(zoning.nearest_connectors(u, v, length))
    elif edges.zones or (demand_table is not None and names_zones(demand_table)):
        zoning.note_through_traffic(u, v)
    links = one_link_a_route(edges, links)
    u, v = links.u, links.v
    limits.check(source, len(u), limits.EDGES, "edges")

    usable = np.ones(len(nodes.names), bool)
    if options.largest_part:
        usable = rules.largest_part(source, len(usable), u, v)
    x, y = np.zeros((2, len(usable))) if nodes.points is None else nodes.points.T.copy()
    lookup = NodeLookup(nodes.names, nodes.labels, zoning if zoning.members else None)
    towns, labels = None, nodes.labels
    if isinstance(terminals, Table):
        if graph.town_nodes is None:
            terminal_nodes, by_position = nodes.locate(terminals, usable)
        else:
            terminal_nodes, by_position = pd.Index(nodes.names).get_indexer(graph.town_nodes), True
        namings = town_namings(terminals, terminal_nodes)
        if by_position:
            towns, labels = (
                (terminals, terminal_nodes),
                _with_towns(nodes, terminals, terminal_nodes),
            )
        else:
            node_namings = (names for names in (nodes.names, labels) if names is not None)
            namings += [Naming(names[terminal_nodes], terminal_nodes) for names in node_namings]
        table, terminal_nodes = _one_row_a_node(terminals, terminal_nodes)
        lookup = replace(
            lookup, zones=None, in_order=terminal_nodes, towns=namings, any_node=not namings
        )
    else:
        # A nodes file may list more than the edges use.
        terminal_nodes = np.union1d(u[usable[u]], v[usable[v]])
        table = every_node(source, nodes.names[terminal_nodes])
    if demand_table is not None:
        note_unused_weights(table)
        demands = from_listing(demand_table, lookup, usable)
    elif table.has("supply"):
        demands = from_supplies(table, terminal_nodes, usable, loads)
    elif loads.source is not None:
        demands = from_source(
            table, terminal_nodes, lookup.source(name, as_text(loads.source)), usable
        )
    else:
        if terminals == ALL:
            rules.refuse_split_graph(source, len(usable), u[usable[u]], v[usable[v]])
        demands = all_pairs(table, terminal_nodes, usable)
    whole = Network(
        *(name, nodes.names, x, y, u, v, links.length),
        **demands.fields(name, loads),
        lat=nodes.lat,
        lon=nodes.lon,
        node_label=labels,
        length_unit=unit,
        crs=nodes.crs,
        attributes=links.attributes,
    )
    whole = rules.with_town_positions(whole, *towns) if towns else whole
    network = _with_layout(
        with_middle_nodes(source, rules.served_part(source, whole, demands, usable))
    )
    return rules.normalise_weights(network) if loads.normalise else network


def _names_used(
    terminals: Table | str | None, demands: Table | None, loads: DemandKeys
) -> set[str]:
    """What the terminals, or else the demands or the source, call their nodes."""
    if isinstance(terminals, Table):
        roles = [role for role in ("node", "name") if terminals.has(role)]
        return {*terminals.columns[roles[0]]} if roles else set()
    if demands is not None:
        return {*demands.columns["source"], *demands.columns["sink"]}
    return {loads.source} if isinstance(loads.source, str) else set()


def _metres_shown(nodes: Nodes, u: Indices, v: Indices, length: Floats) -> str | None:
    """Lengths near the km between their nodes could be minutes, but metres are unmistakable."""
    km = nodes.great_circles(u, v)
    return "m" if km is not None and geo.unit_shown(length, km, geo.SAME_UNIT) == "m" else None


def _one_row_a_node(towns: Table, town_nodes: Indices) -> tuple[Table, Indices]:
    """A station that is listed once for each of its lines counts once, and its weights add up."""
    which, nodes = pd.factorize(town_nodes)
    if len(nodes) == len(town_nodes):
        return towns, town_nodes
    table = towns.only(np.unique(which, return_index=True)[1])
    for role, read in (("weight", towns.amounts), ("supply", towns.numbers)):
        if towns.has(role):
            table = replace(table, columns={**table.columns, role: np.bincount(which, read(role))})
    return table, np.asarray(nodes)


def _lengths(
    edges: Table, node_table: Table | None, nodes: Nodes, *, u: Indices, v: Indices, estimate: bool
) -> tuple[Floats, str | None]:
    """The links' lengths, and their unit if it is known."""
    missing = np.isnan(edges.columns.get("length", np.full(len(edges), np.nan)))
    distances = nodes.distances(u, v) if missing.any() else None
    unit = columns.unit_of(edges.titles.get("length", ""))
    if node_table is not None and nodes.points is not None and nodes.lat is None:
        # A z that counts is like x and y in size, as heights beside degrees are not.
        if missing.any() and nodes.z is None and node_table.may_be_degrees:
            raise InputError(
                f"{node_table.source}: lengths come from x and y, which look like degrees; if they "
                f"are longitude and latitude, say so with {node_table.origin.with_crs(crs.DEGREES)}"
                f', and if not, give "{crs.PLANE}" as the crs'
            )
        node_table.note_degrees()
    if distances is None and edges.has("length"):
        return edges.amounts("length"), unit
    if node_table is not None:
        note_unused_coordinates(node_table, has_positions=distances is not None)
    if distances is None:
        edges.note_default("length", "every length is 1")
        return np.ones(len(edges)), None
    if nodes.estimated is not None:
        ends = np.array([u, v])
        _check_estimates(
            edges,
            nodes.names,
            estimated=nodes.estimated,
            ends=ends,
            missing=missing,
            allowed=estimate,
        )
        # A node with one neighbour lands on it, but for rounding.
        distances = np.where(distances < 1e-9 * distances.max(), 0, distances)
    if not missing.all():
        return _fill_missing_lengths(edges, missing, distances), unit
    if edges.has("length"):
        notices.warning("%s: no link has a length, so all come from the coordinates", edges.source)
    else:
        edges.note_default("length", "lengths come from the coordinates")
    # A projection that is not true to scale, as Mercator's, has no unit on the ground.
    km = nodes.great_circles(u, v)
    if km is None or not nodes.crs:
        return distances, None if km is None else "km"
    flat = replace(nodes, z=None).distances(u, v)
    assert flat is not None
    return distances, geo.unit_shown(flat, km, (0.98, 1.02))


def _fill_missing_lengths(edges: Table, missing: NDArray[np.bool_], distances: Floats) -> Floats:
    """The given lengths, and for the other links their nodes' distance in the same unit."""
    filled = {**edges.columns, "length": np.nan_to_num(edges.columns["length"])}
    given = replace(edges, columns=filled).amounts("length")
    both = (given > 0) & (distances > 0)
    edges.refuse(
        missing & (not both.any()),
        lambda _: "length is missing, and no other link shows the unit of the coordinates",
    )
    factor = float(f"{np.median(given[both] / distances[both]):.4g}")
    text = "missing lengths taken from the coordinates"
    if geo.SAME_UNIT[0] <= factor <= geo.SAME_UNIT[1]:
        factor = 1.0
    else:
        text += f", times {factor:g} as on the other links"
    notify(edges.source, int(missing.sum()), text)
    return np.where(missing, factor * distances, given)


def _check_estimates(
    edges: Table,
    names: Names,
    *,
    estimated: NDArray[np.bool_],
    ends: Indices,
    missing: NDArray[np.bool_],
    allowed: bool,
) -> None:
    guessed = missing & (estimated[ends[0]] | estimated[ends[1]])
    unplaced = names[np.where(estimated[ends[0]], *ends)]
    edges.refuse(
        guessed & (not allowed),
        lambda i: (
            f"the link has no length, and its node {unplaced[i]!r} no position; give either, or "
            "accept rough lengths with estimate_lengths = true"
        ),
    )
    notify(edges.source, int(guessed.sum()), "lengths that rest on an estimated position")


def _with_towns(nodes: Nodes, towns: Table, town_nodes: Indices) -> Names | None:
    """The nodes' labels, with each town's name on the node that it was put on."""
    if not towns.has("name") or not any(names := towns.columns["name"]):
        return nodes.labels
    labels = np.full(len(nodes.names), "", object) if nodes.labels is None else nodes.labels.copy()
    # Backwards, so that the first row of a station names it.
    labels[town_nodes[names != ""][::-1]] = names[names != ""][::-1]
    return labels


def _with_layout(network: Network) -> Network:
    """`network` with positions for plots, if it has none that tell its nodes apart."""
    if network.node_label is not None and not any(network.node_label):
        network = replace(network, node_label=None)
    if np.ptp([network.x, network.y], axis=1).max() > 1e-9 * np.abs([network.x, network.y]).max():
        return network
    x, y = layout(network.n_nodes, network.u, network.v).T.copy()
    return replace(network, x=x, y=y, lat=None, lon=None, crs=None)
