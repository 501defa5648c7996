"""The cube that ships with the package."""

import numpy as np
import pytest
import xarray as xr

import cube
from cube.sweep.store.location import Location


def test_the_sample_is_small_complete_and_closed():
    assert Location.of("sample").size() <= 3_000_000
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
