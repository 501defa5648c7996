"""Whatever xarray appends to a store, every result stays under its own labels."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cube
from cube.sweep.store import overwritten
from tests.sweeps import files, loaded, small

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYS = {"filters": ["cutoff", "deterministic"], "times": [1], "dynamics": {"t_end": 2}}
PARTS = {
    "the whole cube": lambda ds: ds,
    "all but the networks": lambda ds: ds.drop_vars(["conductivity", "relaxed_conductivity"]),
    "the graph alone": lambda ds: ds.drop_vars(set(ds) - {"thrift"}),
    "one measure": lambda ds: ds[["c", "thrift"]],
    "the networks": lambda ds: ds[["conductivity", "thrift"]],
}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """A store whose activations and I0 are both in another order than they are shown in."""
    store = tmp_path_factory.mktemp("grown")
    first = {"activation": "two_norm", "I0": [0.5, 0.9], "trajectories": 2}
    second = {"activation": "hill_2", "I0": [0.3, 0.5], "trajectories": 1}
    for grid in first, second:
        cube.lazy_cube(small(grid, **KEYS), store).compute(scheduler="synchronous")
    ds = loaded(store)
    return store, ds.assign(thrift=ds.c * ds.I0)


@pytest.fixture
def store(grown, tmp_path):
    return shutil.copytree(grown[0], tmp_path / "a")


def assert_mended(store, expected):
    cube.lazy_cube(None, store)
    xr.testing.assert_equal(loaded(store), expected)
    plain = xr.open_zarr(store).sel(activation=expected.activation, I0=expected.I0)
    for name in expected:
        np.testing.assert_array_equal(plain[name], expected[name])


@pytest.mark.parametrize("part", PARTS)
def test_a_dataset_in_memory_may_be_written_over_a_store_that_grew(grown, store, part):
    PARTS[part](grown[1]).to_zarr(store, mode="a")
    xr.testing.assert_equal(loaded(store), grown[1])
    assert_mended(store, grown[1])


def test_a_cube_is_not_written_over_itself_while_it_is_read(grown, store):
    def results():
        return {path: data for path, data in files(store).items() if "conductivity" in path.parts}

    before = results()
    for _ in range(2):
        ds = cube.open_cube(store)
        with pytest.raises(cube.InputError, match="save your variable by itself"):
            ds.assign(thrift=ds.c * ds.I0).to_zarr(store, mode="a")
    assert results() == before
    ds = cube.open_cube(store)
    ds.assign(thrift=ds.c * ds.I0)[["thrift"]].to_zarr(store, mode="a")
    assert_mended(store, grown[1])


def test_a_dataset_from_before_never_reads_what_was_moved(grown, store):
    earlier = cube.open_cube(store)
    grown[1][["c", "thrift"]].to_zarr(store, mode="a")
    xr.testing.assert_equal(earlier.r, grown[1].r)
    with pytest.raises(cube.InputError, match="written over c"):
        earlier.c.compute()


def test_putting_back_may_be_stopped(grown, store, monkeypatch):
    def stop_half_way(location, name, stage):
        key = max(stage.sizes(f"{name}/c"))
        location.write(key, stage.read(key))
        raise KeyboardInterrupt

    grown[1].to_zarr(store, mode="a")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(overwritten, "_replace_chunks", stop_half_way)
        cube.lazy_cube(None, store)
    with pytest.raises(cube.InputError, match="written over conductivity"):
        loaded(store)
    assert_mended(store, grown[1])


def test_measures_whose_order_is_unknown_are_computed_again(grown, store):
    grown[1][["c", "thrift"]].to_zarr(store, mode="a")
    grown[1].thrift.to_zarr(store, mode="a")
    with pytest.raises(cube.InputError, match="written over c"):
        loaded(store)
    assert_mended(store, grown[1])


def test_what_xarray_wrote_in_the_stored_order_is_not_moved(grown, store):
    xr.open_zarr(store).compute().to_zarr(store, mode="a")
    cube.lazy_cube(None, store)
    grown[1][["thrift"]].to_zarr(store, mode="a")
    assert_mended(store, grown[1])


@pytest.mark.parametrize("names", [["thrift"], ["thrift", "conductivity", "r"]])
def test_a_variable_may_be_added_without_this_package(grown, store, names):
    ds = xr.open_zarr(store)
    ds.assign(thrift=ds.c * ds.I0)[names].to_zarr(store, mode="a")
    xr.testing.assert_equal(loaded(store), grown[1])
    assert_mended(store, grown[1])


@pytest.mark.parametrize("version", [1, 2, "2-vary", 3])
@pytest.mark.parametrize("read", [cube.open_cube, loaded])
def test_a_store_of_an_earlier_format_takes_a_variable(tmp_path, version, read):
    store = shutil.copytree(FIXTURES / f"format-{version}.zarr", tmp_path / "a")
    before, ds = files(store), read(store)
    assert files(store) == before
    expected = ds.assign(thrift=ds.r / ds.c).compute()
    (ds.r / ds.c).rename("thrift").to_zarr(store, mode="a")
    xr.testing.assert_equal(loaded(store), expected)
    cube.lazy_cube(None, store)
    xr.testing.assert_equal(loaded(store).thrift, expected.thrift)


def test_an_earlier_format_outlives_the_program_that_added_a_variable(tmp_path):
    store = shutil.copytree(FIXTURES / "format-3.zarr", tmp_path / "a")
    script = (
        "import cube, sys; c = cube.open_cube(sys.argv[1]).c.compute();"
        "c.rename('thrift').to_zarr(sys.argv[1], mode='a')"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", script, store], check=True)
    expected = loaded(FIXTURES / "format-3.zarr")
    xr.testing.assert_equal(loaded(store), expected.assign(thrift=expected.c))


def test_another_cube_at_the_path_never_gets_the_earlier_ones_root(tmp_path):
    store = shutil.copytree(FIXTURES / "format-3.zarr", tmp_path / "a")
    part = loaded(store).isel(I0=[0])
    part.to_zarr(store, mode="w")
    xr.testing.assert_equal(loaded(store), part)
