"""What the kernels need to know of a graph, worked out once."""

from typing import NamedTuple

import numpy as np

from cube.dynamics.compiled.ordering import eliminate
from cube.network.graph import Indices, Network

MAX_PANEL = 4
#: Zeros that a panel may carry for each node that joins it.
_MAX_PADDING = 2


class Pattern(NamedTuple):
    """The elimination, as flat index arrays. Nodes are numbered by rank; the ground is last.

    A *panel* is up to four consecutive nodes that share a star, and are eliminated together. Its
    *rows* are its own nodes followed by that star. Panel p has the nodes from `node_start[p]` up
    to `node_start[p + 1]`, and the other `_start` arrays read alike.

    A node holds a *slot* in the work arrays only from its first appearance in a row until its
    elimination. On the Tokyo grid some 100 slots serve 961 nodes, and so stay in the cache.
    """

    node_start: Indices
    row_start: Indices
    row_slot: Indices
    #: Per panel, where its (row, own node) block of the factor begins.
    factor_start: Indices
    #: Per node, its edges to later nodes: the network's edge number, and the far end's slot.
    edge_start: Indices
    edge: Indices
    edge_slot: Indices
    #: Per node, its number among the terminals that are not the ground, or −1.
    terminal: Indices
    #: Per panel, the first terminal below it in the elimination tree. The rest follow on.
    first_terminal: Indices
    #: Per panel, where its (terminal below it, own node) block of injected potentials begins.
    injected_start: Indices
    n_slots: int


def analyse(network: Network, ground: int) -> tuple[Pattern, Indices]:
    """The pattern, and the nodes of the terminals in the order in which it numbers them."""
    order, stars = eliminate(network, ground)
    rank = np.argsort(order)
    node_start = _panels(stars)
    sizes = np.diff(node_start)
    rows = [
        np.concatenate([np.arange(end - size, end), stars[end - 1]])
        for end, size in zip(node_start[1:], sizes, strict=True)
    ]
    heights = np.array([len(row) for row in rows])
    slot = _slots(rows, sizes, network.n_nodes)

    near, far = np.sort([rank[network.u], rank[network.v]], axis=0)
    edge = np.lexsort((far, near))

    is_terminal = np.isin(order, network.terminals) & (order != ground)
    before = _starts(is_terminal)
    first_terminal = before[_first_descendants(stars)[node_start[1:] - 1]]
    n_below = before[node_start[1:]] - first_terminal

    pattern = Pattern(
        node_start=node_start,
        row_start=_starts(heights),
        row_slot=slot[np.concatenate(rows)],
        factor_start=_starts(heights * sizes),
        edge_start=_starts(np.bincount(near, minlength=network.n_nodes)),
        edge=edge,
        edge_slot=slot[far[edge]],
        terminal=np.where(is_terminal, before[:-1], -1),
        first_terminal=first_terminal,
        injected_start=_starts(n_below * sizes),
        # An odd row length spreads a column of the mesh over all cache sets.
        n_slots=int(slot.max() + 1) | 1,
    )
    return pattern, order[is_terminal]


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _panels(stars: list[Indices]) -> Indices:
    """Group each node with the next where that is its parent and has nearly the same star."""
    starts = [0]
    ground = len(stars) - 1
    for node in range(1, ground):
        size = node - starts[-1]
        padding = size * (len(stars[node]) + 1 - len(stars[node - 1]))
        if size == MAX_PANEL or stars[node - 1][0] != node or padding > _MAX_PADDING:
            starts.append(node)
    return np.array([*starts, ground])


def _slots(rows: list[Indices], sizes: Indices, n_nodes: int) -> Indices:
    """Give each node a slot that no other holds meanwhile. The ground keeps slot 0 throughout."""
    slot = np.full(n_nodes, -1)
    slot[-1] = 0
    free = list(range(n_nodes - 1, 0, -1))
    for row, size in zip(rows, sizes, strict=True):
        for node in row[slot[row] < 0]:
            slot[node] = free.pop()
        free.extend(slot[row[:size]].tolist())
    return slot


def _first_descendants(stars: list[Indices]) -> Indices:
    first = np.arange(len(stars))
    for node, star in enumerate(stars[:-1]):
        first[star[0]] = min(first[star[0]], first[node])
    return first
