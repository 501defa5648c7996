"""What the views show, on made-up numbers whose answers are known."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cube
from cube.support.errors import InputError
from cube.views.axes import CellAxis
from cube.views.pictures import basemap
from cube.views.pictures.curves import cut_of
from cube.views.pictures.distributions import distribution_of
from cube.views.pictures.fronts import pareto_front
from cube.views.pictures.phase_diagrams import DISCONNECTED, NOT_SIGNIFICANT, load_plane
from cube.views.plotdata.cells import load_cells, tabulate


def made_up(change, I0=(1.0, 2.0, 4.0), alpha=(0.1, 0.2)):
    """r₀ = 10, and ⟨r⟩ = 10 + change (alpha, I0), with a spread of about 0.01."""
    r = np.full((len(alpha) + 1, len(I0), 8), np.nan)
    r[0, :, 0] = 10
    r[1:] = 10 + np.array(change, float)[..., None] + np.linspace(-0.01, 0.01, 8)
    coords = {"alpha": [0, *alpha], "I0": list(I0), "trajectory": range(8)}
    return xr.Dataset({"r": (tuple(coords), r)}, coords)


def test_uneven_cells_meet_halfway():
    axis = CellAxis.of("I0", [1, 2, 4, 5])
    assert not axis.log
    np.testing.assert_allclose(axis.edges, [0.5, 1.5, 3, 4.5, 5.5])


def test_log_spaced_values_get_a_log_axis_without_zero():
    axis = CellAxis.of("alpha", [0, 0.001, 0.01, 0.1])
    assert axis.log
    np.testing.assert_allclose(axis.edges, 10.0 ** np.array([-3.5, -2.5, -1.5, -0.5]))
    assert not CellAxis.of("alpha", np.linspace(0.0001, 0.003, 30)).log


@given(
    st.sets(st.integers(0, 10**7), min_size=1, max_size=30), st.sampled_from([None, True, False])
)
def test_every_value_lies_in_its_cell_and_ticks_are_few(numbers, log):
    axis = CellAxis.of("alpha", np.array(sorted(numbers)) / 1e6, log)
    assert (axis.edges[:-1] <= axis.values).all()
    assert (axis.values < axis.edges[1:]).all()
    assert 1 <= len(axis.ticks) <= 5
    assert len(set(axis.ticks.values())) == len(axis.ticks)


def test_zero_contour_lies_where_delta_changes_sign():
    plane = load_plane(made_up([[-2, -1, 3], [-2, -1, 3]]))
    I0, alpha = plane.zero_contour()
    np.testing.assert_allclose(I0[:-1], 2.5)
    assert sorted(alpha[:-1]) == [0.1, 0.2]
    assert plane.limits == pytest.approx((-3, 3))


def test_marks():
    ds = made_up([[0.001, 1, 1], [1, 1, np.nan]])
    ds["r"].loc[{"I0": 2, "alpha": 0.2, "trajectory": 3}] = 0
    plane = load_plane(ds)
    assert plane.not_significant.tolist() == [[True, False, False], [False, True, False]]
    assert plane.disconnected.tolist() == [[False, False, False], [False, True, False]]
    marks = {each.label: each for each in plane.picture().marks}
    assert marks[NOT_SIGNIFICANT].x[1] < marks[DISCONNECTED].x[0]
    assert load_plane(ds, statistic="connected").values[1, 1] == 7 / 8


def test_a_cut_baseline_is_marked_and_has_no_relative_change():
    ds = made_up(np.ones((2, 3)))
    ds["r"].loc[{"I0": 1, "alpha": 0, "trajectory": 0}] = 0
    assert load_plane(ds).disconnected.tolist() == [[True, False, False]] * 2
    assert load_plane(ds).limits == pytest.approx((-1, 1))
    np.testing.assert_allclose(load_plane(ds, statistic="relative").values[0], [np.nan, 10, 10])


def test_band_is_the_interval_of_significance():
    ds = made_up([[1, 2, 3], [4, 5, 6]])
    cut = cut_of(tabulate(load_cells(ds, {}), 0.9), "r", "delta", along="alpha", fixed_label=2)
    expected = cube.significance(ds, 0.9).sel(measure="r", I0=2)
    np.testing.assert_allclose(cut.values, [0, 2, 5])
    np.testing.assert_allclose([cut.low, cut.high], [expected.low, expected.high])


@pytest.mark.parametrize(("statistic", "floor"), [("mean", 0), ("delta", -10), ("relative", -100)])
def test_a_band_ends_where_the_measure_is_zero(statistic, floor):
    ds = made_up([[0, 0, 0], [0, 0, 0]])
    ds["r"].loc[{"alpha": 0.2}] = ds["r"].sel(alpha=0.2).where(ds["trajectory"] == 0, 0)
    cut = cut_of(tabulate(load_cells(ds, {})), "r", statistic, along="alpha", fixed_label=2)
    assert cut.low[-1] == pytest.approx(floor)
    assert cut.high[-1] - cut.values[-1] > cut.values[-1] - floor > 0


def test_without_a_baseline_there_is_a_mean_but_no_delta():
    ds = made_up([[1, 2, 3], [4, 5, 6]]).sel(alpha=0.1)
    cut = cut_of(tabulate(load_cells(ds, {})), "r", "mean", along="I0", fixed_label=None)
    np.testing.assert_allclose(cut.values, [11, 12, 13])
    assert (cut.low < cut.values).all()
    with pytest.raises(InputError, match="keep alpha = 0"):
        load_plane(ds)


def test_distribution_counts_every_trajectory():
    found = distribution_of(load_cells(made_up([[1, 2, 3], [4, 5, 6]]), {}), "r", 0.2)
    np.testing.assert_allclose(found.shares.sum(axis=0), 100)
    np.testing.assert_allclose([found.mean, found.noiseless], [[14, 15, 16], [10, 10, 10]])
    assert found.bins[0] < 10


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(0, 6)), min_size=1, max_size=20))
def test_pareto_front_is_what_nothing_dominates(points):
    best = {
        (c, r)
        for c, r in points
        if r and not any(d <= c and s >= r and (d, s) != (c, r) for d, s in points)
    }
    front = pareto_front(*np.array(points, float).T)
    assert sorted(itertools.compress(points, front)) == sorted(best)


def test_all_of_tokyo_is_named_but_few_of_a_crowd():
    tokyo = cube.load_network("tokyo")
    assert set(basemap.place_names(tokyo, 1 / 50).text) == set(tokyo.node_name[tokyo.terminals])
    crowd = cube.grid_network(10, 10, list(itertools.product(range(10), repeat=2)))
    assert 0 < len(basemap.place_names(crowd, 1 / 50).text) <= 15


def test_no_cell_reaches_down_to_zero_noise():
    assert CellAxis.of("alpha", [0.0005, 0.001, 0.002, 0.003]).edges[0] == 0.00025
    assert CellAxis.of("alpha", [0.001, 0.01], log=False).edges[0] == 0.0005


def test_a_disconnected_cell_bends_no_contour_and_sets_no_scale():
    ds = made_up(np.ones((2, 3)))
    ds["r"].loc[{"I0": 4, "alpha": 0.2, "trajectory": [2, 3]}] = 0
    assert load_plane(ds).values[1, 2] < 0
    assert not len(load_plane(ds).zero_contour()[0])
    assert load_plane(ds, statistic="std").limits[1] < 0.01
    ds["r"].loc[{"I0": 1, "alpha": 0, "trajectory": 0}] = 0
    found = distribution_of(load_cells(ds, {}), "r", 0.2)
    assert found.bins[0] > 9.9
    assert found.picture().marks[-1].x.tolist() == [1, 4]
    assert np.isnan(found.noiseless[0])


def test_the_marks_of_a_fine_map_fit_their_cells_and_can_be_seen():
    plane = load_plane(made_up(np.zeros((20, 60)), 1 + np.arange(60.0), 1 + np.arange(20.0)))
    warnings = [
        each for each in plane.picture().marks if each.label in (NOT_SIGNIFICANT, DISCONNECTED)
    ]
    assert len(warnings) == 2
    for points in warnings:
        assert 2 <= points.size <= 400 / 60
        assert points.color != "white"
