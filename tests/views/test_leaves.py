"""Networks with a sink at every node, in pictures and exports."""

from dataclasses import replace

import holoviews as hv
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import cube
from cube import plot
from cube.network.dataset import to_dataset
from cube.views.export import write_backbone
from cube.views.pictures.networks import backbone_drawing
from cube.views.render import matplotlib as renderer
from tests.graphs import triangular_leaf
from tests.views.reading import column, explorer_of, mesh_values, part

LEAF = triangular_leaf(10, fluctuation=3.0)
POWER = {"kind": "power", "exponent": 4 / 3, "norm": 2}


@pytest.fixture(scope="module")
def run():
    return cube.simulate(LEAF, POWER, 1.0, t_end=40, dt=0.2, solver="scipy")


def test_veins_are_drawn_and_only_the_source_is_marked(run):
    picture = plot.network(run)
    (veins,) = picture.traverse(specs=[hv.Segments])
    assert len(veins) == cube.backbone(run).sum() >= LEAF.n_nodes - 1
    assert len(part(picture, "source")) == 1
    assert not picture.traverse(specs=[hv.Labels])
    assert len(part(plot.network(run, backbone=False), "conductivity ⟨D⟩")) == len(veins)
    assert len(part(plot.network(run, dead_below=1), "backbone")) <= len(veins)


def test_each_of_eight_decades_has_a_width_of_its_own():
    D = 10.0 ** -(np.arange(LEAF.n_edges) % 8)
    (veins,) = backbone_drawing(LEAF, D > 0, "", measures={}, conductivity=D).layers
    widths = pd.Series(veins.width).groupby(veins.details[0].values).mean().to_numpy()
    assert (widths[1:] > 1.3 * widths[:-1]).all()
    assert 0.25 <= widths[0] < widths[-1] <= 8


def test_bundled_segments_give_the_same_image(run, monkeypatch):
    def image():
        canvas = FigureCanvasAgg(figure := Figure())
        ax = plot.network(run, ax=figure.subplots())
        canvas.draw()
        return np.array(canvas.buffer_rgba(), float), len(ax.collections[0].get_paths())

    apart, segments = image()
    monkeypatch.setattr(renderer, "_MANY_SEGMENTS", 90)
    bundled, lines = image()
    assert lines < segments
    assert np.abs(bundled - apart).mean() < 0.02 * np.abs(255 - apart).mean()


def test_loops_over_two_settings_without_noise():
    coords = {
        "exponent": [-0.5, 0.5],
        "phi": [0.0, 1, 3],
        "I0": [1.0],
        "alpha": [0.0],
        "trajectory": [0],
    }
    loops = xr.DataArray(np.arange(6.0).reshape(2, 3, 1, 1, 1), coords)
    ds = xr.Dataset({"loops": loops, "r": xr.ones_like(loops)})
    diagram = plot.phase_diagram(ds, "loops", "mean", x="exponent", y="phi")
    assert mesh_values(diagram).tolist() == [[0, 3], [1, 4], [2, 5]]
    figure = hv.render(diagram)
    assert (figure.x_range.start, figure.y_range.start) == (-1, -0.75)


def test_the_explorers_slider_goes_by_decades(client, tmp_path):
    sweep = {
        "network": LEAF,
        "activations": {"power": POWER},
        "dynamics": {"t_end": 20.0, "dt": 0.2},
        "grid": {"activation": "power", "I0": 1.0},
    }
    ds = cube.build(sweep, tmp_path / "leaf.zarr", client)
    app = explorer_of(tmp_path / "leaf.zarr")
    assert app.network.level.value == 1e-4
    counts = []
    for level in (1e-8, 0.1):
        app.network.level.value = level
        counts.append(len(column(app.network.chart, "backbone", "x0")))
        assert counts[-1] == cube.backbone(ds, dead_below=level).sum()
    assert counts[0] > counts[1]


def test_exports_state_the_loads(run, tmp_path):
    write_backbone(run, path := tmp_path / "leaf.graphml")
    nodes = pd.DataFrame.from_dict(dict(nx.read_graphml(path).nodes), orient="index")
    source = LEAF.node_name[0]
    assert nodes.loc[source, ["load", "commodity", "fluctuation"]].tolist() == [-99, -1, 0]
    sinks = nodes.drop(source)[["load", "commodity", "fluctuation"]].drop_duplicates()
    assert sinks.to_numpy().tolist() == [[1, 0, 3]]
    towns = cube.to_geodataframe(run, layer="terminals").set_index("node")
    assert towns["load"].to_dict() == nodes["load"].to_dict()


def test_demands_from_several_sources_are_a_layer_of_their_own():
    ends = {"source": np.array([0, 0, 5]), "sink": np.array([7, 9, 9]), "source_node": None}
    loads = {"commodity": np.array([0, 0, 1]), "fluctuation": np.array([0, 0.5, 0])}
    ds = to_dataset(replace(LEAF, weight=np.array([1.0, 2, 3]), **ends, **loads))
    mask = np.ones(LEAF.n_edges, bool)
    rows = cube.to_geodataframe(ds, layer="demands", backbone=mask)
    expected = [[1, 0, 0], [2, 0, 0.5], [3, 1, 0]]
    assert rows[["weight", "commodity", "fluctuation"]].to_numpy().tolist() == expected
    assert list(rows.geometry[2].coords) == [(LEAF.x[at], LEAF.y[at]) for at in (5, 9)]
    assert "load" not in cube.to_networkx(ds, backbone=mask).nodes[LEAF.node_name[9]]
