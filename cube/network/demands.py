"""Demands: every pair of terminals, or the rows of a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cube.errors import InputError, unknown
from cube.network import limits
from cube.network.graph import Floats, Indices
from cube.network.table import Names, Table, notify

#: Looking for a near name among more than these takes seconds.
_MOST_SUGGESTED = 5_000


@dataclass(frozen=True, eq=False)
class Demands:
    source: Indices
    sink: Indices
    weight: Floats
    terminal_weight: Floats | None
    #: Each demand stems from `table`'s row at the position in `row`.
    table: Table
    row: Indices


def find_nodes(table: Table, role: str, names: Names, needed: np.ndarray | bool = True) -> Indices:
    """The position among `names` of each node in a column. Only `needed` rows must have one."""
    wanted = table.names(role)
    found = pd.Index(names, dtype=object).get_indexer(pd.Index(wanted, dtype=object))
    known = names if len(names) <= _MOST_SUGGESTED else ()
    table.refuse((found < 0) & needed, lambda i: unknown("node", wanted[i][:80], known))
    return found.astype(np.int64)


def every_node(source: str, names: Names) -> Table:
    """The table of terminals that lists all of `names`."""
    return Table(source, names.tolist(), {"node": names}, row_word="node")


def all_pairs(table: Table, nodes: Indices, n_nodes: int) -> Demands:
    """One demand for each unordered pair of `nodes`, weighted by the product of their weights."""
    weights = table.weights()
    rows = np.flatnonzero(weights)
    limits.check(table.source, len(rows), limits.TERMINALS, "terminals")
    notify(table.source, len(table) - len(rows), "terminals of weight 0 dropped")
    if len(rows) < 2:
        raise InputError(f"{table.source}: a network needs two terminals of positive weight")
    first, second = rows[np.array(np.triu_indices(len(rows), 1))]
    by_node = np.zeros(n_nodes)
    by_node[nodes] = weights
    weight = weights[first] * weights[second]
    return Demands(nodes[first], nodes[second], weight, by_node, table, second)


def listed(table: Table, names: Names) -> Demands:
    """The demands in a table's rows. i→j and j→i stay two demands."""
    limits.check(table.source, len(table), limits.DEMANDS, "demands")
    weight = table.weights()
    positive = weight > 0
    # A full matrix lists zeros even for zones that no link reaches.
    source, sink = (find_nodes(table, role, names, positive) for role in ("source", "sink"))
    rows = np.flatnonzero(positive & (source != sink))
    notify(table.source, int((~positive).sum()), "zero demands dropped")
    notify(table.source, int(positive.sum()) - len(rows), "demands from a node to itself dropped")
    if not len(rows):
        raise InputError(f"{table.source}: no demand of positive weight joins two different nodes")
    source, sink, weight = source[rows], sink[rows], weight[rows]
    repeats = len(rows) - len(np.unique(source * len(names) + sink))
    notify(table.source, repeats, "repeats of a source and sink kept as demands of their own")
    return Demands(source, sink, weight, _factors(source, sink, weight, len(names)), table, rows)


def _factors(source: Indices, sink: Indices, weight: Floats, n_nodes: int) -> Floats | None:
    """Node weights w, if the demands are each pair of terminals once, with weight wᵢ wⱼ."""
    terminals, ends = np.unique([source, sink], return_inverse=True)
    k = len(terminals)
    if len(weight) != k * (k - 1) // 2:
        return None
    first, second = ends.reshape(2, -1)
    pair = np.zeros((k, k))
    pair[first, second] = pair[second, first] = weight
    if np.count_nonzero(pair) != 2 * len(weight):
        return None
    factors = pair[0].copy()
    factors[0] = pair[0, 1] * (pair[0, 2] / pair[1, 2] if k > 2 else 1)
    factors /= np.sqrt(factors[0])
    with np.errstate(over="ignore"):
        if not np.allclose(factors[first] * factors[second], weight, rtol=1e-13, atol=0):
            return None
    by_node = np.zeros(n_nodes)
    by_node[terminals] = factors
    return by_node
