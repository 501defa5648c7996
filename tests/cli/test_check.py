"""`cube check`, and the paired runs behind it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cube
from cube.cli import main
from cube.sweep.fill.paired import paired_check, relative_bias
from tests.graphs import network_of
from tests.sweeps import small, written

DYNAMICS = {"t_end": 30, "t_exact": 10}


def sweep(grid=None, **keys):
    return small({"alpha": [0.002, 0.02]} | (grid or {}), **{"dynamics": DYNAMICS} | keys)


def test_the_figures_are_those_of_two_ensembles_compared_by_hand():
    given = sweep({"activation": "two_norm", "I0": 0.3, "alpha": 0.05}, seed=3)
    given["filters"] = ["cutoff", "deterministic"]
    rows = paired_check(
        cube.load_sweep(given).members[0], ["solve_every"], trajectories=40, workers=2
    )
    runs = [
        cube.simulate(given["network"], "two_norm", 0.3, 0.05, 40, 3, solve_every=k, **DYNAMICS)
        for k in (1, 10)
    ]
    for name in given["filters"]:
        row = rows.query("alpha > 0 and filter == @name").iloc[0]
        masks = [cube.backbone(run, name) for run in runs]
        plain, held = (cube.measures(*each).c.values for each in zip(runs, masks, strict=True))
        assert row.equal == (masks[0] == masks[1]).all("edge").sum()
        assert row.c == pytest.approx(held.mean() / plain.mean() - 1)
    assert 0 < rows.equal[rows.alpha > 0].iloc[0] < 40


@given(seed=st.integers(0, 10**6), count=st.integers(2, 30))
def test_the_interval_is_that_of_a_paired_t_test(seed, count):
    without, with_it = np.random.default_rng(seed).uniform(1, 2, (2, count, 3))
    bias, reach = relative_bias(without, with_it)
    interval = np.array(stats.ttest_rel(with_it, without).confidence_interval())
    np.testing.assert_allclose([bias - reach, bias + reach], interval / without.mean(axis=0))


def test_a_measure_that_is_zero_without_the_shortcut_still_shows_its_bias():
    bias, _ = relative_bias(np.zeros((2, 2)), np.array([[0, 3.0], [0, 1]]))
    assert bias.tolist() == [0, 1]


def test_cells_run_from_the_noisiest_to_the_quietest_with_their_baselines():
    given = sweep({"activation": "hill_2", "I0": [0.3, 0.4, 0.5]}, filters="cutoff")
    rows = paired_check(cube.load_sweep(given).members[0], ["float32"], cells=2, trajectories=7)
    cells = rows[["I0", "alpha", "pairs"]].to_numpy().tolist()
    assert cells == [[0.3, 0, 1], [0.3, 0.02, 7], [0.5, 0, 1], [0.5, 0.002, 7]]


def test_runs_that_fall_back_or_fail_are_counted():
    bridged = network_of([(0, 1, 1), (1, 2, 1), (2, 3, 1)], [(0, 1, 1), (2, 3, 1), (0, 3, 0.05)])
    given = sweep({"activation": ["relu", "bad"], "I0": 0.1, "alpha": 1e-3}, network=bridged)
    loaded = cube.load_sweep(given, {"bad": lambda Q: np.where(Q > 0.05, np.nan, Q)})
    rows = paired_check(loaded.members[0], ["solve_every"]).query(
        "alpha > 0 and filter == 'cutoff'"
    )
    relu, bad = rows.itertuples()
    assert relu.run_again > 0
    assert (relu.pairs, bad.pairs, bad.failed, bad.verdict) == (15, 0, 15, "unclear")


def test_the_command_checks_both_shortcuts(tmp_path, capsys):
    (tmp_path / "own.py").write_text("import numpy\nf = numpy.tanh\n")
    path = written(tmp_path, sweep({"activation": "own", "I0": 0.3, "alpha": 0.002}))
    assert main(["check", path, "--activation", f"own={tmp_path}/own.py:f"]) == 0
    out = capsys.readouterr().out
    assert "solve_every = 10:" in out
    assert "float32:" in out
    assert out.count("Every bias is within 1 %") == 2


def test_the_command_checks_the_chosen_member(tmp_path, capsys):
    vary = {"k": {"set": "dynamics.solve_every", "values": [2, 5]}}
    path = written(tmp_path, sweep({"activation": "hill_2", "I0": 0.3, "alpha": 0}, vary=vary))
    assert main(["check", path, "--only", "solve_every", "--member", "2"]) == 0
    out = capsys.readouterr().out
    assert "Member 2 of 2: k = 5." in out
    assert "solve_every = 5:" in out


def test_the_command_fails_on_a_bias(tmp_path, capsys):
    """Float32 stalls on steps this small: D never falls from D0, so no edge is pruned."""
    dynamics = {"t_end": 2e-4, "dt": 2e-8, "average": 2e-8}
    keys = {"dynamics": dynamics, "filters": ["cutoff"], "filter": {"threshold": 0.99999}}
    path = written(tmp_path, sweep({"activation": "two_norm", "I0": 0.3, "alpha": 0}, **keys))
    assert main(["check", path, "--only", "float32"]) == 1
    assert "Not safe" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "dynamics", "message"),
    [
        (["--cells", "0"], {}, "cells must be at least 1"),
        (["--trajectories", "1"], {}, "trajectories must be at least 2"),
        (["--trajectories", "1000000000"], {}, "fewer cells or trajectories"),
        (["--tolerance", "nan"], {}, "tolerance"),
        (["--member", "2"], {}, "--member must be from 1 to 1"),
        (["--workers", "0"], {}, "workers"),
        (["--solve-every", "21"], {}, "the largest allowed at dt = 0.05 is 20"),
        (["--solve-every", "1"], {}, "no shortcut"),
        ([], {"t_exact": 30}, "no effect"),
        ([], {"floor": 1e-20}, "floor must be at least 1e-15 in float32"),
    ],
)
def test_bad_input(options, dynamics, message, tmp_path, capsys):
    assert main(["check", written(tmp_path, sweep(dynamics=DYNAMICS | dynamics)), *options]) == 2
    assert message in capsys.readouterr().err
