"""The norm over a dense table of demands, eight terminals against one at a time.

The terminals come in blocks of eight, whose drops stay in registers. A *round* pairs each of the
eight with a partner: four rounds cover the pairs within the block, and each later terminal takes
one more. A pair then costs two operations, since |a − b| = 2 max(a, b) − a − b. What that loses
to rounding is of the order of what the drops have lost already, as differences of potentials.
"""

import numpy as np

from cube.dynamics.compiled.workspace import Array
from cube.dynamics.machine.jit import inline
from cube.dynamics.machine.vector import Vec, Width, fabs, fma, if_less, load, sqrt, width, zeros
from cube.network.graph import Floats

BLOCK = 8
_ONE = width(1)


def in_rounds(table: Floats) -> Floats:
    """A symmetric table of weights in the order in which `table_norm` reads it.

    Each round has eight weights. A block opens with a round of each terminal against itself,
    weighted by −½ its total: that is the −a − b of all its pairs, and adds nothing to squares.
    """
    count, own = len(table), np.arange(BLOCK)
    table = np.pad(table, (0, -count % BLOCK))
    parts = []
    for first in range(0, count, BLOCK):
        rows = table[first : first + BLOCK]
        within = [rows[own, first + (own + turn) % BLOCK] for turn in (1, 2, 3, 4)]
        within[3][BLOCK // 2 :] = 0  # Half a turn meets each pair from both sides.
        parts += [-rows.sum(axis=1) / 2, *within, rows[:, first + BLOCK : count].T.ravel()]
    return np.concatenate(parts)


@inline
def _term(a: Vec, b: Vec, squares: bool) -> Vec:
    return (a - b) * (a - b) if squares else if_less(a, b, b, a)


@inline
def _round(totals: Vec, a: Vec, b: Vec, weight: Array, at: int, squares: bool) -> Vec:
    """totals_k + weight_k × term(a_k, b_k). Written out, so that all stay in registers."""
    return (
        fma(_term(a[0], b[0], squares), load(weight, at, _ONE), totals[0]),
        fma(_term(a[1], b[1], squares), load(weight, at + 1, _ONE), totals[1]),
        fma(_term(a[2], b[2], squares), load(weight, at + 2, _ONE), totals[2]),
        fma(_term(a[3], b[3], squares), load(weight, at + 3, _ONE), totals[3]),
        fma(_term(a[4], b[4], squares), load(weight, at + 4, _ONE), totals[4]),
        fma(_term(a[5], b[5], squares), load(weight, at + 5, _ONE), totals[5]),
        fma(_term(a[6], b[6], squares), load(weight, at + 6, _ONE), totals[6]),
        fma(_term(a[7], b[7], squares), load(weight, at + 7, _ONE), totals[7]),
    )


@inline
def table_norm(weight: Array, h: Array, count: int, squares: bool, like: Width) -> Vec:
    """Σ_{s<t} W_st |h_s − h_t|, or √(Σ_{s<t} W_st (h_s − h_t)²). `h` is 0 up to a whole block."""
    n, zero, at = len(like), zeros(h, like), 0
    totals = (zero, zero, zero, zero, zero, zero, zero, zero)
    for first in range(0, count, BLOCK):
        i = first * n
        own = (
            load(h, i, like),
            load(h, i + n, like),
            load(h, i + 2 * n, like),
            load(h, i + 3 * n, like),
            load(h, i + 4 * n, like),
            load(h, i + 5 * n, like),
            load(h, i + 6 * n, like),
            load(h, i + 7 * n, like),
        )
        turned = own
        for _ in range(1 + BLOCK // 2):
            totals = _round(totals, own, turned, weight, at, squares)
            turned, at = turned[1:] + turned[:1], at + BLOCK
        for later in range(first + BLOCK, count):
            x = load(h, later * n, like)
            totals = _round(totals, own, (x, x, x, x, x, x, x, x), weight, at, squares)
            at += BLOCK
    t = totals
    total = ((t[0] + t[1]) + (t[2] + t[3])) + ((t[4] + t[5]) + (t[6] + t[7]))
    return sqrt(total) if squares else 2 * fabs(total)
