"""The paper's claims, each with its effect sizes and a verdict that a stated rule derives."""

from cube.claims.assessment import assess

__all__ = ["assess"]
