"""Plots of a cube, of a slice of one, or of what `simulate` returns, as HoloViews objects.

They compose with `+` and `*`. Importing this module also gives xarray its `.hvplot` accessor.
"""

import hvplot.xarray  # noqa: F401

from cube.views.interactive.curves import cut, noiseless, pareto
from cube.views.interactive.maps import distribution, phase_diagram
from cube.views.interactive.networks import edge_changes, edge_frequency, network

__all__ = [
    "cut",
    "distribution",
    "edge_changes",
    "edge_frequency",
    "network",
    "noiseless",
    "pareto",
    "phase_diagram",
]
