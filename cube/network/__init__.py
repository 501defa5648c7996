"""Graphs, terminals and demands, and the readers of their files."""

from cube.network.graph import Network

__all__ = ["Network"]
