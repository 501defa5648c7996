"""Choose the cheapest method for a network's demands, and put them in its form.

A solve is made for each terminal, or for each commodity and fluctuating demand where those are few.
The norm over all pairs of weighted terminals is a variance for the two-norm. For the one-norm it is
a sort: unrolled for up to 33 terminals whose weights, but for the heaviest, are equal, and looped
for very many. Other dense demands take a table, in blocks that stay in registers; the rest, a sum.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cube.dynamics.backends.compiled import norms
from cube.dynamics.backends.compiled.norms import Demands
from cube.dynamics.backends.compiled.pattern import Pattern, analyse, padded
from cube.dynamics.flows import Loads, choose_ground, loads_of
from cube.network.graph import Network
from cube.support.arrays import Indices

#: Up to this many terminals, the direct sum is a small part of a step.
_SUM_IS_ENOUGH = 16
#: Up to this many, the table beats the looped sort.
_TABLE_BEATS_SORT = 400
#: The table beats the direct sum where more than this share of all pairs are demands.
_DENSE = 0.3
#: A column's way up the elimination tree, or down, costs about this many operations an edge.
_PASS = 5


def prepare(network: Network, norm: int, dtype: np.dtype[Any]) -> tuple[Pattern, Demands, float]:
    """The pattern, the loads with weights near 1, and the weights' unit.

    Weights near 1 keep float32 from overflowing.
    """
    ground, loads = choose_ground(network), loads_of(network)
    if not loads.joint.shape[0]:
        pattern, terminals = _by_terminal(network, ground, dtype)
        demands, unit = _pairs(
            _fluctuation_as_weight(network, loads), terminals, ground, norm, dtype
        )
        if demands.method == norms.VARIANCE:  # The columns' supplies stand in their order.
            pattern.supply[pattern.supply != 0] = demands.weight[: len(terminals)]
        return pattern, demands, unit

    currents = loads.currents()
    count, unit = currents.shape[0], max(network.weight.max(), loads.weight.max(initial=0))
    # A terminal's current reaches few nodes on its way up, and a load's may reach them all.
    if count * (2 * _PASS + 1) <= len(network.terminals) * (_PASS + 1) + currents.nnz:
        pattern, _ = analyse(network, ground, dtype, currents / unit)
        return pattern, one_column_a_load(count, norm, dtype), unit

    pattern, terminals = _by_terminal(network, ground, dtype)
    drawn = currents[:, terminals] / unit
    is_last = np.isin(np.arange(drawn.nnz), drawn.indptr - 1)
    entries = np.column_stack([drawn.indices, is_last])
    return pattern, _form(len(terminals), norm, dtype, norms.COMBINE, drawn.data, 0, entries), unit


def one_column_a_load(count: int, norm: int, dtype: np.dtype[Any]) -> Demands:
    to_ground = np.column_stack([np.arange(count), np.full(count, count)])
    return _form(count, norm, dtype, norms.SUM, np.ones(count), pairs=to_ground)


def _by_terminal(network: Network, ground: int, dtype: np.dtype[Any]) -> tuple[Pattern, Indices]:
    """The pattern with a column for each terminal but the ground, and those terminals."""
    pattern, order = analyse(network, ground, dtype)
    return pattern, order[:-1][np.isin(order[:-1], network.terminals)]


def _fluctuation_as_weight(network: Network, loads: Loads) -> Network:
    """Where each demand flows alone, its fluctuation only adds to its weight."""
    if network.fluctuation is None:
        return network
    by_node, gain = None, np.hypot(1, network.fluctuation)
    if network.terminal_weight is not None and (gain == gain[0]).all():
        by_node = network.terminal_weight * np.sqrt(gain[0])
    return replace(network, weight=loads.weight, terminal_weight=by_node, fluctuation=None)


def _form(
    count: int,
    norm: int,
    dtype: np.dtype[Any],
    method: int,
    weight: Any,
    constant: float = 0.0,
    pairs: Any = (),
) -> Demands:
    limits = np.finfo(dtype)
    most = float(limits.eps) / float(limits.tiny) ** (1 / norm)
    weight, ends = np.asarray(weight, dtype), np.array(pairs, np.int64).ravel()
    long = method == norms.SORT_32 or None, method in (norms.SORT, norms.TABLE) or None
    row, constant = padded(count), float(constant)
    return Demands(method, norm == 2, int(count), row, weight, constant, ends, most, *long)


def _pairs(
    network: Network, terminals: Indices, ground: int, norm: int, dtype: np.dtype[Any]
) -> tuple[Demands, float]:
    """Demands that each flow alone, and the unit of their weights."""
    count, row = len(terminals), padded(len(terminals))
    form = partial(_form, count, norm, dtype)
    if network.terminal_weight is not None:
        unit = network.terminal_weight[terminals].max()
        w, w_ground = (
            network.terminal_weight[terminals] / unit,
            network.terminal_weight[ground] / unit,
        )
        if norm == 2:
            return form(norms.VARIANCE, np.pad(w, (0, row - count)), w @ w + w_ground**2), unit**2
        if _SUM_IS_ENOUGH < count <= 32 and (w == 1).all():
            return form(norms.SORT_32, w, w_ground), unit**2
        if count > _TABLE_BEATS_SORT:
            return form(norms.SORT, w, w_ground, norms.comparators(count)), unit**2

    number = np.full(network.n_nodes, count)
    number[terminals] = np.arange(count)
    ends = np.sort([number[network.source], number[network.sink]], axis=0)
    # Demands between the same two nodes differ only in sign and size, and so merge.
    codes, pair = np.unique(ends[0] * (count + 1) + ends[1], return_inverse=True)
    unit = network.weight.max()
    weight = np.bincount(pair, (network.weight / unit) ** norm)
    first, second = np.divmod(codes, count + 1)
    if count > _SUM_IS_ENOUGH and len(codes) > _DENSE * count * (count + 1) / 2:
        table = np.zeros((count + 1, count + 1))
        table[first, second] = table[second, first] = weight
        return form(norms.TABLE, norms.table_in_rounds(table)), unit
    return form(norms.SUM, weight, pairs=np.column_stack([first, second])), unit
