"""Time and memory follow what is planned or asked for, and not a cube's empty places."""

import numpy as np
import pytest
import xarray as xr
from dask.blockwise import Blockwise
from pandas.testing import assert_frame_equal

import cube
from cube.analysis import sparse
from cube.sweep.store import reading
from tests.sweeps import small


@pytest.fixture
def listed(monkeypatch):
    """How many keys Dask has listed, for each blockwise layer that it was asked about."""
    counts, real = [0], Blockwise.get_output_keys
    monkeypatch.setattr(
        Blockwise, "get_output_keys", lambda layer: counts.append(len(keys := real(layer))) or keys
    )
    return counts


def test_a_slice_of_a_lazy_cube_lists_no_task_of_the_rest(tmp_path, listed):
    grid = {"I0": [0.3, 0.5, 0.7], "alpha": [0.01, 0.02, 0.03], "trajectories": 2000}
    keys = {"filters": ["cutoff", "deterministic"], "times": [1], "dynamics": {"t_end": 2}}
    lazy = cube.lazy_cube(small(grid, **keys), tmp_path)
    place = {"activation": 0, "I0": slice(1, 3), "alpha": slice(1, 3), "trajectory": slice(3)}
    part = lazy.isel(place).compute(scheduler="synchronous")
    assert max(listed) < 100
    assert part.relaxed_conductivity.notnull().all()
    stored = cube.open_cube(tmp_path)
    xr.testing.assert_equal(part.drop_vars("status"), stored.isel(place).drop_vars("status"))
    assert (stored.status == 2).sum() == 4 * 16


def test_a_stored_cube_has_few_chunks_however_many_places(tmp_path, monkeypatch):
    lazy = cube.lazy_cube(small({"trajectories": 2000}), tmp_path)
    one = {"activation": 0, "I0": 0, "alpha": 1, "trajectory": 1300}
    simulated = lazy.conductivity.isel(one).compute()
    assert cube.open_cube(tmp_path).conductivity.data.npartitions == 8 * 125
    monkeypatch.setattr(reading, "_MOST_CHUNKS", 40)
    stored = cube.open_cube(tmp_path).conductivity
    assert stored.data.npartitions == 40
    assert stored.isel(one).equals(simulated)


ANALYSES = {
    "summary": cube.summary,
    "summary at equal cost": lambda ds: cube.summary(ds, equal_cost=True),
    "significance": lambda ds: cube.significance(ds, connected_only=True),
    "resonances": lambda ds: cube.resonances(ds, equal_cost=True),
    "difference": lambda ds: cube.difference(ds, gain=True, activation=("a", "b")),
    "topologies": cube.topologies,
}


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("random_starts", [False, True])
def test_an_analysis_by_parts_is_that_of_the_whole(monkeypatch, analysis, random_starts):
    rng = np.random.default_rng(1)
    lengths = np.array([[1, 3, 0, 2], [0, 0, 0, 0], [1, 4, 30, 3], [1, 0, 2, 5]])
    if random_starts:
        lengths[:, 0] = lengths.max(axis=1)
    coords = {"activation": ["a", "b"], "I0": [1.0, 2, 3, 4], "alpha": [0, 0.1, 0.2, 0.3]}
    coords["trajectory"] = range(40)
    ds = xr.Dataset(
        {y: (list(coords), rng.integers(0, 6, (2, 4, 4, 40)) / 10) for y in ("r", "sigma", "c")},
        coords,
    )
    ds = ds.assign(r=ds.r * (1 + 20 * ds.alpha), c=ds.c + ds.I0)
    ds = ds.where(ds.trajectory < xr.DataArray(lengths, dims=["I0", "alpha"]))
    whole = ANALYSES[analysis](ds)
    monkeypatch.setattr(sparse, "MOST_VALUES", 100)
    assert max(part.r.size for part in sparse.filled_parts(ds)) == 2 * 2 * 30
    check = xr.testing.assert_allclose if isinstance(whole, xr.Dataset) else assert_frame_equal
    check(ANALYSES[analysis](ds.chunk()), whole)


def test_what_needs_every_place_in_memory_drops_the_empty_end_or_refuses(expected, monkeypatch):
    ds = expected[["r", "sigma", "c"]].reindex(trajectory=range(500)).chunk()
    monkeypatch.setattr(sparse, "MOST_PLACES", expected.r.size)
    assert cube.compare({"one": ds}).sizes["trajectory"] == 18
    monkeypatch.setattr(sparse, "MOST_PLACES", 50)
    with pytest.raises(cube.InputError, match="72 places of each measure, above the limit of 50"):
        cube.plot.phase_diagram(ds, activation="hill_2", filter="cutoff")


def test_a_long_cell_is_read_to_its_last_result(tmp_path):
    lazy = cube.lazy_cube(small({"trajectories": 2000}), tmp_path)
    last = lazy.c.isel(activation=0, I0=0, alpha=1, trajectory=1300).compute()
    stored = cube.open_cube(tmp_path).c.compute()
    assert stored.isel(activation=0, I0=0, alpha=1, trajectory=1300).equals(last)
    assert stored.count() == 2 * 16
