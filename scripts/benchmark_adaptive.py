"""Trajectories that adaptive filling saves against a fixed count with the same worst-cell error."""

import tempfile
from pathlib import Path

import xarray as xr

import cube
from cube.sweep.fill.cluster import connect

TOWNS = [(0, 0), (8, 1), (4, 4), (1, 7), (7, 8), (5, 1)]
RULE = {"min": 16, "max": 400, "error": 0.005}


def worst_error(ds: xr.Dataset) -> float:
    stats = cube.statistics(ds).r
    return float((stats.sel(statistic="sem") / stats.sel(statistic="mean", alpha=0)).max())


def main() -> None:
    grid = {"activation": "hill_2", "I0": [0.3, 0.4, 0.5, 0.6, 0.8], "alpha": [0.001, 0.003, 0.01]}
    dynamics = {"t_end": 50, "precision": "float32"}
    sweep = {"network": cube.grid_network(9, 9, TOWNS), "dynamics": dynamics}
    with tempfile.TemporaryDirectory() as folder, connect(None, None) as client:
        store = Path(folder, "cube.zarr")
        adaptive = cube.build(
            sweep | {"grid": grid | {"trajectories": RULE}}, store, client
        ).compute()
        counts = cube.delta(adaptive)["count"].isel(alpha=slice(1, None))
        most = int(counts.max())
        fixed = cube.build(sweep | {"grid": grid | {"trajectories": most}}, store, client).compute()
    error = worst_error(adaptive)
    steps = range(16, most + 1, 16)
    errors = {n: worst_error(fixed.isel(trajectory=slice(n))) for n in steps}
    needed = next((n for n in steps if errors[n] <= error), most)
    print(f"adaptive: {int(counts.sum()):,} trajectories, {int(counts.min())} to {most} a cell")
    print(f"worst standard error of Δr/r₀: {error:.2%}; fixed at {needed}: {errors[needed]:.2%}")
    total = needed * counts.size
    print(f"fixed: {total:,}; saving: {1 - int(counts.sum()) / total:.0%}")


if __name__ == "__main__":
    main()
