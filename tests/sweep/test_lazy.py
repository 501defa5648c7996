import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import cube
from cube.sweep.fill import tasks
from cube.sweep.store import lease
from cube.sweep.store.files.location import Location
from tests.sweeps import SIZE, assert_same_results, loaded, run, small

CELL = {"activation": "hill_2", "I0": 0.3, "alpha": 0.02}


def done(store):
    return int((loaded(store).status == 2).sum())


def test_a_slice_simulates_only_its_chunks_on_the_client(tmp_path, client, expected):
    ds = cube.lazy_cube(small(), store := tmp_path / "lazy")
    assert done(store) == 0
    tail = ds.conductivity.sel(CELL).isel(trajectory=17).compute(scheduler=client)
    xr.testing.assert_equal(tail, expected.conductivity.sel(CELL).isel(trajectory=17))
    assert done(store) == 2
    delta = cube.delta(ds).sel(CELL).compute(scheduler=client)
    xr.testing.assert_equal(delta, cube.delta(expected).sel(CELL))
    assert done(store) == 19
    assert run(small(), store, client).simulated == SIZE - 19
    assert_same_results(store, expected)


def test_each_trajectory_is_simulated_once_and_relaxed_only_on_request(
    tmp_path, monkeypatch, expected
):
    runs, real = [], tasks.TaskStates._simulate

    def counting(batch, name, rows):
        runs.extend([name] * len(rows))
        return real(batch, name, rows)

    monkeypatch.setattr(tasks.TaskStates, "_simulate", counting)
    ds = cube.lazy_cube(small(filters=["disparity", "deterministic"]), tmp_path / "lazy")
    names = ["conductivity", "r", "sigma", "c"]
    for _ in range(2):
        found = ds[names].sel(filter="disparity").compute(scheduler="threads")
        xr.testing.assert_equal(found, expected[names].sel(filter="disparity"))
        assert runs == ["conductivity"] * SIZE
    cell = ds.sel(CELL).compute(scheduler="threads")
    assert runs[SIZE:] == ["relaxed_conductivity"] * 18
    assert np.isfinite(cell.r).all()
    assert np.isfinite(cell.relaxed_conductivity).all()


def test_a_lazy_cube_outlives_growth_but_not_other_filter_constants(tmp_path, client, expected):
    cube.lazy_cube(small({"I0": 0.5}), store := tmp_path / "lazy")
    ds = cube.lazy_cube(small(), store)
    cube.lazy_cube(small({"I0": 0.4, "trajectories": 40}, filters=["deterministic"]), store)
    xr.testing.assert_equal(ds.r.compute(scheduler=client), expected.r)
    cube.lazy_cube(small(filter={"offset": 0.1}), store)
    with pytest.raises(cube.InputError, match="call lazy_cube again"):
        ds.r.sel(CELL).compute()


def test_a_lazy_cube_is_refused_while_a_build_runs(tmp_path):
    ds = cube.lazy_cube(small(), tmp_path / "lazy")
    with (
        lease.hold(Location.of(tmp_path / "lazy")),
        pytest.raises(cube.InputError, match="being built"),
    ):
        ds.r.sel(CELL).compute(scheduler="synchronous")


@pytest.mark.slow
def test_threads_leave_the_users_blas_as_it_was(tmp_path):
    """In a new process, since it matters which thread is the first to set a limit."""
    script = f"""
import cube, scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from tests.sweeps import small
def counts():
    return {{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}}
def spy(Q):
    seen.append(counts() if Q.size % 72 == 0 and len(seen) % 50 == 0 else None)
    return Q
seen, before = [], counts()
grid = {{"activation": "spy", "I0": list(range(1, 9)), "trajectories": 1}}
ds = cube.lazy_cube(small(grid), {str(tmp_path)!r}, activations={{"spy": spy}})
for I0 in range(1, 9, 2):
    ds.r.sel(I0=[I0, I0 + 1]).compute(scheduler="threads", num_workers=4)
    assert counts() == before == {{2}}, counts()
assert {{1}} in seen and {{2}} not in seen
with threadpool_limits(1):
    assert counts() == {{1}}
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", script], env=env, check=False).returncode == 0
