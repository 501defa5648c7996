"""Build a network from tables of edges, nodes, and terminals or demands."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cube.errors import InputError
from cube.network import limits, rules
from cube.network.demands import Demands, all_pairs, every_node, find_nodes, listed
from cube.network.graph import Floats, Indices, Network
from cube.network.layout import layout
from cube.network.nodes import Nodes
from cube.network.table import Table


def check_traffic(source: object, terminals: object, demands: object) -> None:
    """Refuse anything but one way of saying what an edge list must carry."""
    if (terminals is None) == (demands is None):
        raise InputError(
            f"{source}: give either 'terminals' (a table, or \"all\" for every node) or 'demands'"
        )


def from_tables(
    name: str,
    edges: Table,
    node_table: Table | None,
    terminals: Table | Literal["all"] | None,
    demand_table: Table | None,
    numbered_from: int | None = None,
) -> Network:
    """The network of an edge list, with its demands from `demand_table` or else `terminals`."""
    nodes = Nodes.of(edges, node_table, numbered_from)
    u, v = (find_nodes(edges, end, nodes.names) for end in "uv")
    u, v, length = rules.simple_edges(edges.source, u, v, _lengths(edges, nodes, u, v))
    limits.check(edges.source, len(u), limits.EDGES, "edges")
    if demand_table is not None:
        demands = listed(demand_table, nodes.names)
    elif isinstance(terminals, Table):
        demands = all_pairs(terminals, nodes.locate(terminals), len(nodes.names))
    else:
        demands = _between_all(edges.source, nodes, np.union1d(u, v))
    x, y = np.zeros((2, len(nodes.names))) if nodes.points is None else nodes.points.T.copy()
    whole = Network(
        *(name, nodes.names, x, y, u, v, length),
        *(demands.source, demands.sink, demands.weight, demands.terminal_weight),
        lat=nodes.lat,
        lon=nodes.lon,
    )
    network = rules.served_part(edges.source, whole, demands)
    if nodes.points is not None:
        return network
    x, y = layout(network.n_nodes, network.u, network.v).T.copy()
    return replace(network, x=x, y=y)


def _lengths(edges: Table, nodes: Nodes, u: Indices, v: Indices) -> Floats:
    if edges.has("length"):
        return edges.amounts("length")
    distances = nodes.distances(u, v)
    if distances is None:
        edges.note_default("length", "every length is 1")
        return np.ones(len(edges))
    edges.note_default("length", "lengths come from the coordinates")
    return distances


def _between_all(source: str, nodes: Nodes, linked: Indices) -> Demands:
    """All pairs of the nodes that have an edge: a nodes file may list more than the edges use."""
    return all_pairs(every_node(source, nodes.names[linked]), linked, len(nodes.names))
