"""The explorer's logic, without a browser."""

import shutil
import socket

import numpy as np
import pytest

import cube
from cube.cli import main
from cube.sweep.store.location import Location
from cube.views.explorer.app import NOISELESS, Explorer
from cube.views.explorer.following import Reading


def explorer_of(store):
    return Explorer(Reading.of(Location.of(store)))


def column(chart, name, key):
    return chart.figure.select_one({"name": name}).data[key]


@pytest.mark.usefixtures("no_simulation")
def test_a_thinned_cube_offers_only_stored_networks(thinned_store):
    app = explorer_of(thinned_store)
    assert app.trajectory.values == [0, NOISELESS]
    assert "only some trajectories" in app.network_text.object
    app.filter.value = "deterministic"
    assert "does not keep this relaxed state" in app.network_text.object
    assert app.level.disabled
    assert len(column(app.network, "backbone", "x0")) == 0
    assert column(app.histogram, "bars", "share").sum() == 100


def test_the_slider_is_the_filters_constant(tiny_store, tiny, odd_name):
    app = explorer_of(tiny_store)
    assert app.level.value == 0.25
    app.activation.value = odd_name
    assert (app.level.value, app.I0.values, app.alpha.values) == (0.3, [0.3, 0.6], [0.005])
    app.filter.value, app.trajectory.value = "cutoff", NOISELESS
    app.level.value = 0.5
    run = tiny.sel(activation=odd_name, I0=app.I0.value, alpha=0, trajectory=0)
    mask = cube.backbone(run, "cutoff", threshold=0.5)
    assert len(column(app.network, "backbone", "x0")) == mask.sum()


def test_it_follows_growth_and_keeps_the_users_choices(tiny_sweep, tiny_store, tmp_path):
    store = shutil.copytree(tiny_store, tmp_path / "growing.zarr")
    app = explorer_of(store)
    app.pick(0.4, 0.002)
    app.trajectory.value, app.level.value = 3, 0.2
    assert not app.reading.is_stale()
    more = {"activation": "two_norm", "I0": 0.15, "alpha": 0.002, "trajectories": 4}
    cube.lazy_cube(tiny_sweep | {"grid": [*tiny_sweep["grid"], more]}, store)
    app.follow()
    assert app.I0.values == [0.1, 0.15, 0.2, 0.4]
    assert np.isfinite(column(app.plane, "cells", "value")).sum() == 9
    choices = app.I0, app.alpha, app.trajectory, app.level
    assert [each.value for each in choices] == [0.4, 0.002, 3, 0.2]
    app.pick(0.15, 0.01)
    assert "not in the sweep" in app.cell_text.object

    shutil.rmtree(store)
    app.follow()
    assert "there is no cube" in app.heading.object


def test_a_noiseless_cube_shows_means(tiny_sweep, tmp_path):
    grid = {"activation": "relu", "I0": [0.001, 0.01, 0.1, 1]}
    cube.lazy_cube(tiny_sweep | {"grid": grid}, tmp_path / "quiet.zarr")
    app = explorer_of(tmp_path / "quiet.zarr")
    assert (app.statistic.value, app.alpha.values) == ("mean", [0])
    np.testing.assert_allclose(column(app.plane, "cells", "left"), [-3.5, -2.5, -1.5, -0.5])


def test_bad_input_is_refused(tiny_store, tmp_path, capsys):
    assert main(["explore", str(tmp_path / "none")]) == 2
    assert "there is no cube" in capsys.readouterr().err
    assert main(["explore", str(tiny_store), "--port", "70000"]) == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["explore", str(tiny_store), "--port", str(taken.getsockname()[1])]) == 2
    assert "choose another --port" in capsys.readouterr().err
