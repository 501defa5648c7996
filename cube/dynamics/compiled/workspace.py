"""The arrays that the kernels work in. Each is flat, with the lanes (trajectories) innermost."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from cube.dynamics.compiled.pattern import MAX_PANEL, Pattern

Array = NDArray[Any]


class Workspace(NamedTuple):
    #: (edge): D/L, in the pattern's order of edges.
    conductance: Array
    #: (slot, slot): conductance between two nodes in play, the earlier first. Zero between steps.
    mesh: Array
    #: (row, own node): the stars of the panel in hand.
    star: Array
    #: (own node): 1 / Σ star, for the panel in hand.
    inverse_pivot: Array
    #: (panel, row, own node): each star divided by its sum.
    factor: Array
    #: (slot, terminal): current on its way to the ground. Zero between steps.
    current: Array
    #: (panel, terminal below, own node): the current that reached a node, over its pivot.
    injected: Array
    #: (slot, terminal): potentials. Then the tile and the zeros that a lone trajectory uses.
    potential: Array
    #: (terminal): room to sort drops and their weights.
    scratch: Array
    #: The flows of a lone trajectory's tile of edges.
    tile_flow: Array


def padded(n_terminals: int) -> int:
    """The room for terminals in a row: whole vectors, and 32 for the unrolled sort.

    Longer rows get 16 more. Their used parts would otherwise crowd into the same cache sets.
    """
    return -(-n_terminals // 32) * 32 + 16 * (n_terminals > 32)


def sizes(pattern: Pattern, n_terminals: int, lanes: int, vector: int) -> dict[str, int]:
    """The number of elements in each array, where a register holds `vector` elements."""
    row = padded(n_terminals)
    n_edges = len(pattern.edge)
    return {
        "conductance": n_edges * lanes + vector,
        "mesh": pattern.n_slots**2 * lanes,
        "star": pattern.n_slots * MAX_PANEL * lanes,
        "inverse_pivot": MAX_PANEL * lanes,
        "factor": int(pattern.factor_start[-1]) * lanes,
        "current": pattern.n_slots * n_terminals * lanes,
        "injected": int(pattern.injected_start[-1]) * lanes,
        "potential": (pattern.n_slots * lanes + 2 * vector) * row,
        "scratch": 2 * (row + 1) * vector,
        "tile_flow": vector,
    }
