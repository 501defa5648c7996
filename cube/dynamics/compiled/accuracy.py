"""Notice when float32 is too coarse for a state."""

import math

from cube.dynamics.compiled.workspace import Array, Workspace
from cube.dynamics.machine.jit import inline, kernel
from cube.dynamics.machine.vector import Vec, Width, if_less, load, store, zeros

#: A float32 flow is off by about 1e-8 times the strain. Connected Tokyo networks stay below 1,000.
MAX_STRAIN = 1e4


@inline
def _largest(array: Array, lanes: Width) -> Vec:
    """In each lane. Four running maxima take turns, so that none waits for the last."""
    a = b = c = d = zeros(array, lanes)
    for at in range(0, len(array), len(lanes)):
        x = load(array, at, lanes)
        a, b, c, d = b, c, d, if_less(a, x, x, a)
    a, c = if_less(a, b, b, a), if_less(c, d, d, c)
    return if_less(a, c, c, a)


@kernel
def trusted(w: Workspace, scale: Array, out: Array, lanes: Width) -> None:
    """After `factorise`: `scale`, but NaN in the lanes whose flows rounding would spoil.

    Where only dead edges tie living ones to the ground, their potentials are huge and their drops
    cancel. The largest conductance times the largest injected potential is that strain.
    """
    strain = _largest(w.conductance, lanes) * _largest(w.injected, lanes)
    store(out, 0, if_less(strain, MAX_STRAIN, load(scale, 0, lanes), math.nan))
