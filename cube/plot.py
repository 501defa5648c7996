"""Plots of a cube, of a slice of one, or of what `simulate` returns, as HoloViews objects.

They compose with `+` and `*`. With `ax=`, each draws onto those Matplotlib Axes instead.
Importing this module also gives xarray its `.hvplot` accessor.
"""

import hvplot.xarray  # noqa: F401

from cube.views.interactive.curves import cut, noiseless, pareto
from cube.views.interactive.maps import distribution, phase_diagram
from cube.views.interactive.networks import edge_changes, edge_frequency, network
from cube.views.interactive.saving import save

__all__ = [
    "cut",
    "distribution",
    "edge_changes",
    "edge_frequency",
    "network",
    "noiseless",
    "pareto",
    "phase_diagram",
    "save",
]
