"""The built-in activations on Vectors, so that a run of held steps never leaves its kernel."""

import math
from typing import NamedTuple

from cube.dynamics.activations import Activation, Array
from cube.dynamics.machine.elementary import exp2, log2
from cube.dynamics.machine.jit import inline
from cube.dynamics.machine.vector import Vec, fma, if_less, load

#: GIVEN is a user's function: NumPy works its values out beforehand.
IDENTITY, RELU, HILL_2, HILL, POWER, GIVEN = range(6)


class Curve(NamedTuple):
    """An activation as numbers."""

    kind: int
    kappa: float = 0.0
    #: Hill's (κ/Q)ⁿ and the power Qⁿ are both 2^(slope × log₂ Q + intercept).
    slope: float = 0.0
    intercept: float = 0.0


def curve_of(activation: Activation) -> Curve:
    match activation:
        case Activation(kind="two_norm"):
            return Curve(IDENTITY)
        case Activation(kind="relu", kappa=float(kappa)):
            return Curve(RELU, kappa)
        case Activation(kind="hill", n=2, kappa=float(kappa)):
            return Curve(HILL_2, kappa)
        case Activation(kind="hill", n=float(n), kappa=float(kappa)):
            return Curve(HILL, kappa, -n, n * math.log2(kappa))
        case Activation(kind="power", exponent=float(exponent)):
            return Curve(POWER, slope=exponent)
    return Curve(GIVEN)


@inline
def rate(curve: Curve, top: Vec, bottom: Vec, given: Array, at: int) -> Vec:
    """f(top / bottom), which for a user's function is what `given` holds from `at` on."""
    if curve.kind == GIVEN:
        return load(given, at, top)
    if curve.kind == HILL_2:
        ratio = curve.kappa * bottom / top  # Divisions are the bound here, and this saves one.
        return 1 / fma(ratio, ratio, 1)
    Q = top / bottom
    if curve.kind == IDENTITY:
        return Q
    if curve.kind == RELU:
        return if_less(Q - curve.kappa, 0, 0, Q - curve.kappa)
    power = exp2(fma(log2(Q), curve.slope, curve.intercept))
    return if_less(0, Q, 1 / (1 + power) if curve.kind == HILL else power, Q)
