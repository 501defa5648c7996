"""The rules that turn any graph into one that the model can run on. Each says what it did."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cube.errors import InputError
from cube.network.demands import Demands
from cube.network.graph import Floats, Indices, Network
from cube.network.table import notify


def simple_edges(
    source: str, u: Indices, v: Indices, length: Floats
) -> tuple[Indices, Indices, Floats]:
    """Edges with no loops, repeats or zero lengths, in the order in which they first appear."""
    is_link = u != v
    notify(source, int((~is_link).sum()), "self-loops dropped")
    u, v, length = u[is_link], v[is_link], length[is_link]
    if not len(u):
        raise InputError(f"{source}: no link joins two different nodes")
    is_zero = length == 0
    if is_zero.all():
        raise InputError(f"{source}: every link has length 0; give lengths, or other coordinates")
    smallest = length[~is_zero].min()
    length = np.where(is_zero, smallest, length)
    notify(source, int(is_zero.sum()), "zero-length links given the smallest positive length")
    pair = np.minimum(u, v) << 32 | np.maximum(u, v)
    _, first, edge = np.unique(pair, return_index=True, return_inverse=True)
    shortest = np.full(len(first), np.inf)
    np.minimum.at(shortest, edge, length)
    notify(source, len(u) - len(first), "opposite or parallel links merged into the shortest")
    order = np.argsort(first)
    return u[first[order]], v[first[order]], shortest[order]


def served_part(
    source: str, network: Network, demands: Demands, is_open: NDArray[np.bool_] | bool = True
) -> Network:
    """The connected part of `network` that holds its demands. Only open nodes count as dropped."""
    n, names = network.n_nodes, network.node_name
    adjacency = csr_array((np.ones(network.n_edges), (network.u, network.v)), shape=(n, n))
    part = connected_components(adjacency, directed=False)[1]
    start, end = demands.source, demands.sink
    _refuse(demands, part[start] != part[end], names, "no path joins {0} and {1}")
    _refuse(
        demands,
        part[start] != part[start[0]],
        names,
        "{0} and {1} are cut off from the first demand; make a network of each part",
    )
    keep = part == part[start[0]]
    notify(source, int((~keep & is_open).sum()), "nodes dropped, in parts that hold no terminal")
    return network if keep.all() else _restrict(network, keep)


def _refuse(demands: Demands, wrong: NDArray[np.bool_], names: NDArray, cause: str) -> None:
    if wrong.any():
        index = int(wrong.argmax())
        ends = names[demands.source[index]], names[demands.sink[index]]
        where = f"{demands.table.source}, {demands.table.row(int(demands.row[index]))}"
        raise InputError(f"{where}: {cause.format(*map(repr, ends))}")


def _restrict(network: Network, keep: NDArray[np.bool_]) -> Network:
    position = np.cumsum(keep) - 1
    edges = keep[network.u]
    per_node = {
        name: values[keep]
        for name in ("node_name", "x", "y", "terminal_weight", "lat", "lon")
        if (values := getattr(network, name)) is not None
    }
    return replace(
        network,
        u=position[network.u[edges]],
        v=position[network.v[edges]],
        length=network.length[edges],
        source=position[network.source],
        sink=position[network.sink],
        **per_node,
    )
