"""The flow solvers by name."""

import functools

import numpy as np

from cube.dynamics.flows import FlowSolver
from cube.errors import InputError, unknown
from cube.network.graph import Network

SOLVERS = ("compiled", "scipy")


def check_solver(name: str) -> None:
    if name not in SOLVERS:
        raise InputError(unknown("solver", name, SOLVERS))


@functools.lru_cache(maxsize=4)
def make_solver(name: str, network: Network, norm: int, precision: str) -> FlowSolver:
    """A solver for `network`. Recent ones are kept, since analysing a large graph takes seconds."""
    check_solver(name)
    if name == "scipy":
        from cube.dynamics.scipy_solver import ScipySolver

        return ScipySolver(network, norm, np.dtype(precision))
    from cube.dynamics.compiled.solver import CompiledSolver

    return CompiledSolver(network, norm, np.dtype(precision))
