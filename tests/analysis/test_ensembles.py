import numpy as np
import pytest
import xarray as xr

import cube
from tests.synthetic import cube_of

NAN = np.nan
DS = cube_of([[[1, 3, 0, NAN], [NAN] * 4], [[0.1] * 4, [5, NAN, NAN, NAN]]], r0=[2, 0.1])


def plane(array):
    return array.squeeze(["filter", "activation"]).transpose("I0", "alpha", ...).values


@pytest.mark.parametrize("ds", [DS, DS.chunk(trajectory=3, I0=1)], ids=["numpy", "dask"])
def test_delta_counts_zeros_and_skips_what_is_not_computed(ds):
    delta = cube.delta(ds)
    assert delta.r.dims == ("filter", "activation", "I0", "alpha")
    assert set(delta.dims) == set(delta.r.dims)
    assert (delta.r.chunks is None) == (ds.r.chunks is None)
    np.testing.assert_array_equal(plane(delta.r), [[0, 4 / 3 - 2, NAN], [0, 0, 4.9]])
    np.testing.assert_allclose(plane(delta.connected), [[1, 2 / 3, NAN], [1, 1, 1]])
    np.testing.assert_array_equal(plane(delta["count"]), [[1, 3, 0], [1, 4, 1]])


def test_delta_options():
    connected = cube.delta(DS, connected_only=True)
    assert (plane(connected.c)[0, 1], plane(connected["count"])[0, 1]) == (0, 2)
    assert plane(connected.connected)[0, 1] == pytest.approx(2 / 3)
    assert plane(cube.delta(DS, relative=True).r)[0, 1] == pytest.approx(-1 / 3)
    one = DS.sel(filter="disparity", activation="relu", I0=2)
    assert cube.delta(one).r.values.tolist() == [0, 0, 4.9]
    with pytest.raises(cube.InputError, match="keep alpha = 0"):
        cube.delta(DS.isel(alpha=[1, 2]))


def test_statistics():
    r = cube.statistics(DS).r
    std = np.std([1, 3, 0], ddof=1)
    np.testing.assert_allclose(plane(r)[0], [[2, 0, 0], [4 / 3, std, std / 3**0.5], [NAN] * 3])
    np.testing.assert_array_equal(plane(r)[1], [[0.1, 0, 0], [0.1, 0, 0], [5, NAN, NAN]])


def test_distribution():
    Pi = cube.distribution(DS, "r", [0, 2, 5])
    assert Pi.r.values.tolist() == [1, 3.5]
    np.testing.assert_allclose(plane(Pi)[:, 1:], [[[2 / 3, 1 / 3], [NAN] * 2], [[1, 0], [0, 1]]])
    np.testing.assert_allclose(plane(cube.distribution(DS.chunk(trajectory=1)))[1].sum(-1), 1)


def test_summary_is_tidy():
    table = cube.summary(DS)
    assert list(table)[:7] == ["filter", "activation", "I0", "alpha", "count", "connected", "r"]
    assert table["count"].tolist() == [1, 3, 1, 4, 1]
    assert table["delta_sigma"].tolist() == pytest.approx([0, -2 / 3, 0, 0, 4.9])


def test_compare_adds_a_dimension_over_the_union_of_axes():
    other = cube_of([[[4, 6]]], r0=1)
    both = cube.compare({"first": DS, "second": other}, dim="layout")
    delta = cube.delta(both).r
    xr.testing.assert_equal(delta.sel(layout="first", drop=True), cube.delta(DS).r)
    np.testing.assert_array_equal(plane(delta.sel(layout="second")), [[0, 4, NAN], [NAN] * 3])
    assert cube.summary(both)["layout"].tolist() == ["first"] * 5 + ["second"] * 2


@pytest.mark.parametrize("reduction", [cube.delta, cube.statistics])
def test_a_cell_alone_gives_what_it_gives_among_empty_ones(reduction):
    whole = reduction(DS)
    for I0 in DS.I0.values:
        xr.testing.assert_identical(reduction(DS.sel(I0=I0)), whole.sel(I0=I0))
    empty = cube.statistics(DS.isel(I0=0, alpha=2, filter=0, activation=0))
    assert (int(empty["count"]), empty.r.isnull().all().item()) == (0, True)
