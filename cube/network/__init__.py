"""Graphs, terminals and demands, and the readers of their files."""

from cube.network.graph import Network
from cube.network.load import load_network
from cube.network.objects import from_frames, from_networkx, grid_network
from cube.network.overlay import lines_on

__all__ = ["Network", "from_frames", "from_networkx", "grid_network", "lines_on", "load_network"]
