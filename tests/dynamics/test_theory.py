"""What the mathematics says that the dynamics must do."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import cube
from cube.dynamics import ensemble
from tests.graphs import dense_flows, network_of, random_network


@pytest.mark.parametrize(
    ("activation", "I0", "peak", "expected"),
    [
        (
            "two_norm",
            0.045,
            0.480240,
            {
                "disparity": (240, 0.091885, 0.065243, 281.4214),
                "cutoff": (390, 0.154662, 0.070830, 464.1442),
            },
        ),
        ("hill_1.6", 0.02, 0.712253, {"disparity": (247, 0.096438, 0.065881, 290.9066)}),
        ("hill_2", 0.04, 0.904927, {"disparity": (291, 0.103947, 0.065660, 343.6051)}),
        ("relu", 0.004, 0.790161, {"disparity": (206, 0.087624, 0.065167, 247.0071)}),
    ],
)
@pytest.mark.parametrize("solve_every", [pytest.param(1, marks=pytest.mark.slow), 10])
def test_reference_values_on_tokyo(activation, I0, peak, expected, solve_every, monkeypatch):
    monkeypatch.setattr(ensemble._Attempt, "_safer", lambda *_: None)
    run = cube.simulate("tokyo", activation, I0, solve_every=solve_every)
    if solve_every == 1 or activation != "two_norm":  # The two-norm is not yet at its fixed point.
        assert round(run.conductivity.max().item(), 6) == peak
    for name, values in expected.items():
        assert digits(run, cube.backbone(run, name)) == values
    whole = xr.ones_like(run.length, bool)
    assert digits(run, whole) == (3660, 0.750166, 0.074833, 4405.5844)


def digits(run, mask):
    y = cube.measures(run, mask)
    return mask.sum().item(), round(y.r.item(), 6), round(y.sigma.item(), 6), round(y.c.item(), 4)


@pytest.mark.parametrize("seed", range(3))
def test_one_demand_converges_to_the_shortest_path(seed):
    base = random_network(seed, 25)
    edges = list(zip(base.u, base.v, base.length, strict=True))
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    path = nx.shortest_path(graph, 0, 24, weight="weight")
    on_path = [{u, v} in map(set, nx.utils.pairwise(path)) for u, v, _ in edges]
    run = cube.simulate(network_of(edges, [(0, 24, 2.0)]), "two_norm", 0.3, t_end=1500, dt=0.2)
    np.testing.assert_allclose(run.conductivity[0], 0.6 * np.array(on_path), atol=1e-6)


def test_noiseless_two_norm_never_raises_cost_plus_dissipation():
    network = random_network(2)
    run = cube.simulate(network, "two_norm", 0.1, t_end=5, dt=0.01, average=0.01, snapshots=500)
    energy = [
        network.length @ (D + (dense_flows(network, D, 0.1) ** 2).sum(axis=1) / D)
        for D in run.conductivity.values[0]
    ]
    assert np.diff(energy).max() < 0


def test_two_norm_scales_with_its_inputs():
    network = random_network(3)

    def run(k):
        """I0 and α are labels of the noise, so their factors are scaled instead."""
        scaled = {"I0_factor": k, "alpha_factor": k, "D0": 0.5 * k}
        return cube.simulate(network, "two_norm", 0.1, 0.02, t_end=20, **scaled).conductivity

    np.testing.assert_allclose(run(30), 30 * run(1), rtol=1e-8)


@pytest.mark.parametrize("dt", [0.05, 0.4])
def test_an_edge_without_feedback_is_an_ornstein_uhlenbeck_process(dt):
    """A constant f keeps D away from the floor. Euler's stationary variance is α² / (2 − dt)."""
    options = {"t_end": 20, "dt": dt, "average": dt, "gamma": 2}
    D = cube.simulate(
        random_network(4, 200), lambda Q: 0 * Q + 6, 1, 0.1, 64, **options
    ).conductivity
    assert D.mean() == pytest.approx(3, abs=4 * 0.08 / np.sqrt(D.size))
    assert D.var() == pytest.approx(0.1**2 / (2 - dt), rel=4 * np.sqrt(2 / D.size))


def test_boundary_rules_with_no_activation():
    """Reflected, D is the magnitude of an Ornstein–Uhlenbeck process. Clipped, it piles up."""
    arguments = random_network(4, 200), lambda Q: 0 * Q, 1, 0.1, 64
    reflected, clipped = (
        cube.simulate(*arguments, t_end=20, average=0.05, boundary=rule).conductivity.values
        for rule in ("reflect", "clip")
    )
    assert (reflected**2).mean() == pytest.approx(0.1**2 / 1.95, rel=4 * np.sqrt(2 / clipped.size))
    assert reflected.min() > 1e-12
    assert clipped.min() == 1e-12
    assert (clipped == 1e-12).mean() > 0.1


def test_the_result_is_the_mean_of_the_last_states():
    run = cube.simulate(random_network(1), lambda Q: 0 * Q, 1, t_end=2, dt=0.1, average=0.5, D0=3)
    np.testing.assert_allclose(run.conductivity, 3 * np.mean(0.9 ** np.arange(16, 21)), rtol=1e-13)
