"""The paper's claims, each with its effect sizes and a verdict that a stated rule derives."""

from cube.views.report.document import assess, write_report

__all__ = ["assess", "write_report"]
