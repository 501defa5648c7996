"""The sweep file, its plan, the Zarr store, and filling it on Dask."""

from cube.sweep.building import build
from cube.sweep.lazy import lazy_cube
from cube.sweep.reading import open_cube
from cube.sweep.spec import load_sweep

__all__ = ["build", "lazy_cube", "load_sweep", "open_cube"]
