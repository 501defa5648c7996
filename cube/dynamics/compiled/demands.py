"""Choose the cheapest method for a network's demands, and put them in its form."""

from typing import Any

import numpy as np

from cube.dynamics.compiled import norms
from cube.dynamics.compiled.norms import Demands
from cube.dynamics.compiled.sorting import comparators
from cube.dynamics.compiled.workspace import padded
from cube.network.graph import Indices, Network

#: Up to these numbers of terminals, the direct sum beats the unrolled and the looped sort.
_SUM_BEATS_SORT_32 = 16
_SUM_BEATS_SORT = 48


def arrange(
    network: Network, terminals: Indices, ground: int, norm: int, dtype: np.dtype[Any]
) -> tuple[Demands, float]:
    """The demands with weights near 1, so that float32 cannot overflow, and the weights' unit."""
    count, row = len(terminals), padded(len(terminals))

    def form(method: int, weight: Any, constant: float = 0.0, pairs: Any = ()) -> Demands:
        ends = np.array(pairs, np.int64, order="C").reshape(-1, 2)
        return Demands(method, count, row, np.asarray(weight, dtype), float(constant), ends)

    if network.terminal_weight is not None:
        unit = network.terminal_weight[terminals].max()
        w, w_ground = (
            network.terminal_weight[terminals] / unit,
            network.terminal_weight[ground] / unit,
        )
        if norm == 2:
            squares = np.pad(w**2, (0, row - count))
            return form(norms.VARIANCE, squares, squares.sum() + w_ground**2), unit**2
        if _SUM_BEATS_SORT_32 < count <= 32 and (w == 1).all():
            return form(norms.SORT_32, w, w_ground), unit**2
        if count > _SUM_BEATS_SORT:
            return form(norms.SORT, w, w_ground, comparators(count)), unit**2

    number = np.full(network.n_nodes, count)
    number[terminals] = np.arange(count)
    ends = np.sort([number[network.source], number[network.sink]], axis=0)
    # Demands between the same two nodes differ only in sign and size, and so merge.
    codes, pair = np.unique(ends[0] * (count + 1) + ends[1], return_inverse=True)
    unit = network.weight.max()
    weight = np.bincount(pair, (network.weight / unit) ** norm)
    method = norms.SUM if norm == 1 else norms.SUM_OF_SQUARES
    return form(method, weight, pairs=np.column_stack(np.divmod(codes, count + 1))), unit
