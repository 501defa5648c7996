"""Classical designs, and the best design under a budget."""

from cube.search.classical import baselines
from cube.search.designing import design

__all__ = ["baselines", "design"]
