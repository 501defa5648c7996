"""Values go by their labels: no result depends on an order, a name, or when a slice is taken."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cube
from tests.strategies import networks
from tests.sweeps import filled

seeds = st.integers(0, 999)
NETWORK = cube.grid_network(5, 5, [(0, 0), (4, 1), (2, 4)])


def in_memory_cube(network):
    """Over (alpha, trajectory), where α = 0 has one run as in a store."""
    cells = [
        cube.simulate(network, "hill_2", 1, alpha, count, t_end=10)
        for alpha, count in ((0, 1), (0.01, 5), (0.03, 5))
    ]
    ds = xr.concat(cells, "alpha", ["conductivity"], "minimal", "override", join="outer")
    ds = ds.drop_vars(set(ds.data_vars) - {"conductivity"})
    return ds.expand_dims("activation")


def shuffled(ds, seed, *dims):
    rng = np.random.default_rng(seed)
    return ds.isel({dim: rng.permutation(ds.sizes[dim]) for dim in dims})


def assert_same(one, other):
    one = one.reindex_like(other)
    xr.testing.assert_allclose(one.reset_coords(drop=True), other.reset_coords(drop=True), 1e-9)


@settings(max_examples=5)
@given(networks(), seeds)
def test_the_order_of_edges_and_labels_changes_nothing(network, seed):
    ds, dims = in_memory_cube(network), ("edge", "alpha", "trajectory")
    mask, mixed = cube.backbone(ds), shuffled(ds, seed, *dims)
    expected = cube.measures(ds, extra="dissipation")
    for result, backbones in ((mixed, None), (mixed, mask), (ds, shuffled(mask, seed, *dims))):
        assert_same(cube.measures(result, backbones, extra="dissipation"), expected)
    measures = shuffled(expected, seed, "alpha", "trajectory")
    assert_same(cube.significance(measures), cube.significance(expected))


@settings(max_examples=5)
@given(networks(), st.sampled_from([0, 0.01, 0.03]))
def test_a_slice_may_be_taken_before_or_after(network, alpha):
    ds = in_memory_cube(network)
    mask, whole = cube.backbone(ds), cube.measures(ds)
    part = {"alpha": sorted({0, alpha})}
    assert_same(cube.delta(cube.measures(ds.sel(part))), cube.delta(whole).sel(part))
    assert_same(cube.measures(ds.sel(alpha=alpha)), whole.sel(alpha=alpha))
    assert_same(cube.measures(ds, mask.sel(alpha=alpha)), whole.sel(alpha=alpha))
    # A mask that has lost a label still knows what was not computed.
    bare = cube.measures(ds, mask.squeeze("activation", drop=True))
    assert_same(bare, whole.squeeze("activation"))
    noiseless = cube.measures(ds, mask.sel(alpha=0, drop=True))
    assert_same(noiseless, whole.sel(alpha=0))


def tables(ds):
    yield lambda: cube.topologies(ds)
    yield lambda: cube.summary(ds)
    yield lambda: cube.resonances(ds)
    yield lambda: cube.front_gaps(ds)
    yield lambda: cube.delta(ds, equal_cost=True).to_dataframe().reset_index()
    yield lambda: cube.settling(ds).to_dataframe().reset_index()


@settings(max_examples=2)
@given(networks())
def test_a_dimension_of_any_name_gives_the_same_result_or_a_refusal(network):
    runs = [
        cube.measures(cube.simulate(network, "hill_2", 1, alpha, 4, t_end=4, snapshots=[2, 4]))
        for alpha in (0, 0.03)
    ]
    one = xr.concat(runs, "alpha", coords="minimal", compat="override").expand_dims("I0")
    ds = cube.compare({"a": one, "b": 2 * one}, "replica")
    every = [table() for table in tables(ds)]
    for name in "cell", "variable", "noiseless_run", "problem", "share", "r_std":
        for expected, renamed in zip(every, tables(ds.rename(replica=name)), strict=True):
            with pytest.raises(cube.InputError) if name in expected else contextlib.nullcontext():
                result = renamed().rename(columns={name: "replica"})
                pd.testing.assert_frame_equal(result, expected, obj=name)


@pytest.fixture(scope="module")
def run():
    return cube.simulate(NETWORK, "hill_2", 0.5, 0.02, 3, t_end=10)


def test_a_mask_from_a_series_goes_by_the_names_of_its_nodes(run):
    one = run.isel(trajectory=0)
    ends = [NETWORK.node_name[end] for end in (NETWORK.v, NETWORK.u)]
    series = pd.Series(cube.backbone(one).values, pd.MultiIndex.from_arrays(ends)).sort_index()
    assert_same(cube.measures(one, xr.DataArray(series, dims="edge")), cube.measures(one))


def test_a_mask_of_other_edges_is_refused(run):
    mask = cube.backbone(run)
    with pytest.raises(cube.InputError, match="not those of network"):
        cube.measures(run, mask.assign_coords(u=mask.u + 1))


def test_a_measure_named_like_a_column_of_the_summary_is_refused(run):
    ds = cube.measures(in_memory_cube(NETWORK), extra={"delta_r": lambda run: 9.0})
    with pytest.raises(cube.InputError, match="'delta_r'; rename"):
        cube.summary(ds)


@pytest.mark.parametrize(
    "name", ["flow", "conductivity", "backbone", "network.length", "network.terminals"]
)
def test_a_users_measure_can_change_nothing(run, name):
    def spoil(run):
        for step in name.split("."):
            run = getattr(run, step)
        run[:] = 0

    with pytest.raises(cube.InputError, match="read-only"):
        cube.measures(run, extra={"spoil": spoil})
    assert NETWORK.length.flags.writeable


def test_a_history_settles_when_its_cube_does(tmp_path):
    grid = {"activation": "hill_2", "I0": 0.5, "alpha": 0.02, "trajectories": 4}
    keys = {"network": NETWORK, "dynamics": {"t_end": 20}, "times": [1, 2, 5, 10], "grid": grid}
    ds = filled(tmp_path / "a", **keys)
    expected = cube.settling(ds)
    assert (expected == 20).any()
    xr.testing.assert_equal(cube.settling(cube.history(ds)), expected)
    part = {"alpha": 0.02, "trajectory": [3, 1]}
    xr.testing.assert_equal(cube.settling(cube.history(ds).sel(part)), expected.sel(part))
