"""Measures of backbones, on plain arrays."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from cube.analysis.filters import Mask
from cube.errors import InputError, unknown
from cube.network.graph import Floats, Indices, Network

MEASURES = ("r", "sigma", "c")
LONG_NAMES = {
    "r": "robustness r",
    "sigma": "efficiency σ",
    "c": "cost c",
    "fault_tolerance": "fault tolerance",
    "r_weighted": "demand-weighted robustness rʷ",
    "sigma_weighted": "demand-weighted efficiency σʷ",
}

#: A kept edge conducts this over its length.
_KEPT_CONDUCTIVITY = 0.5
#: Potentials or distances (node × terminal) that are held at once.
_BLOCK = 1 << 22


def check_measure(name: str) -> str:
    if name not in LONG_NAMES:
        raise InputError(unknown("measure", name, LONG_NAMES))
    return name


def with_extras(extra: str | Sequence[str]) -> tuple[str, ...]:
    """r, σ and c, followed by the other measures that were asked for."""
    asked = [extra] if isinstance(extra, str) else extra
    return tuple(dict.fromkeys([*MEASURES, *map(check_measure, asked)]))


def measure_backbones(network: Network, masks: Mask, names: Sequence[str] = MEASURES) -> Floats:
    """The named measures (…, name) of backbones (…, edge). Equal backbones are measured once."""
    result = np.empty((*masks.shape[:-1], len(names)))
    known: dict[bytes, list[float]] = {}
    for row in np.ndindex(masks.shape[:-1]):
        key = np.packbits(masks[row]).tobytes()
        if key not in known:
            values = _measure(network, masks[row], "fault_tolerance" in names)
            known[key] = [values.get(name, 0.0) for name in names]
        result[row] = known[key]
    return result


def _measure(network: Network, mask: Mask, with_faults: bool) -> dict[str, float]:
    """r = k / Σ Rⁱ, σ = k / Σ dⁱ and c = Σ L. Where a demand is cut off, only c: the rest are 0.

    The weighted r and σ are Σ wⁱ / Σ wⁱRⁱ and Σ wⁱ / Σ wⁱdⁱ.
    """
    length = network.length[mask]
    values = {"c": math.fsum(length.tolist())}
    used = np.zeros(network.n_nodes, bool)
    used[network.u[mask]] = used[network.v[mask]] = used[network.terminals] = True
    number, n = np.cumsum(used) - 1, int(used.sum())
    u, v = number[network.u[mask]], number[network.v[mask]]
    source, sink = number[network.source], number[network.sink]

    near, far = np.concatenate([u, v]), np.concatenate([v, u])
    graph = sp.csr_array((np.tile(length, 2), (near, far)), shape=(n, n))
    part = connected_components(graph, connection="strong")[1]
    if (part[source] != part[sink]).any():
        return values
    apart = {"r": _resistances(graph, part, source, sink), "sigma": _distances(graph, source, sink)}
    for name, each in apart.items():
        values[name] = network.n_demands / each.sum()
        values[f"{name}_weighted"] = network.weight.sum() / (network.weight * each).sum()
    if with_faults:
        values["fault_tolerance"] = _fault_tolerance(u, v, source, sink)
    return values


def _blocks(nodes: Indices, n_nodes: int) -> Iterator[Indices]:
    step = max(1, _BLOCK // n_nodes)
    return (nodes[first : first + step] for first in range(0, len(nodes), step))


def _resistances(graph: sp.csr_array, part: Indices, source: Indices, sink: Indices) -> Floats:
    """R = G_ss + G_tt − 2 G_st, where G inverts the Laplacian with one leak in each part.

    A demand's current sums to zero, so none of it takes the leak.
    """
    n = graph.shape[0]
    conductance = _KEPT_CONDUCTIVITY / graph.data
    near, nodes = np.repeat(np.arange(n), np.diff(graph.indptr)), np.arange(n)
    diagonal = np.bincount(near, conductance, n)
    diagonal[np.unique(part, return_index=True)[1]] *= 2
    entries = np.concatenate([near, nodes]), np.concatenate([graph.indices, nodes])
    laplacian = sp.csc_array((np.concatenate([-conductance, diagonal]), entries))
    factor = splu(laplacian, "MMD_AT_PLUS_A", 0, 1, 1, options={"SymmetricMode": True})
    own, mutual = np.zeros(n), np.zeros(len(source))
    for block in _blocks(np.union1d(source, sink), n):
        G = factor.solve(np.equal.outer(block, nodes).T.astype(float))
        own[block] = G[block, np.arange(len(block))]
        here = (source >= block[0]) & (source <= block[-1])
        mutual[here] = G[sink[here], np.searchsorted(block, source[here])]
    return own[source] + own[sink] - 2 * mutual


def _distances(graph: sp.csr_array, source: Indices, sink: Indices) -> Floats:
    distance = np.zeros(len(source))
    for block in _blocks(np.unique(source), graph.shape[0]):
        here = (source >= block[0]) & (source <= block[-1])
        rows = np.searchsorted(block, source[here])
        distance[here] = dijkstra(graph, indices=block)[rows, sink[here]]
    return distance


def _fault_tolerance(u: Indices, v: Indices, source: Indices, sink: Indices) -> float:
    """The share of single-edge failures that leave every demand connected (Tero et al., 2010).

    A bridge cuts a demand off exactly if it stops being a bridge once the demands are edges too.
    """
    import networkx as nx

    graph = nx.Graph(zip(u.tolist(), v.tolist(), strict=True))
    bridges = len(list(nx.bridges(graph)))
    # Terminals that demands tie together meet in a node of their own, which does as all the
    # demands between them would.
    terminals = np.union1d(source, sink)
    ties = sp.coo_array((np.ones(len(source)), (source, sink)), shape=(terminals[-1] + 1,) * 2)
    group = connected_components(ties, directed=False)[1][terminals]
    graph.add_edges_from(zip(terminals.tolist(), (-1 - group).tolist(), strict=True))
    return 1 - (bridges - len(list(nx.bridges(graph)))) / len(u)
