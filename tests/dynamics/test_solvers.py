import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cube
from cube.dynamics.activations import BUILT_IN
from cube.dynamics.backends.compiled import demands as arranging
from cube.dynamics.backends.compiled import norms, solver
from cube.dynamics.backends.compiled.norms import comparators
from cube.dynamics.backends.compiled.solver import make_solver
from cube.dynamics.ensemble import Label, evolve
from cube.dynamics.settings import Dynamics
from tests.graphs import compiled_flows, dense_activation, dense_flows, draws_of, random_network
from tests.sweeps import loaded

TOKYO_I0 = {"two_norm": 0.045, "hill_1.6": 0.02, "hill_2": 0.04, "relu": 0.004}


def dense_run(network, label, start, steps):
    """The model as written, under the package's noise."""
    D, noise = start, draws_of(label, network)
    for step in range(steps):
        f = dense_activation(label.activation, dense_flows(network, D, label.I0))
        xi = noise(step)
        D = np.maximum(D + 0.05 * (f - D) + label.alpha * np.sqrt(0.05) * xi, 1e-12)
    return D


def compare_all_three(network, name, I0, evolved, dense=True):
    label, last_state = Label(3, name, I0, 1e-3, 0), Dynamics(t_end=5, average=0.05)
    start = np.full(network.n_edges, 0.5)
    if evolved:
        long = Dynamics(t_end=40, average=0.05)
        start = evolve(network, BUILT_IN[name], long, [label._replace(alpha=0.0)])[0, 0]
        start[np.argsort(start)[: network.n_edges // 10]] = 1e-12
    compiled, scipy = (
        evolve(network, BUILT_IN[name], last_state, [label], solver=each, start=start)[0, 0]
        for each in ("compiled", "scipy")
    )
    assert np.abs(compiled - scipy).max() <= 1e-9 * scipy.max()
    if dense:
        expected = dense_run(network, label, start, 100)
        assert np.abs(compiled - expected).max() <= 1e-9 * expected.max()
        assert np.abs(scipy - expected).max() <= 1e-9 * expected.max()


@pytest.mark.slow
@pytest.mark.parametrize("evolved", [False, True], ids=["uniform", "evolved"])
@pytest.mark.parametrize("name", TOKYO_I0)
def test_solvers_agree_on_tokyo(name, evolved):
    # A dense run takes seconds, so one activation of each norm and start stands for the rest.
    dense = (name, evolved) in (("two_norm", False), ("hill_1.6", True))
    compare_all_three(cube.load_network("tokyo"), name, TOKYO_I0[name], evolved, dense)


@pytest.mark.parametrize("evolved", [False, True], ids=["uniform", "evolved"])
@pytest.mark.parametrize("demands", ["pairs", "list"])
@pytest.mark.parametrize("name", TOKYO_I0)
def test_solvers_agree_on_random_graphs(name, demands, evolved):
    compare_all_three(random_network(len(name), 40, 5, demands), name, 0.3, evolved)


def assert_flows(network, norm, precision, tolerance):
    """A full batch is right, and each of its lanes has the bits of a lone trajectory."""
    compiled = make_solver(network, norm, precision)
    rng = np.random.default_rng(0)
    D = (10 ** rng.uniform(-3, 0, (network.n_edges, compiled.lanes))).astype(precision)
    I0 = rng.uniform(0.1, 2, compiled.lanes)
    batch = compiled_flows(compiled, D, I0, precision)
    for lane in (0, compiled.lanes - 1):
        expected = np.linalg.norm(dense_flows(network, D[:, lane].astype(float), I0[lane]), norm, 1)
        assert np.abs(batch[:, lane] - expected).max() <= tolerance * expected.max()
        lone = compiled_flows(compiled, D[:, lane], I0[lane], precision)
        np.testing.assert_array_equal(lone[:, 0], batch[:, lane])
    return compiled


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-10), ("float32", 1e-4)])
@pytest.mark.parametrize(
    ("terminals", "demands", "norm", "method"),
    [
        (2, "pairs", 1, norms.SUM),
        (9, "list", 1, norms.SUM),
        (40, "list", 2, norms.SUM),
        (2, "pairs", 2, norms.VARIANCE),
        (70, "pairs", 2, norms.VARIANCE),
        (20, "equal", 1, norms.SORT_32),
        (33, "equal", 1, norms.SORT_32),
        pytest.param(70, "pairs", 1, norms.SORT, marks=pytest.mark.slow),
        (33, "pairs", 1, norms.TABLE),
        (36, "equal", 1, norms.TABLE),
        (64, "pairs", 1, norms.TABLE),
        (23, "table", 1, norms.TABLE),
        (41, "table", 2, norms.TABLE),
    ],
)
def test_each_norm_method(terminals, demands, norm, method, precision, tolerance, monkeypatch):
    monkeypatch.setattr(arranging, "_TABLE_BEATS_SORT", 64)
    network = random_network(terminals, 80, terminals, demands)
    assert assert_flows(network, norm, precision, tolerance).demands.method == method


@given(
    seed=st.integers(0, 10**6),
    nodes=st.integers(2, 60),
    share=st.floats(0, 1),
    demands=st.sampled_from(["pairs", "equal", "list", "table"]),
    norm=st.sampled_from([1, 2]),
)
def test_flows_on_any_connected_graph(seed, nodes, share, demands, norm):
    network = random_network(seed, nodes, 2 + int(share * (nodes - 2)), demands)
    assert_flows(network, norm, "float64", 1e-9)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=70))
def test_comparators_sort(values):
    expected = sorted(values)
    for i, j in comparators(len(values)):
        values[i], values[j] = sorted((values[i], values[j]))
    assert values == expected


def test_the_network_of_sixteen_sorts_all_zeros_and_ones():
    """By the zero-one principle it then sorts anything."""
    wires = (np.arange(1 << 16) >> np.arange(16)[:, None]) & 1
    for i, j in comparators(16):
        wires[i], wires[j] = wires[i] & wires[j], wires[i] | wires[j]
    assert (np.diff(wires, axis=0) >= 0).all()


def test_batch_shrinks_to_fit_memory_and_then_refuses(monkeypatch):
    arguments = random_network(1), 1, np.dtype(float)
    lone = solver.EliminationSolver(*arguments).workspace_bytes(1)
    monkeypatch.setattr(solver, "MAX_WORKSPACE_BYTES", lone)
    assert solver.EliminationSolver(*arguments).lanes == 1
    monkeypatch.setattr(solver, "MAX_WORKSPACE_BYTES", lone - 1)
    with pytest.raises(cube.InputError, match="too large"):
        solver.EliminationSolver(*arguments)


def test_kernels_leave_the_floating_point_mode_as_it_was():
    cube.simulate(random_network(1), "relu", 0.1, t_end=1)
    assert np.float64(1e-310) * np.float64(0.5) > 0


@pytest.mark.slow
def test_right_on_a_processor_without_wide_vectors(tmp_path):
    script = """
import numpy as np, cube
from cube.dynamics.backends.compiled.solver import make_solver
from tests.graphs import random_network
network = random_network(5, 60, 33, "equal")
assert make_solver(network, 1, "float64").lanes == 4
arguments = network, "hill_1.6", 0.01, 1e-3, 4
held = {"t_end": 3, "t_exact": 2, "solve_every": 2}
a, b = (cube.simulate(*arguments, solver=each, **held) for each in ("compiled", "scipy"))
np.testing.assert_allclose(a.conductivity, b.conductivity, rtol=1e-9)
"""
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | generic, check=False)
    assert done.returncode == 0


def test_the_scipy_back_end_fills_and_measures_a_cube_without_numba(tmp_path):
    script = """
import sys
sys.modules["numba"] = None
import cube
from tests.sweeps import small
sweep = small({"trajectories": 2, "I0": 0.5}, filters=["cutoff", "deterministic"])
lazy = cube.lazy_cube(sweep | {"measures": ["dissipation"]}, sys.argv[1], solver="scipy")
lazy.compute(scheduler="synchronous")
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "plain"], check=True)
    plain = loaded(tmp_path / "plain")
    keys = json.loads(plain.attrs["sweep"]) | {"network": cube.load_network(plain)}
    cube.lazy_cube(keys, tmp_path / "compiled").compute(scheduler="synchronous")
    assert plain.r.count() == 2 * 6
    xr.testing.assert_allclose(plain, loaded(tmp_path / "compiled"), rtol=1e-6)
