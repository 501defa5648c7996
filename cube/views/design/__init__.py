"""The page of the best designs for some budgets."""

from cube.views.design.document import write_design

__all__ = ["write_design"]
