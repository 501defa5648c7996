"""Noisy, self-organising transport networks, swept into labelled xarray cubes."""
