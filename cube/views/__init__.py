"""Figures, the explorer, the report, and files for other programs."""
