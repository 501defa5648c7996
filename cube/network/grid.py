"""Square lattices that stand for open space."""

import numpy as np

from cube.network.graph import Floats, Indices


def lattice(nx: int, ny: int, diagonals: bool) -> tuple[Indices, Indices, Floats]:
    """The ends and lengths of a lattice's edges. Cell (x, y) is node y × nx + x.

    An edge's number decides its noise, so this order must never change.
    """
    node = np.arange(nx * ny).reshape(ny, nx)
    families = [(node[:, :-1], node[:, 1:], 1.0), (node[:-1], node[1:], 1.0)]
    if diagonals:
        families += [(node[:-1, :-1], node[1:, 1:], 2**0.5), (node[:-1, 1:], node[1:, :-1], 2**0.5)]
    u = np.concatenate([first.ravel() for first, _, _ in families])
    v = np.concatenate([second.ravel() for _, second, _ in families])
    length = np.concatenate([np.full(first.size, each) for first, _, each in families])
    order = np.lexsort((v, u))
    return u[order], v[order], length[order]
