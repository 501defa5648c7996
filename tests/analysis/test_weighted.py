"""The demand-weighted measures, against NetworkX."""

import networkx as nx
import numpy as np
import pytest

import cube
from cube.analysis.metrics import measure_backbones
from tests.graphs import random_network
from tests.sweeps import small

NAMES = ("r_weighted", "sigma_weighted")


@pytest.mark.parametrize("demands", ["pairs", "list"])
def test_weighted_measures_are_weighted_means(demands):
    network = random_network(3, demands=demands)
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(network.u, network.v, network.length, strict=True))
    pairs = list(zip(network.source, network.sink, strict=True))
    R = [2 * nx.resistance_distance(graph, s, t, "weight") for s, t in pairs]
    d = [nx.dijkstra_path_length(graph, s, t) for s, t in pairs]
    masks = np.array([[True], [False]]).repeat(network.n_edges, axis=1)
    expected = [1 / np.average(each, weights=network.weight) for each in (R, d)]
    np.testing.assert_allclose(measure_backbones(network, masks, NAMES), [expected, [0, 0]])


def test_a_cube_gains_them_on_request(built, client):
    ds = cube.build(small(measures=list(NAMES)), built, client=client).compute()
    assert (ds.r > 0).any()
    for name in NAMES:  # This network's weights are all equal.
        np.testing.assert_allclose(ds[name], ds[name.removesuffix("_weighted")])
    table = cube.summary(ds)
    np.testing.assert_allclose(table.delta_r_weighted, table.delta_r, atol=1e-12)
