"""Selected inversion with its derivative: a sink at every node, without a solve for each.

Each node draws an independent random current. The kernels find the variance V of the potential
drop between any two nodes that the elimination joins, and so across every edge. V comes from the
derivative of the Laplacian's inverse G, as each node leaks −ε times its variance to the ground. So
every matrix here holds values beside their derivatives, and one product rule serves both passes.
docs/methods.md derives the recurrences.

G follows Takahashi's recurrence, which never subtracts. Its derivative C needs a subtraction,
V = C_uu + C_vv − 2 C_uv, and would lose twice the digits that a plain solve does. So V itself is
carried down instead, beside H = −2 G, which matches its term −2 C_uv.

Everything is in float64, and for one trajectory: the vectors run along the rows of a front.
"""

import math
from typing import NamedTuple

import numpy as np

from cube.dynamics.backends.compiled.fronts import BLOCK, VECTOR, Fronts
from cube.jit.jit import inline
from cube.jit.phases import Phase
from cube.jit.vector import (
    Vec,
    Width,
    aligned_zeros,
    fma,
    if_less,
    load,
    store,
    sum_elements,
    zeros,
)
from cube.support.arrays import Array, Floats, Indices

#: Up to this, the squares of drops keep all their digits.
_MOST_CONDUCTANCE = float(np.finfo(float).eps / np.sqrt(np.finfo(float).tiny))

_ONE, _ROW = Width(1), Width(VECTOR)
_COLUMNS = np.arange(VECTOR, dtype=float)
#: Nodes whose rows update the rest of a front together. They stay in the second-level cache.
_CHUNK = 32


class Work(NamedTuple):
    #: The fronts in play. Going up they hold the conductances c and the covariances Y of the
    #: currents, below the diagonal. Going down they hold H and V.
    matrix: Floats
    #: (own row): l = c / d with the pivot d = Σ c, and its derivative.
    factor: Floats
    #: (node, 2): 1 / d and its derivative.
    pivot: Floats
    #: (load, node): the steady currents going up, and the potentials going down.
    steady: Floats
    #: (row): those of one load at the front in hand.
    local: Floats
    #: (edge): D/L, in the fronts' order of edges.
    conductance: Floats
    #: (edge): the squared norm of the drops, likewise.
    square: Floats
    #: (node): G_kk, the resistance to the ground.
    resistance: Floats


def work_sizes(fronts: Fronts, n_nodes: int, n_loads: int) -> dict[str, int]:
    """The number of elements in each array of `Work`."""
    widest = int(fronts.width.max())
    return {
        "matrix": fronts.room,
        "factor": int(fronts.factor_start[-1]) + 2 * BLOCK * widest,
        "pivot": 2 * n_nodes,
        "steady": n_loads * n_nodes,
        "local": widest,
        "conductance": len(fronts.edge),
        "square": len(fronts.edge),
        "resistance": n_nodes,
    }


def new_work(fronts: Fronts, n_nodes: int, n_loads: int) -> Work:
    sizes = work_sizes(fronts, n_nodes, n_loads)
    return Work(**{name: aligned_zeros(size, float) for name, size in sizes.items()})


@inline
def _pair(array: Floats, index: int, n: int, like: Vec) -> tuple[Vec, Vec]:
    """Values and their derivatives, in a matrix of width n."""
    return load(array, index, like), load(array, index + n, like)


@inline
def _put(array: Floats, index: int, n: int, pair: tuple[Vec, Vec]) -> None:
    store(array, index, pair[0])
    store(array, index + n, pair[1])


@inline
def _add_product(total: Vec, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """total + a b, by the product rule."""
    return fma(a[0], b[0], total[0]), fma(a[1], b[0], fma(a[0], b[1], total[1]))


@inline
def _before(x: Vec, column: int, end: int) -> Vec:
    """x, which starts at `column`, with zeros from the column `end` on."""
    return if_less(load(_COLUMNS, 0, x), end - column, x, 0)


@inline
def _add_to_block(
    out: Floats,
    index: int,
    n: int,
    columns: int,
    count: int,
    left: Floats,
    left_index: int,
    by_row: int,
    by_term: int,
    right: Floats,
    right_index: int,
) -> None:
    """out[i, :columns] += Σ_t left[i, t] right[t, :] for four rows i, and `count` terms t.

    `by_row` and `by_term` are the strides of `left`. Whole vectors are written.
    """
    for j in range(0, columns, VECTOR):
        to, a, b = index + j, left_index, right_index + j
        t0, t1 = _pair(out, to, n, _ROW), _pair(out, to + 2 * n, n, _ROW)
        t2, t3 = _pair(out, to + 4 * n, n, _ROW), _pair(out, to + 6 * n, n, _ROW)
        for _ in range(count):
            x = _pair(right, b, n, _ROW)
            t0 = _add_product(t0, _pair(left, a, n, _ONE), x)
            t1 = _add_product(t1, _pair(left, a + by_row, n, _ONE), x)
            t2 = _add_product(t2, _pair(left, a + 2 * by_row, n, _ONE), x)
            t3 = _add_product(t3, _pair(left, a + 3 * by_row, n, _ONE), x)
            a, b = a + by_term, b + 2 * n
        _put(out, to, n, t0)
        _put(out, to + 2 * n, n, t1)
        _put(out, to + 4 * n, n, t2)
        _put(out, to + 6 * n, n, t3)


@inline
def _add_to_row(
    out: Floats, index: int, n: int, columns: int, factor: Vec, right: Floats, right_index: int
) -> None:
    """out[:columns] += factor × right[:]."""
    for j in range(0, columns, VECTOR):
        x = _pair(right, right_index + j, n, _ROW)
        _put(out, index + j, n, _add_product(_pair(out, index + j, n, _ROW), factor, x))


@inline
def _dot(factor: Floats, a: int, matrix: Floats, b: int, n: int, end: int) -> tuple[Vec, Vec]:
    """Σ_j l_j x_j up to `end`, from where l is 0 and x may be anything."""
    total = zeros(factor, _ROW), zeros(factor, _ROW)
    for j in range(0, end, VECTOR):
        x, dx = _pair(matrix, b + j, n, _ROW)
        cut = _before(x, j, end), _before(dx, j, end)
        total = _add_product(total, _pair(factor, a + j, n, _ROW), cut)
    return sum_elements(total[0]), sum_elements(total[1])


@inline
def _clear(matrix: Floats, index: int, count: int) -> None:
    for j in range(index, index + count, VECTOR):
        store(matrix, j, zeros(matrix, _ROW))


@inline
def _pivot(w: Work, row: int, ratios: int, n: int, k: int, node: int) -> None:
    """Turn the finished row k into l_j = c_j / d and l′_j = (Y_kj + l_j Y_kk) / d."""
    total = zeros(w.matrix, _ROW)
    for j in range(0, k, VECTOR):
        total = total + _before(load(w.matrix, row + j, _ROW), j, k)
    inverse, variance = 1 / sum_elements(total), load(w.matrix, row + n + k, _ONE)
    _put(w.pivot, 2 * node, 1, (inverse, variance * inverse * inverse))
    for j in range(0, k, VECTOR):
        c, Y = _pair(w.matrix, row + j, n, _ROW)
        ratio, slope = c * inverse, fma(c * inverse, variance, Y) * inverse
        _put(w.factor, ratios + j, n, (_before(ratio, j, k), _before(slope, j, k)))


@inline
def _eliminate(f: Fronts, w: Work, front: int) -> None:
    """Eliminate the own nodes: (c, Y)_ij += (c, Y)_ki (l, l′)_kj for all j ≤ i < k."""
    n, star, index = f.width[front], f.star_size[front], f.matrix_at[front]
    rows, factor = f.row_start[front], f.factor_start[front] - 2 * n * star
    top = f.row_start[front + 1] - rows
    while top > star:
        low = max(star, (top - _CHUNK // 2) // _CHUNK * _CHUNK)
        for first in range((top - 1) // BLOCK * BLOCK, -1, -BLOCK):
            end = min(first + BLOCK, top)
            k = max(end, low)
            if k < top:
                block, left = index + 2 * n * first, index + 2 * n * k + first
                right = factor + 2 * n * k
                _add_to_block(
                    w.matrix, block, n, end, top - k, w.matrix, left, 1, 2 * n, w.factor, right
                )
            for k in range(end - 1, max(first, low) - 1, -1):
                row, ratios = index + 2 * n * k, factor + 2 * n * k
                _pivot(w, row, ratios, n, k, f.node[rows + k])
                for i in range(k - 1, first - 1, -1):
                    c = _pair(w.matrix, row + i, n, _ONE)
                    _add_to_row(w.matrix, index + 2 * n * i, n, i + 1, c, w.factor, ratios)
        top = low


@inline
def _finish_row(w: Work, index: int, ratios: int, n: int, first: int, k: int, node: int) -> None:
    """Complete row and column k, whose sums lack all that involves the rows from `first` on."""
    row, nothing = index + 2 * n * k, zeros(w.matrix, _ONE)
    for i in range(first, k):
        ratio = _pair(w.factor, ratios + i, n, _ONE)
        _add_to_row(w.matrix, row, n, first, ratio, w.matrix, index + 2 * n * i)
    for j in range(first, k):
        _put(w.matrix, row + j, n, _dot(w.factor, ratios, w.matrix, index + 2 * n * j, n, k))
    mean, pivot = _dot(w.factor, ratios, w.matrix, row, n, k), _pair(w.pivot, 2 * node, 1, _ONE)
    shift = fma(mean[1], -0.5, pivot[1])
    for j in range(row + n, row + n + k, VECTOR):
        store(w.matrix, j, load(w.matrix, j, _ROW) + shift)
    _put(w.matrix, row + k, n, (fma(pivot[0], -2, mean[0]), nothing))
    for j in range(k):
        _put(w.matrix, index + 2 * n * j + k, n, _pair(w.matrix, row + j, n, _ONE))
    w.resistance[node] = w.matrix[row + k] / -2


@inline
def _invert(f: Fronts, w: Work, front: int) -> None:
    """Add the own nodes' rows. With (a, a′)_j = Σ_i (l, l′)_i (H, V)_ij and (m, m′) = Σ_j l_j a_j,

    H_kj = a_j, H_kk = m − 2/d and V_kj = a′_j − m′/2 + Y_kk/d².
    """
    n, star, index = f.width[front], f.star_size[front], f.matrix_at[front]
    rows, factor = f.row_start[front], f.factor_start[front] - 2 * n * star
    height = f.row_start[front + 1] - rows
    for first in range(star, height, BLOCK):
        block, left = index + 2 * n * first, factor + 2 * n * first
        _clear(w.matrix, block, 2 * n * BLOCK)
        _add_to_block(w.matrix, block, n, first, first, w.factor, left, 2 * n, 1, w.matrix, index)
        for k in range(first, min(first + BLOCK, height)):
            _finish_row(w, index, factor + 2 * n * k, n, first, k, f.node[rows + k])


@inline
def _pass_up(f: Fronts, w: Work, front: int) -> None:
    """Add what the elimination left between the nodes of the star to the parent's matrix."""
    parent, into = f.parent[front], f.parent_row[f.row_start[front] :]
    n, m = f.width[front], f.width[parent]
    for i in range(1, f.star_size[front]):
        row, target = f.matrix_at[front] + 2 * n * i, f.matrix_at[parent] + 2 * m * into[i]
        for j in range(i + 1):
            x, y = _pair(w.matrix, row + j, n, _ONE), _pair(w.matrix, target + into[j], m, _ONE)
            _put(w.matrix, target + into[j], m, (x[0] + y[0], x[1] + y[1]))


@inline
def _pass_down(f: Fronts, w: Work, front: int) -> None:
    """Copy H and V between the nodes of the star from the parent's matrix."""
    parent, into = f.parent[front], f.parent_row[f.row_start[front] :]
    n, m = f.width[front], f.width[parent]
    for i in range(f.star_size[front]):
        row, source = f.matrix_at[front] + 2 * n * i, f.matrix_at[parent] + 2 * m * into[i]
        for j in range(f.star_size[front]):
            _put(w.matrix, row + j, n, _pair(w.matrix, source + into[j], m, _ONE))


@inline
def _open(f: Fronts, w: Work, front: int) -> None:
    height = f.row_start[front + 1] - f.row_start[front]
    _clear(w.matrix, f.matrix_at[front], 2 * f.width[front] * height)


@inline
def _currents(f: Fronts, w: Work, front: int, steady: Floats) -> None:
    """Pass a steady load's currents on, y_j += l_j y_k, and keep y_k / d for the way down."""
    n, star = f.width[front], f.star_size[front]
    nodes = f.node[f.row_start[front] : f.row_start[front + 1]]
    _clear(w.local, 0, n)
    for k in range(len(nodes) - 1, star - 1, -1):
        y, ratios = w.local[k] + steady[nodes[k]], f.factor_start[front] + 2 * n * (k - star)
        steady[nodes[k]] = y * w.pivot[2 * nodes[k]]
        for j in range(0, k, VECTOR):
            store(w.local, j, fma(load(w.factor, ratios + j, _ROW), y, load(w.local, j, _ROW)))
    for k in range(1, star):
        steady[nodes[k]] += w.local[k]


@inline
def _potentials(f: Fronts, w: Work, front: int, steady: Floats) -> None:
    """p_k = y_k / d + Σ_j l_j p_j for a steady load. Add the squares of its drops."""
    n, star = f.width[front], f.star_size[front]
    nodes = f.node[f.row_start[front] : f.row_start[front + 1]]
    _clear(w.local, 0, n)
    for k in range(1, len(nodes)):
        w.local[k] = steady[nodes[k]]
    for k in range(star, len(nodes)):
        total, ratios = zeros(w.local, _ROW), f.factor_start[front] + 2 * n * (k - star)
        for j in range(0, k, VECTOR):
            total = fma(load(w.factor, ratios + j, _ROW), load(w.local, j, _ROW), total)
        store(w.local, k, load(w.local, k, _ONE) + sum_elements(total))
        steady[nodes[k]] = w.local[k]
    for e in range(f.edge_start[front], f.edge_start[front + 1]):
        drop = w.local[f.near[e]] - w.local[f.far[e]]
        w.square[e] += drop * drop


@inline
def _go_up(
    f: Fronts, w: Work, conductance: Floats, variance: Floats, first: int, last: int
) -> None:
    """Factorise the fronts from `first` up to `last`, after all earlier ones.

    `conductance` is in the fronts' order of edges, and `variance` is that of each node's current.
    """
    for front in range(first, last):
        n, index, rows = f.width[front], f.matrix_at[front], f.row_start[front]
        if f.is_leaf[front]:
            _open(f, w, front)
        for e in range(f.edge_start[front], f.edge_start[front + 1]):
            w.matrix[index + 2 * n * f.near[e] + f.far[e]] += conductance[e]
        for k in range(f.star_size[front], f.row_start[front + 1] - rows):
            w.matrix[index + 2 * n * k + n + k] += variance[f.node[rows + k]]
        _eliminate(f, w, front)
        for start in range(0, len(w.steady), len(variance)):
            _currents(f, w, front, w.steady[start:])
        if f.is_first[front]:
            _open(f, w, f.parent[front])
        _pass_up(f, w, front)


@inline
def _go_down(f: Fronts, w: Work, first: int, last: int) -> None:
    """After `_go_up`, fill `square` and `resistance` for these fronts, after all later ones."""
    for front in range(last - 1, first - 1, -1):
        n, index = f.width[front], f.matrix_at[front]
        _pass_down(f, w, front)
        _invert(f, w, front)
        for e in range(f.edge_start[front], f.edge_start[front + 1]):
            w.square[e] = abs(w.matrix[index + 2 * n * f.near[e] + n + f.far[e]])
        for start in range(0, len(w.steady), len(w.resistance)):
            _potentials(f, w, front, w.steady[start:])


class Sinks(NamedTuple):
    #: (node): the variance of each node's current, and (load, node): the steady currents.
    variance: Floats
    currents: Floats
    #: (edge), in the fronts' order: 1/L, and one of its ends.
    inverse_length: Floats
    end: Indices


@Phase
def invert(
    step: int,
    first: int,
    last: int,
    f: Fronts,
    w: Work,
    sinks: Sinks,
    D: Array,
    flow: Array,
    strength: float,
    strain: Array,
    stop_above: float,
) -> bool:
    """From D to the flows. The way up and then down takes each front twice: these of its turns.

    The one element of `strain` gets the largest product of an edge's conductance and its
    resistance to the ground. The flows magnify the rounding by about that.
    """
    count = len(f.width) - 1  # The last front is the ground, and has no work.
    if first == 0:
        for e in range(len(f.edge)):
            w.conductance[e] = D[f.edge[e]] * sinks.inverse_length[e]
        for i in range(len(w.steady)):
            w.steady[i] = sinks.currents[i]
    _go_up(f, w, w.conductance, sinks.variance, first, min(last, count))
    _go_down(f, w, 2 * count - last, min(2 * count - first, count))
    if last < 2 * count:
        return False
    worst = 0.0
    for e in range(len(f.edge)):
        # Across so large a conductance, the square of a drop may have underflowed.
        scale = strength if w.conductance[e] < _MOST_CONDUCTANCE else math.nan
        flow[f.edge[e]] = math.sqrt(w.square[e]) * w.conductance[e] * scale
        worst = max(worst, w.conductance[e] * w.resistance[sinks.end[e]])
    strain[0] = worst
    return worst > stop_above
