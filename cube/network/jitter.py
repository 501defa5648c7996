"""Move a grid's terminals at random, to test how much a result owes to one layout."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from cube.network.graph import Indices


def jitter(cells: Indices, is_open: NDArray[np.bool_], seed: int, reach: int) -> Indices:
    """New (x, y) rows for `cells`, each within `reach` of the old one in x and in y.

    The terminals move in turn, each to a uniform choice among the cells in reach that are open
    (`is_open[y, x]`) and hold no other terminal. Its own cell is one, so there is always a choice.
    """
    free = is_open.copy()
    free[cells[:, 1], cells[:, 0]] = False
    moved = np.empty_like(cells)
    for index, (x, y) in enumerate(cells.tolist()):
        free[y, x] = True
        left, bottom = max(x - reach, 0), max(y - reach, 0)
        ys, xs = np.nonzero(free[bottom : y + reach + 1, left : x + reach + 1])
        choice = _draw(seed, x, y) % len(xs)
        moved[index] = left + xs[choice], bottom + ys[choice]
        free[moved[index, 1], moved[index, 0]] = False
    return moved


def _draw(seed: int, x: int, y: int) -> int:
    # A hash, since NumPy may change a generator's stream and stored cubes depend on the layout.
    digest = hashlib.blake2b(f"jitter {seed} {x} {y}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")
