"""The Euler–Maruyama integrator, for a batch of trajectories and any flow solver."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cube.dynamics.activations import Activation, Array
from cube.dynamics.flows import FlowSolver
from cube.dynamics.machine.jit import kernel
from cube.dynamics.machine.vector import (
    Width,
    aligned_zeros,
    convert,
    fabs,
    fma,
    if_less,
    load,
    store,
    width,
)
from cube.dynamics.noise import Noise
from cube.dynamics.settings import Dynamics
from cube.network.graph import Floats

#: Steps between two looks at whether anything still changes.
_CHECK_EVERY = 64


@kernel
def advance(
    D: Array,
    Q: Array,
    f: Array,
    xi: Array,
    amplitude: Array,
    dt: float,
    inverse_gamma: float,
    floor: float,
    reflect: bool,
    lanes: Width,
) -> None:
    """D ← max(D + dt (f/γ − D) + α √dt ξ, floor), in place. What is not finite becomes NaN."""
    strength = load(amplitude, 0, lanes)
    for at in range(0, D.size, len(lanes)):
        old = load(D, at, lanes)
        new = fma(load(f, at, lanes) * inverse_gamma - old, dt, old)
        new = fma(convert(load(xi, at, lanes), old), strength, new)
        new = fabs(new) if reflect else new
        new = fma(new, 0, new)  # The floor must not hide −∞.
        store(D, at, if_less(new, floor, floor, new))
    # Nor must an activation hide that the solver gave up on a lane.
    store(D, 0, fma(load(Q, 0, lanes), 0, load(D, 0, lanes)))


def integrate(
    solver: FlowSolver,
    activation: Activation,
    dynamics: Dynamics,
    start: Array,
    I0: Floats,
    alpha: Floats,
    keys: NDArray[np.uint32],
    ends: Sequence[int],
    watch: Callable[[], None] | None = None,
) -> Floats:
    """Step from `start` (edge, lane), and return ⟨D⟩ (end, edge, lane) at each step in `ends`.

    ⟨D⟩ is the mean of the states after the last round(average/dt) steps up to that one, or after
    all of them if there are fewer. At step 0 it is the start.
    """
    n_edges, n_lanes = start.shape
    D = aligned_zeros(start.size, solver.dtype).reshape(start.shape)
    D[:] = start
    flows, noise, noisy = solver.bind(I0), Noise(keys, n_edges), bool(alpha.any())
    amplitude = (alpha * math.sqrt(dynamics.dt)).astype(solver.dtype)
    constants = (dynamics.dt, 1 / dynamics.gamma, dynamics.floor, dynamics.boundary == "reflect")
    lanes = width(n_lanes)

    means = _Means(ends, dynamics.steps(dynamics.average), D)
    settled = False
    with np.errstate(all="ignore"):
        for step in range(max(ends)):
            if not settled:
                if watch:
                    watch()
                before = D.copy() if step % _CHECK_EVERY == 0 else None
                Q = flows(D)
                f = np.ascontiguousarray(activation(Q), solver.dtype)
                if f.shape != D.shape:
                    raise ValueError(f"the activation gave shape {f.shape} for flows of {D.shape}")
                xi = noise.draw(step) if noisy else noise.values
                advance(D, Q, f, xi, amplitude, *constants, lanes)
                settled = before is not None and _settled(before, D, alpha)
            means.add(step + 1, D)
    return means.result()


def _settled(before: Array, D: Array, alpha: Floats) -> bool:
    """Whether each lane has failed, or is noiseless and at an exact fixed point."""
    fixed = (alpha == 0) & (before == D).all(axis=0)
    return bool((fixed | np.isnan(D).any(axis=0)).all())


class _Means:
    """Running sums, in float64, of the states in the window before each of the ascending `ends`."""

    def __init__(self, ends: Sequence[int], window: int, start: NDArray[Any]) -> None:
        self._ends, self._window, self._open = ends, window, int(ends[0] == 0)
        self._sums = np.zeros((len(ends), *start.shape))
        self._sums[: self._open] = start

    def add(self, step: int, D: NDArray[Any]) -> None:
        i = self._open
        while i < len(self._ends) and self._ends[i] - self._window < step:
            self._sums[i] += D
            i += 1
        if step == self._ends[self._open]:
            self._open += 1

    def result(self) -> Floats:
        self._sums /= np.clip(self._ends, 1, self._window)[:, None, None]
        return self._sums
