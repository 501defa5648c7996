"""The elimination as a tree of small dense matrices, for selected inversion."""

from typing import NamedTuple

import numpy as np

from cube.dynamics.backends.compiled.ordering import eliminate, postorder, starts
from cube.jit.vector import REGISTER_BYTES
from cube.support.arrays import Indices

#: The float64 numbers in a register. Every row of a front is a whole number of these long.
VECTOR = REGISTER_BYTES // 8
#: Rows that the kernels work on at once. A matrix has room for that many past its last.
BLOCK = 4
#: What a front costs, in multiply-adds of the elimination: for being there, and for each pair of
#: its star, which is passed to its parent and back.
_FRONT_COST, _PAIR_COST = 1500, 4


class Fronts(NamedTuple):
    """Flat index arrays of the fronts, children first. The last front is the ground alone.

    A *front* is a set of nodes that are eliminated together, its *own*, and the later nodes that
    they are joined to, its *star*. Its rows are these nodes, the last to be eliminated first: the
    ground, the rest of the star, and then its own. So the star of row k is the rows before k.

    Front f has the rows from `row_start[f]` up to `row_start[f + 1]`, and the other `_start` arrays
    read alike. Each row of its matrix holds `width[f]` values, and then as many derivatives.
    """

    row_start: Indices
    #: Per row, the network's node, and for a row of the star its row in the parent.
    node: Indices
    parent_row: Indices
    #: Per front.
    star_size: Indices
    width: Indices
    parent: Indices
    #: Whether it is its parent's first child, and whether it has no child.
    is_first: Indices
    is_leaf: Indices
    #: Where its matrix lies in the workspace, and where its own rows lie in the factor.
    matrix_at: Indices
    factor_start: Indices
    #: Per front, the edges from its own nodes to later ones: the network's edge number, and the
    #: rows of its two ends.
    edge_start: Indices
    edge: Indices
    near: Indices
    far: Indices
    #: The elements that all matrices need together.
    room: int


def analyse_fronts(u: Indices, v: Indices, ground: int, name: str) -> Fronts:
    """The fronts of the connected graph with the edges u–v, in the minimum-degree order."""
    order, stars = eliminate(u, v, ground, name)
    n = len(order)
    head = _heads(stars)
    heads, front = np.unique(head, return_inverse=True)
    parent = front[[stars[node][0] for node in heads[:-1]]]
    post = postorder(parent.tolist())
    number = np.argsort(post)
    heads, front = heads[post], number[front]
    parent = number[np.append(parent, len(parent))[post]]

    # A row's code sorts by front, and within a front from the last node to the first.
    backwards = np.argsort(front, kind="stable")[::-1]
    place, numbers = np.argsort(backwards), np.arange(len(heads))
    in_stars = [stars[node] for node in heads]
    of_stars = np.repeat(numbers, [len(star) for star in in_stars]) * n
    codes = np.concatenate(
        [numbers * n, of_stars + place[np.concatenate(in_stars)], front * n + place]
    )
    codes.sort()
    codes = codes[np.append(True, np.diff(codes) > 0)]
    row_front, row_place = np.divmod(codes, n)
    height = np.bincount(row_front)
    row_start = starts(height)

    def row(front: Indices, place: Indices) -> Indices:
        return np.searchsorted(codes, front * n + place) - row_start[front]

    n_own = np.bincount(front[:-1], minlength=len(heads))
    width = -(-height // VECTOR) * VECTOR
    width += VECTOR * (width % 64 == 0)  # A column would otherwise crowd into few cache sets.
    matrix_at, room, is_first = _lay_out(parent, 2 * width * (height + BLOCK))

    far, near = np.sort(place[np.argsort(order)][np.stack([u, v])], axis=0)
    edge = np.argsort(-near, kind="stable")
    edge_front = front[backwards[near[edge]]]
    return Fronts(
        row_start=row_start,
        node=order[backwards[row_place]],
        parent_row=row(parent[row_front], row_place),
        star_size=height - n_own,
        width=width,
        parent=parent,
        is_first=is_first,
        is_leaf=np.isin(numbers, parent[:-1], invert=True).astype(np.int64),
        matrix_at=matrix_at,
        factor_start=starts(2 * width * n_own),
        edge_start=starts(np.bincount(edge_front, minlength=len(heads))),
        edge=edge,
        near=row(edge_front, near[edge]),
        far=row(edge_front, far[edge]),
        room=room,
    )


def _cost(star: int, n_own: int) -> float:
    return _FRONT_COST + _PAIR_COST * star**2 + ((star + n_own) ** 3 - star**3) / 3


def _heads(stars: list[Indices]) -> Indices:
    """For each node, the last node of its front.

    A child's front joins its parent's wherever the zeros that this adds cost less than it does.
    """
    ground = len(stars) - 1
    size = [len(star) + 1 for star in stars]
    n_own, head = [1] * len(stars), list(range(len(stars)))
    children: list[list[int]] = [[] for _ in stars]
    for node in range(ground):
        for child in sorted(children[node], key=size.__getitem__, reverse=True):
            apart = _cost(size[node], n_own[node]) + _cost(size[child], n_own[child])
            if _cost(size[node], n_own[node] + n_own[child]) < apart:
                n_own[node] += n_own[child]
                head[child] = node
        children[stars[node][0]].append(node)
    for node in reversed(range(ground)):
        head[node] = head[head[node]]
    return np.array(head)


def _lay_out(parent: Indices, size: Indices) -> tuple[Indices, int, Indices]:
    """Where each matrix lies, the room for all, and which fronts are first children.

    A matrix is needed from the end of its front's first child to the end of the front itself, and
    on the way down for the same span backwards. Two stacks, of the even and the odd generations,
    therefore hold them all without a gap.
    """
    parents, sizes, count = parent.tolist(), size.tolist(), len(parent)
    stack = [0] * count
    for front in reversed(range(count - 1)):
        stack[front] = 1 - stack[parents[front]]
    offset, is_first, top = [-1] * count, [0] * count, [0, 0]
    for front in range(count - 1):
        is_first[front] = offset[parents[front]] < 0
        for needed in (front, parents[front]):
            if offset[needed] < 0:
                offset[needed] = top[stack[needed]]
                top[stack[needed]] += sizes[needed]
        top[stack[front]] = offset[front]
    odd, places = np.array(stack, bool), np.array(offset)
    places[odd] += (places + size)[~odd].max()
    return places, int((places + size).max()), np.array(is_first, np.int64)
