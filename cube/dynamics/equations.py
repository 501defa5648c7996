"""The model in plain NumPy, to be read beside the paper. Tests hold the tuned steps to it.

Arrays are over edges. `solve` gives each edge's flow Q for conductivities D: the one- or two-norm
over the demands of Kirchhoff's flows, which `scipy_solver.py` spells out. `f` is the activation.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from cube.dynamics.settings import Dynamics
from cube.network.graph import Floats, Network

EdgeFunction = Callable[[Floats], Floats]

#: The relative change of Q over which an activation's slope is taken.
NUDGE = 1 / 16


def step(D: Floats, growth: Floats, alpha: float, xi: Floats, dynamics: Dynamics) -> Floats:
    """Euler–Maruyama for dD = (f/γ − D) dt + α dW, and then the boundary."""
    dt = dynamics.dt
    D = D + dt * (growth / dynamics.gamma - D) + alpha * np.sqrt(dt) * xi
    return np.maximum(np.abs(D) if dynamics.boundary == "reflect" else D, dynamics.floor)


def hold(network: Network, D: Floats, Q: Floats, f: EdgeFunction, gamma: float) -> EdgeFunction:
    """The flows near a solved state (D, Q), each as a function of its own edge's D alone.

    To one edge, the rest of the network is a current source with a shunt (Norton's theorem), and
    the edge takes a share s of that current: 1 if it is a bridge, and near 0 if it is weak. s is
    estimated from the conductances at the edge's ends. Whole routes trade flow more freely than
    their single edges do, so s is capped at its mean over all edges (Foster's theorem). The cap
    is lifted where a steep activation would otherwise let an edge feed its own growth.
    """
    c = D / network.length
    at_node = np.bincount(np.append(network.u, network.v), np.tile(c, 2))
    local = c / at_node[network.u] + c / at_node[network.v]
    mean = (network.n_nodes - 1) / network.n_edges
    gain = (f(Q * (1 + NUDGE)) - f(Q)) / (NUDGE * gamma * D)
    s = np.minimum(local, np.maximum(mean, 1 - 1 / np.maximum(gain, 1)))
    return lambda new: Q * new / (s * new + (1 - s) * D)


def trajectory(
    network: Network,
    solve: EdgeFunction,
    f: EdgeFunction,
    alpha: float,
    noise: Callable[[int], Floats],
    dynamics: Dynamics,
    D: Floats,
) -> Iterator[Floats]:
    """The state after each step from D on, without end. `noise` gives ξ for a step's number."""
    k, exact = dynamics.solve_every, dynamics.exact_steps

    # The paper's scheme, which is all there is if solve_every = 1.
    for n in count() if k == 1 else range(exact):
        D = step(D, f(solve(D)), alpha, noise(n), dynamics)
        yield D

    held = None
    for first in count(exact, k):
        Q = solve(D)
        # The held flows were right at the last solve, and their error has grown evenly since.
        # Summed over those k steps, the growth that it cost is (k − 1)/2 times today's error.
        missed = (k - 1) / 2 * (f(Q) - f(held(D))) if held else 0
        held = hold(network, D, Q, f, dynamics.gamma)
        D = np.maximum(D + dynamics.dt * missed / dynamics.gamma, dynamics.floor)
        for n in range(first, first + k):
            D = step(D, f(held(D)), alpha, noise(n), dynamics)
            yield D
