"""Activations, noise, the integrator and its flow solvers."""

from cube.dynamics.activations import BUILT_IN, Activation
from cube.dynamics.ensemble import Label, evolve, relax
from cube.dynamics.settings import Dynamics
from cube.dynamics.simulation import simulate

__all__ = ["BUILT_IN", "Activation", "Dynamics", "Label", "evolve", "relax", "simulate"]
