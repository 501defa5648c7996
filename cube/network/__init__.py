"""Graphs, terminals and demands, and the readers of their files."""

from cube.network.graph import Network
from cube.network.load import load_network

__all__ = ["Network", "load_network"]
