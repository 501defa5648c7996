"""The norm over all demands of the potential drop across an edge.

With h_t the drop for a unit current from terminal t to the ground (whose own h is 0), demand
(s, t) has the drop h_s − h_t. Where all pairs are demands with weights w_s w_t, the variance and
the sorts need no loop over pairs. Each method reads h as the difference of the rows `a` and `b` of
the potentials.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cube.jit.jit import inline
from cube.jit.vector import (
    Vec,
    Width,
    fabs,
    fma,
    if_less,
    load,
    sqrt,
    store,
    unrolled_sort,
    zeros,
)
from cube.support.arrays import Array, Floats, Indices

VARIANCE, SORT_32, SORT, SUM, TABLE, COMBINE = range(6)

#: The terminals of a table that are paired with others at once.
_BLOCK = 8
_ONE = Width(1)
#: M. W. Green's network for 16 values, which takes 60 comparisons where Batcher's takes 63.
_GREEN = [
    *((i, i + bit) for bit in (1, 2, 4, 8) for i in range(16) if not i & bit),
    *((5, 10), (6, 9), (3, 12), (13, 14), (7, 11), (1, 2), (4, 8)),
    *((1, 4), (7, 13), (2, 8), (11, 14), (5, 6), (9, 10)),
    *((2, 4), (11, 13), (3, 8), (7, 12), (6, 8), (10, 12), (3, 5), (7, 9)),
    *((3, 4), (5, 6), (7, 8), (9, 10), (11, 12), (6, 7), (8, 9)),
]


class Demands(NamedTuple):
    """The demands, in the form that one of the methods takes."""

    method: int
    #: Whether it is the two-norm.
    squares: bool
    #: Terminals other than the ground, or loads, and the room for them in a row of potentials.
    n_columns: int
    row: int
    #: Per demand for the sum and the table, squared for the two-norm. To combine: each load's
    #: currents at its terminals. Else per terminal.
    weight: Array
    #: The weight of the ground for the sorts, and of all terminals together for the variance.
    constant: float
    #: Two by two: the demands' ends for the sum, or the comparators of the sort.
    #: To combine: each weight's column, and whether it is the last of its load.
    pairs: Indices
    #: Across a larger conductance, the drop or its square would underflow.
    most_conductance: float
    #: The long methods are compiled only where they are used. True for the unrolled sort, and for
    #: the looped sort or the table. Else None.
    unrolled: bool | None
    looped: bool | None


@inline
def _drop(potential: Array, a: int, b: int, t: int, like: Width) -> Vec:
    n = len(like)
    return load(potential, a + t * n, like) - load(potential, b + t * n, like)


@inline
def _add_moments(sums: Vec, drop: Vec, weight: Array, t: int) -> tuple[Vec, Vec]:
    return fma(drop, weight[t], sums[0]), fma(drop, drop, sums[1])


@inline
def _variance(d: Demands, potential: Array, a: int, b: int, like: Width) -> Vec:
    """√(Σ_{s<t} m_s m_t (h_s − h_t)²) = √(M Σ m h² − (Σ m h)²), with m = w² and M = Σ m.

    Here each terminal's current is its w, so that its drop is w h already.
    The ground is the heaviest terminal, which bounds the cancellation by the number of terminals.
    """
    zero = zeros(potential, like)
    # Four pairs of sums take turns, so that none waits for its last addition.
    first = second = third = fourth = zero, zero
    for t in range(0, d.n_columns, 4):
        first = _add_moments(first, _drop(potential, a, b, t, like), d.weight, t)
        second = _add_moments(second, _drop(potential, a, b, t + 1, like), d.weight, t + 1)
        third = _add_moments(third, _drop(potential, a, b, t + 2, like), d.weight, t + 2)
        fourth = _add_moments(fourth, _drop(potential, a, b, t + 3, like), d.weight, t + 3)
    total = (first[0] + second[0]) + (third[0] + fourth[0])
    squares = (first[1] + second[1]) + (third[1] + fourth[1])
    return sqrt(fabs(squares * d.constant - total * total))


def comparators(count: int) -> list[tuple[int, int]]:
    """Pairs (i, j), i < j. Putting each pair in order, in turn, sorts `count` values.

    This is Batcher's odd-even merge sort, whose comparisons are fixed in advance and so vectorise.
    """
    size = 1 << (count - 1).bit_length()
    # The values that would pad `count` to a power of two are infinite, and never move.
    return [(i, j) for i, j in _merge_sort(range(size)) if j < count]


def _merge_sort(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) == 16:
        yield from ((wires[i], wires[j]) for i, j in _GREEN)
    elif len(wires) > 1:
        half = len(wires) // 2
        yield from _merge_sort(wires[:half])
        yield from _merge_sort(wires[half:])
        yield from _merge(wires)


def _merge(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) == 2:
        yield wires[0], wires[1]
    else:
        yield from _merge(wires[::2])
        yield from _merge(wires[1::2])
        yield from zip(wires[1:-1:2], wires[2::2], strict=True)


_sorted_32 = unrolled_sort(32, comparators(32))


@inline
def _eight(h: Vec, k: int) -> tuple[Vec, Vec]:
    """Σ (2j − 31) h_j and Σ |h_j| over the four j from k on, and their mirror images 31 − j."""
    pairs = (h[31 - k] - h[k]) * (31 - 2 * k)
    pairs = fma(h[30 - k] - h[k + 1], 29 - 2 * k, pairs)
    pairs = fma(h[29 - k] - h[k + 2], 27 - 2 * k, pairs)
    pairs = fma(h[28 - k] - h[k + 3], 25 - 2 * k, pairs)
    low = (fabs(h[k]) + fabs(h[k + 1])) + (fabs(h[k + 2]) + fabs(h[k + 3]))
    high = (fabs(h[31 - k]) + fabs(h[30 - k])) + (fabs(h[29 - k]) + fabs(h[28 - k]))
    return pairs, low + high


@inline
def _sort_32(d: Demands, potential: Array, a: int, b: int, like: Width) -> Vec:
    """Σ_{s<t} |h_s − h_t| + w_ground Σ |h_t|, for up to 32 terminals of weight 1.

    Sorted, the first sum is Σ_k (2k − 31) h_k. Unused places hold 0, as the ground does, and so
    count toward its weight.
    """
    h = _sorted_32(potential, a, b, like)
    # Written out, since only constant indices leave h in registers.
    a0, a1, a2, a3 = _eight(h, 0), _eight(h, 4), _eight(h, 8), _eight(h, 12)
    pairs, magnitude = (a0[0] + a1[0]) + (a2[0] + a3[0]), (a0[1] + a1[1]) + (a2[1] + a3[1])
    return fma(magnitude, d.constant - (32 - d.n_columns), pairs)


@inline
def _sort(d: Demands, potential: Array, a: int, b: int, scratch: Array, like: Width) -> Vec:
    """Σ_{s<t} w_s w_t |h_s − h_t|: once sorted, each gap counts for the weight on either side."""
    n, zero = len(like), zeros(potential, like)
    to_ground = zero
    for t in range(d.n_columns):
        h = _drop(potential, a, b, t, like)
        to_ground = fma(fabs(h), d.weight[t], to_ground)
        store(scratch, 2 * t * n, h)
        store(scratch, (2 * t + 1) * n, zero + d.weight[t])
    for c in range(0, len(d.pairs), 2):
        i, j = 2 * n * d.pairs[c], 2 * n * d.pairs[c + 1]
        x, y = load(scratch, i, like), load(scratch, j, like)
        wx, wy = load(scratch, i + n, like), load(scratch, j + n, like)
        store(scratch, i, if_less(x, y, x, y))
        store(scratch, j, if_less(x, y, y, x))
        store(scratch, i + n, if_less(x, y, wx, wy))
        store(scratch, j + n, if_less(x, y, wy, wx))
    total = weight_below = distance_below = zero
    previous = load(scratch, 0, like)
    for t in range(d.n_columns):
        h, weight = load(scratch, 2 * t * n, like), load(scratch, (2 * t + 1) * n, like)
        distance_below = fma(weight_below, h - previous, distance_below)
        total = fma(weight, distance_below, total)
        weight_below, previous = weight_below + weight, h
    return fma(to_ground, d.constant, total)


@inline
def _sum(d: Demands, drops: Array, like: Width) -> Vec:
    """Σ_i w_i |h_s − h_t|, or √(Σ_i w_i² (h_s − h_t)²), for any list of demands."""
    n = len(like)
    total = other = zeros(drops, like)
    for i in range(len(d.weight)):
        h = load(drops, d.pairs[2 * i] * n, like) - load(drops, d.pairs[2 * i + 1] * n, like)
        # Two totals take turns, so that neither waits for its last addition.
        total, other = other, fma(h * h if d.squares else fabs(h), d.weight[i], total)
    return sqrt(total + other) if d.squares else total + other


@inline
def _combine(d: Demands, drops: Array, like: Width) -> Vec:
    """The norm over loads of Σ_t b_t h_t, where a load draws the current b_t at terminal t."""
    total = h = zeros(drops, like)
    for i in range(len(d.weight)):
        h = fma(load(drops, d.pairs[2 * i] * len(like), like), d.weight[i], h)
        if d.pairs[2 * i + 1]:
            total, h = total + (h * h if d.squares else fabs(h)), zeros(drops, like)
    return sqrt(total) if d.squares else total


def table_in_rounds(table: Floats) -> Floats:
    """A symmetric table of weights in the order in which `_table_norm` reads it.

    The terminals come in blocks of eight, whose drops stay in registers. A *round* pairs each of
    the eight with a partner: four rounds cover the pairs within the block, and each later terminal
    takes one more. A pair then costs two operations, since |a − b| = 2 max(a, b) − a − b. What that
    loses to rounding is of the order of what the drops have lost already, as differences.

    Each round has eight weights. A block opens with a round of each terminal against itself,
    weighted by −½ its total: that is the −a − b of all its pairs, and adds nothing to squares.
    """
    count, positions = len(table), np.arange(_BLOCK)
    table = np.pad(table, (0, -count % _BLOCK))
    parts = []
    for first in range(0, count, _BLOCK):
        rows = table[first : first + _BLOCK]
        within = [rows[positions, first + (positions + turn) % _BLOCK] for turn in (1, 2, 3, 4)]
        within[3][_BLOCK // 2 :] = 0  # Half a turn meets each pair from both sides.
        parts += [-rows.sum(axis=1) / 2, *within, rows[:, first + _BLOCK : count].T.ravel()]
    return np.concatenate(parts)


@inline
def _term(a: Vec, b: Vec, squares: bool) -> Vec:
    return (a - b) * (a - b) if squares else if_less(a, b, b, a)


@inline
def _round(totals: Vec, a: Vec, b: Vec, weight: Array, index: int, squares: bool) -> Vec:
    """totals_k + weight_k × term(a_k, b_k). Written out, so that all stay in registers."""
    return (
        fma(_term(a[0], b[0], squares), load(weight, index, _ONE), totals[0]),
        fma(_term(a[1], b[1], squares), load(weight, index + 1, _ONE), totals[1]),
        fma(_term(a[2], b[2], squares), load(weight, index + 2, _ONE), totals[2]),
        fma(_term(a[3], b[3], squares), load(weight, index + 3, _ONE), totals[3]),
        fma(_term(a[4], b[4], squares), load(weight, index + 4, _ONE), totals[4]),
        fma(_term(a[5], b[5], squares), load(weight, index + 5, _ONE), totals[5]),
        fma(_term(a[6], b[6], squares), load(weight, index + 6, _ONE), totals[6]),
        fma(_term(a[7], b[7], squares), load(weight, index + 7, _ONE), totals[7]),
    )


@inline
def _table_norm(weight: Array, h: Array, count: int, squares: bool, like: Width) -> Vec:
    """Σ_{s<t} W_st |h_s − h_t|, or √(Σ_{s<t} W_st (h_s − h_t)²). `h` is 0 up to a whole block."""
    n, zero, index = len(like), zeros(h, like), 0
    totals = (zero, zero, zero, zero, zero, zero, zero, zero)
    for first in range(0, count, _BLOCK):
        i = first * n
        block = (
            load(h, i, like),
            load(h, i + n, like),
            load(h, i + 2 * n, like),
            load(h, i + 3 * n, like),
            load(h, i + 4 * n, like),
            load(h, i + 5 * n, like),
            load(h, i + 6 * n, like),
            load(h, i + 7 * n, like),
        )
        turned = block
        for _ in range(1 + _BLOCK // 2):
            totals = _round(totals, block, turned, weight, index, squares)
            turned, index = turned[1:] + turned[:1], index + _BLOCK
        for later in range(first + _BLOCK, count):
            x = load(h, later * n, like)
            totals = _round(totals, block, (x, x, x, x, x, x, x, x), weight, index, squares)
            index += _BLOCK
    t = totals
    total = ((t[0] + t[1]) + (t[2] + t[3])) + ((t[4] + t[5]) + (t[6] + t[7]))
    return sqrt(total) if squares else 2 * fabs(total)


@inline
def _keep_drops(d: Demands, potential: Array, a: int, b: int, scratch: Array, like: Width) -> None:
    for t in range(d.n_columns):  # The ground comes next, and its place stays 0.
        store(scratch, t * len(like), _drop(potential, a, b, t, like))


@inline
def drop_norm(
    d: Demands,
    unrolled: bool | None,
    looped: bool | None,
    potential: Array,
    a: int,
    b: int,
    scratch: Array,
    like: Width,
) -> Vec:
    """Numba leaves out a branch only if it tests an argument for None, and so this takes two."""
    if unrolled is not None:
        return _sort_32(d, potential, a, b, like)
    if looped is not None:
        if d.method == SORT:
            return _sort(d, potential, a, b, scratch, like)
        _keep_drops(d, potential, a, b, scratch, like)
        if d.squares:
            return _table_norm(d.weight, scratch, d.n_columns + 1, True, like)
        return _table_norm(d.weight, scratch, d.n_columns + 1, False, like)
    if d.method == VARIANCE:
        return _variance(d, potential, a, b, like)
    _keep_drops(d, potential, a, b, scratch, like)
    return _sum(d, scratch, like) if d.method == SUM else _combine(d, scratch, like)
