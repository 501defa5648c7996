"""The cube that ships with the package."""

import numpy as np
import pytest
import xarray as xr

import cube
from cube.sweep.store.location import Location
from cube.sweep.store.thinning import thin
from scripts.make_sample import recut
from tests.sweeps import loaded


def test_the_sample_is_small_complete_and_closed():
    assert sum(Location.of("sample").sizes().values()) <= 3_000_000
    ds = cube.open_cube("sample")
    assert set(np.unique(ds.status)) == {0, 2}
    assert (ds.r.sel(filter="disparity").notnull() == (ds.status == 2)).all()
    with pytest.raises(cube.InputError, match="keeps only some conductivities"):
        cube.build(None, "sample")


def test_a_noiseless_cell_of_the_sample_is_recomputed():
    stored = cube.open_cube("sample").sel(activation="hill_2", I0=0.03, alpha=0, trajectory=0)
    run = cube.simulate("tokyo", "hill_2", 0.03).isel(trajectory=0)
    np.testing.assert_allclose(stored.conductivity, run.conductivity, atol=1e-5)
    for name in ("disparity", "cutoff"):
        again = cube.measures(run, cube.backbone(run, name))
        xr.testing.assert_allclose(again, stored[list(again)].sel(filter=name), rtol=1e-10)


def test_thinning_keeps_all_measures_and_the_first_trajectories(undisturbed, expected, tmp_path):
    thin(Location.of(undisturbed), Location.of(tmp_path))
    first = expected.conductivity.where(expected.trajectory == 0)
    xr.testing.assert_equal(loaded(tmp_path), expected.assign(conductivity=first))


def test_cutting_the_sample_again_never_loses_it(undisturbed, tmp_path):
    recut(Location.of(undisturbed), sample := tmp_path / "sample.zarr")
    before = loaded(sample)
    with pytest.raises(cube.InputError):
        recut(Location.of(tmp_path / "mistyped.zarr"), sample)
    recut(Location.of(sample), sample)
    xr.testing.assert_identical(loaded(sample), before)
    assert list(tmp_path.iterdir()) == [sample]
